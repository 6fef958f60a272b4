"""The page that `evaluate` writes: one file, with no script and nothing fetched."""

import difflib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from fst_asr.audio.reading import read_utterance, resample
from fst_asr.evaluation import media
from fst_asr.evaluation.tuning import THRESHOLDS, Evaluation, Trial, counted
from fst_asr.lexicon.spoken import word_key

MAX_FAILURES, MAX_SECONDS = 100, 30.0
_MAX_CONFUSIONS = 15
_FAILURES = {"wrong": "#c0392b", "falsely_accepted": "#b9770e", "missed": "#2166ac"}
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
  color: #222; background: #fff; overflow-wrap: anywhere }
table { border-collapse: collapse } td, th { padding: .15em 1.2em .15em 0; text-align: left; vertical-align: top }
th { font-weight: 500; color: #666; white-space: nowrap }
section { border-top: 1px solid #ccc; padding: .4em 0 1em } h3 { margin: .4em 0 } h3 small { font-weight: 400 }
.sound { overflow-x: auto } .sound svg { display: block; min-width: 100% } svg text { font-size: 12px }
audio { height: 32px; margin-top: .4em }
</style>
"""


def report_page(name: str, evaluation: Evaluation, trials: Sequence[Trial]) -> str:
    thresholds = {"now": evaluation.threshold, "recommended": evaluation.recommended_threshold}
    counts = {label: counted(trials, threshold) for label, threshold in thresholds.items()}
    rows = [(label, thresholds[label], *own.values()) for label, own in counts.items()]
    failures = sorted(
        (trial for trial in trials if trial.fate(evaluation.threshold) in _FAILURES),
        key=lambda trial: (
            trial.fate(evaluation.threshold) == "missed",
            -abs(trial.result.confidence - evaluation.threshold),
        ),
    )
    parts = [
        f"{_HEAD}<title>{escape(name)}</title><h1>{escape(name)}: {len(trials)} recordings</h1>",
        _table(("", "threshold", *map(_spaced, counts["now"])), rows),
        "<h2>The trade-off</h2>",
        *_curve(trials, thresholds),
    ]
    if confusions := _confusions(trials).most_common(_MAX_CONFUSIONS):
        parts += [
            "<h2>Most confused</h2>",
            _table(("said", "heard", "times"), ((*pair, n) for pair, n in confusions)),
        ]
    parts.append(f"<h2>Failures: {len(failures)}</h2>")
    if len(failures) > MAX_FAILURES:
        parts.append(f"<p>These are the worst {MAX_FAILURES}.</p>")
    for trial in failures[:MAX_FAILURES]:
        parts += _failure(trial, trial.fate(evaluation.threshold))
    return "\n".join([*parts, "</html>\n"])


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    def line(cells: Iterable[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)

    return "<table>" + line(header, "th") + "".join(line(row, "td") for row in rows) + "</table>"


def _curve(trials: Sequence[Trial], marked: dict[str, float]) -> Iterator[str]:
    """Each kind of failure, as a share of the recordings that it can happen to."""
    covered = sum(trial.is_covered for trial in trials)
    counts = [counted(trials, threshold) for threshold in THRESHOLDS]
    totals = {
        fate: len(trials) - covered if fate == "falsely_accepted" else covered for fate in _FAILURES
    }
    shares = {
        fate: [100 * c[fate] / total for c in counts] for fate, total in totals.items() if total
    }
    highest = max(max(own[4:-9]) for own in shares.values())
    top = next(limit for limit in (4, 8, 20, 40, 60, 100) if highest <= limit)

    def at(threshold: float, share: float) -> tuple[float, float]:
        return round(50 + 500 * threshold, 1), round(250 - 220 * min(share / top, 1.02), 1)

    yield '<svg viewBox="0 0 760 295" width="760" style="max-width:100%" role="img"'
    yield ' aria-label="failures against the threshold">'
    for n in range(5):
        x, y = at(n / 4, top * n / 4)
        yield f'<path d="M50 {y}H550" stroke="#ddd"/><text x="44" y="{y + 4}" text-anchor="end">{top * n // 4}%</text>'
        yield f'<text x="{x}" y="268" text-anchor="middle">{n / 4:g}</text>'
    yield '<text x="300" y="288" text-anchor="middle">threshold</text>'
    for row, (label, threshold) in enumerate(marked.items()):
        x = at(threshold, 0)[0]
        yield f'<path d="M{x} 26V250" stroke="#555" stroke-dasharray="4 3"/>'
        yield f'<text x="{x}" y="{22 - 12 * row}" text-anchor="middle">{label}</text>'
    for row, (fate, own) in enumerate(shares.items()):
        points = " ".join(
            "{},{}".format(*at(*point)) for point in zip(THRESHOLDS, own, strict=True)
        )
        yield f'<polyline points="{points}" fill="none" stroke="{_FAILURES[fate]}" stroke-width="2"/>'
        yield f'<text x="565" y="{50 + 20 * row}" fill="{_FAILURES[fate]}">{_spaced(fate)}, of {totals[fate]}</text>'
    yield "</svg>"


def _confusions(trials: Sequence[Trial]) -> Counter[tuple[str, str]]:
    """In the best guesses, accepted or not, for recordings that the grammar covers."""
    found: Counter[tuple[str, str]] = Counter()
    for _, (text, slots, *_), is_covered, result, is_right, *_ in trials:
        if is_right or not (is_covered and result.text):
            continue
        if text:
            said, heard = word_key(text).split(), word_key(result.text).split()
            changes = difflib.SequenceMatcher(None, said, heard).get_opcodes()
            pairs = [
                (" ".join(said[a:b]), " ".join(heard[c:d]))
                for kind, a, b, c, d in changes
                if kind != "equal"
            ]
        else:
            wanted = slots or {}
            pairs = [
                (str(wanted.get(n, "")), str(result.slots.get(n, "")))
                for n in wanted | result.slots
            ]
        found.update((a or "(nothing)", b or "(nothing)") for a, b in pairs if a != b)
    return found


def _failure(trial: Trial, fate: str) -> Iterator[str]:
    result, (text, slots, *_) = trial.result, trial.reference

    def shown(text: str | None, slots: object) -> str:
        return (
            f"{text or ''} {json.dumps(slots, ensure_ascii=False) if slots else ''}".strip()
            or "(nothing)"
        )

    why = ", ".join(map(_spaced, filter(None, (result.reason, *result.warnings))))
    yield f'<section><h3><span style="color:{_FAILURES[fate]}">{_spaced(fate)}</span> {escape(result.id)}'
    yield f"<small>confidence {result.confidence:.2f}{'; ' * bool(why)}{why}</small></h3><table>"
    rows = [("said", shown(text, slots)), ("recognised", shown(result.text, result.slots))]
    rows += [
        ("rival", f"{shown(other.text, other.slots)}, confidence {other.confidence:.2f}")
        for other in result.alternatives
    ]
    yield (
        "".join(f"<tr><th>{label}</th><td>{escape(value)}</td>" for label, value in rows)
        + "</table>"
    )

    samples = resample(read_utterance(trial.utterance), media.RATE)[
        : round(MAX_SECONDS * media.RATE)
    ]
    seconds = max(len(samples) / media.RATE, 0.1)
    scale = max(900 / seconds, 130)  # pixels a second
    yield f'<div class="sound"><svg width="{seconds * scale:.0f}" height="140">'
    yield f'<image y="34" width="{seconds * scale:.0f}" height="104" preserveAspectRatio="none"'
    yield f' href="{media.spectrogram_url(samples)}"/>'
    for word in result.words:
        left, width = round(word.start * scale), round((word.end - word.start) * scale)
        colour = "#1e8449" if word.confidence >= 0.5 else _FAILURES["wrong"]
        yield f'<rect x="{left}" y="1" width="{width}" height="137" fill="{colour}"'
        yield f' fill-opacity=".07" stroke="{colour}"/>'
        for y, label in ((14, escape(word.word)), (29, f"{word.confidence:.2f}")):
            yield f'<text x="{left + width / 2}" y="{y}" text-anchor="middle" fill="{colour}">{label}</text>'
    yield f'</svg></div><audio controls preload="none" src="{media.sound_url(samples)}"></audio></section>'
