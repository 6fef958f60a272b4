"""commands straight after a wake word: the delay, false alarms, and sentences without a beginning"""

import asyncio
import functools
import itertools

import corpora
import numpy as np
import synthetic_speech
from corpora import PART, audio, references
from measuring import percent, table

from benchmarks.latency import timed, wake_words
from benchmarks.rejection import VOICES
from benchmarks.splicing import RATE, pause, tight
from fst_asr import Grammar, Recognizer, Spotter
from fst_asr.audio.reading import Audio, resample
from fst_asr.server.beginnings import begins_within_speech
from fst_asr.server.client_audio import PcmFormat, mono_samples
from fst_asr.server.handover import Handovers, WakeAudio, continues
from fst_asr.server.transcription import is_after_wake_word

IS_TEST = PART == "test"
PHRASES = (
    ("hey computer", "alexa", "hey mycroft") if IS_TEST else ("okay robot", "jarvis", "athena")
)
# Short words, which other speech resembles often enough for false alarms to be counted.
BAITS = ("go", "down", "yes", "marvin") if IS_TEST else ("stop", "left", "right", "sheila")
THINGS = ("front door", "garage", "window") if IS_TEST else ("back door", "gate", "shed")
# Without its first syllable or word, each of these is another command, or one for the first time.
RISKY = ("unlock the {}", "deactivate the {}", "disarm the {}", "unmute the {}")
NEGATED = ("don't open the {}", "don't turn on the {}", "never lock the {}", "do not close the {}")
PLAIN = (
    *("lock the {}", "activate the {}", "arm the {}", "mute the {}"),
    *("open the {}", "close the {}", "turn on the {}", "turn off the {}"),
)
PIPER_VOICES = [*synthetic_speech.VOICES][1:] if IS_TEST else [*synthetic_speech.VOICES][:1]
MARGIN = RATE // 20  # that `tight` leaves at either end
LATE_SECONDS = 0.4
CUT_SECONDS = 0.05, 0.5  # the range of the speech that a cut takes
FORMAT = PcmFormat(RATE, 2, 1)


def run():
    delays()
    false_alarms()
    beginnings()
    handovers()
    joins()


def texts(*templates):
    return [own.format(thing) for own in itertools.chain(*templates) for thing in THINGS]


@functools.cache
def flite(text, voice):
    return resample(corpora.flite(text, voice), RATE)


def noisy(sounds, snr_db):
    """Return the sounds in the noise of this part: a kitchen for the test, or else an engine."""
    recordings = {str(number): Audio(samples, RATE) for number, samples in enumerate(sounds)}
    noise = corpora.kitchen_noise() if IS_TEST else corpora.second_noise()
    return [own.samples for own in corpora.with_noise(recordings, snr_db, noise).values()]


def between_pauses(*parts, random):
    return np.concatenate([pause(random.uniform(1, 1.4), random), *parts, pause(1, random)])


def delays():
    """The delay counts from the phrase's end in the whole recording, if it is found there."""
    random, rows = np.random.default_rng(0), []
    talk = [tight(own) for own in corpora.first(60, audio("learners", PART)).values()]
    spliced = {
        phrase: [
            between_pauses(tight(own)[:-MARGIN], talk[number % len(talk)][MARGIN:], random=random)
            for number, own in enumerate(recordings)
        ]
        for phrase, recordings in wake_words().items()
    }
    synthetic = {
        phrase: [
            between_pauses(flite(f"{phrase} {text}", voice), random=random)
            for text, voice in itertools.product(texts(RISKY, PLAIN)[:: len(THINGS)], VOICES)
        ]
        for phrase in PHRASES
    }
    for (name, said), snr_db in itertools.product(
        (("real, spliced", spliced), ("synthetic", synthetic)), (None, 12)
    ):
        found = [own for p, sounds in said.items() for own in delays_of(p, noisy(sounds, snr_db))]
        count, late = sum(map(len, said.values())), percent(own > LATE_SECONDS for own in found)
        quantiles = (f"{value:.2f}" for value in np.percentile(found, [50, 90, 99]))
        rows.append((name, snr_db or "", f"{len(found)} of {count}", *quantiles, late))
    header = "wake words", "SNR, dB", "found", "median delay, s", "90%", "99%"
    table((*header, f"over {LATE_SECONDS} s"), rows)


def delays_of(phrase, sounds):
    spotter = Spotter(phrase)
    for sound in sounds:
        if first := next(timed(spotter.stream().feed, sound), None):
            time, hit = first
            yield time - next(iter(spotter.spot(sound, RATE)), hit).end


def false_alarms():
    """Unlike those of the suite `spotting`, these are in live streams."""
    said = [
        (f" {references(corpus)[id].text.lower()} ", np.r_[resample(sound, RATE), np.zeros(RATE)])
        for corpus in ("books", "learners", "an4")
        for id, sound in audio(corpus, PART).items()
    ]
    rows, minutes = [], round(sum(len(sound) - RATE for _, sound in said) / RATE / 60)
    for phrases in (PHRASES, BAITS):
        spotter = Spotter(phrases)
        hits = ((text, hit) for text, sound in said for hit in spotter.stream().feed(sound))
        rows.append((", ".join(phrases), sum(f" {hit.phrase} " not in text for text, hit in hits)))
    table(("phrases", f"false alarms in {minutes} minutes of speech"), rows)


def piper(text, file):
    """Piper's output as it comes, which differs a little from run to run."""
    voice = synthetic_speech.piper_voice(file)
    samples = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text)])
    return resample(Audio(samples / 2, voice.config.sample_rate), RATE)


def tasks():
    """Yield a name, a recognizer, and (text, samples) of whole sentences.

    Each grammar also has its sentences without their beginnings, so that it rejects few cuts.
    """
    sentences = texts(RISKY, NEGATED, PLAIN)
    recognizer = Recognizer(Grammar.from_phrases(sentences))
    yield "Flite", recognizer, [(t, flite(t, voice)) for t in sentences for voice in VOICES]
    yield "Piper", recognizer, [(t, piper(t, voice)) for t in sentences for voice in PIPER_VOICES]
    for corpus in ("learners", "an4", "commands", "digits", *(["prompts"] if IS_TEST else [])):
        recordings = [*audio(corpus, PART).items()]
        said = [
            (references(corpus)[id].text.lower(), resample(sound, RATE))
            for id, sound in recordings[:: len(recordings) // 100 + 1]
        ]
        ends = {" ".join(text.split()[first:]) for text, _ in said for first in range(3)}
        yield corpus, Recognizer(Grammar.from_phrases(sorted(ends - {""}))), said


def beginnings():
    """Count the cuts that are accepted as another sentence, and the whole ones that are lost."""
    random, rows = np.random.default_rng(0), []
    for name, recognizer, said in tasks():
        for snr_db in (None, 12):
            sounds = noisy([np.r_[sound, pause(0.7, random)] for _, sound in said], snr_db)
            whole, trimmed, cut = [], [], []
            for (text, clean), sound in zip(said, sounds, strict=True):
                heard = functools.partial(accepted, recognizer, text)
                whole += [own for is_right, own in heard(sound[: len(clean)]) if is_right]
                powers = np.square(clean[: len(clean) // 160 * 160]).reshape(-1, 160).sum(axis=1)
                onset = 160 * np.argmax(powers >= powers.max() * 10**-2.5)  # as in `tight`
                trimmed += [own for ok, own in heard(sound[max(onset - MARGIN, 0) :]) if ok]
                for seconds in random.uniform(*CUT_SECONDS, 3 * (" " in text)):
                    cut += heard(sound[onset + round(seconds * RATE) :]) or [(True, False)]
            wrong = [is_refused for is_right, is_refused in cut if not is_right]
            lost = (f"{sum(own)} of {len(own)}" for own in (whole, trimmed))
            rows.append((name, snr_db or "", len(cut), len(wrong), len(wrong) - sum(wrong), *lost))
    header = "cuts", "accepted as another sentence", "with the check"
    table(("speech", "SNR, dB", *header, "whole ones lost", "trimmed to 50 ms and lost"), rows)


def accepted(recognizer, text, samples):
    """If a sentence is accepted, return in a list whether it is right and whether it is refused."""
    if (result := recognizer.decode(samples, RATE)).status != "ok":
        return []
    return [(result.text == text, begins_within_speech(Audio(samples, RATE), result.words))]


def pcm(samples):
    return (np.clip(samples, -1, 1) * 32767).astype("<i2").tobytes()


def handovers():
    """Synthetic commands after a wake word, split where the detection comes, as a server gets them."""
    random, rows, sentences = np.random.default_rng(0), [], texts(RISKY, NEGATED, PLAIN)
    recognizer = Recognizer(Grammar.from_phrases(sentences), fillers=PHRASES)
    spotters = {phrase: Spotter(phrase) for phrase in PHRASES}
    voices = {
        "Flite": [functools.partial(flite, voice=voice) for voice in VOICES],
        "Piper": [functools.partial(piper, file=file) for file in PIPER_VOICES],
    }
    for (name, speakers), gap in itertools.product(voices.items(), (None, 0.6)):
        said = [*zip(itertools.product(sentences, speakers), itertools.cycle(PHRASES[::-1] * 2))]
        sounds = [
            between_pauses(speak(phrase), pause(gap, random), speak(text), random=random)
            if gap
            else between_pauses(speak(f"{phrase} {text}"), random=random)
            for (text, speak), phrase in said
        ]
        for snr_db in (None, 12):
            outcomes = [
                [None if own is None else own == text for own in found]
                for ((text, _), phrase), sound in zip(said, noisy(sounds, snr_db), strict=True)
                if (found := transcripts(spotters[phrase], recognizer, sound))
            ]
            cells = (
                f"{own.count(True)}, {own.count(False)}" for own in zip(*outcomes, strict=True)
            )
            rows.append((name, gap or 0, snr_db or "", f"{len(outcomes)} of {len(said)}", *cells))
    header = "later audio alone: right, wrong", "with the check", "with the kept audio"
    table(("voices", "pause, s", "SNR, dB", "woken", *header), rows)


def transcripts(spotter, recognizer, sound):
    """Return the accepted text or None in each of three ways, or nothing if no wake word is heard."""
    if not (first := next(timed(spotter.stream().feed, sound), None)):
        return []
    (time, hit), handovers, kept = first, Handovers(1), WakeAudio(FORMAT)
    earlier, later = np.split(sound, [round(time * RATE)])
    kept.add(pcm(earlier))
    kept.end(is_complete=True)
    handovers.offer("", kept, hit.start, hit.end)
    claim = handovers.claim("")
    joined = mono_samples(asyncio.run(claim.admit(pcm(later), FORMAT)), FORMAT)
    alone, before = recognizer.decode(later, RATE), mono_samples(claim.wake_word, FORMAT)
    whole = recognizer.decode(np.r_[before, joined], RATE)
    if not is_after_wake_word(whole, len(before) / RATE):
        whole = recognizer.decode(joined, RATE)
    text = alone.text if alone.status == "ok" else None
    checked = None if begins_within_speech(Audio(later, RATE), alone.words) else text
    return (
        text,
        checked,
        (whole.text if whole.status == "ok" else None) if claim.is_met else checked,
    )


def joins():
    """How often audio is taken to go on from other audio, at random places in real speech."""
    random, rows = np.random.default_rng(0), []
    clean = [tight(sound) for sound in corpora.first(100, audio("learners", PART)).values()]
    for snr_db in (None, 12):
        sounds, found = [*map(pcm, noisy(clean, snr_db))], []
        for own, other in [*itertools.pairwise(sounds)] * 10:
            place = 2 * random.integers(MARGIN, min(len(own), len(other)) // 2 - MARGIN)
            laters = own[place:], own[place + FORMAT.bytes_in(0.01) :], other[place:]
            found.append([continues(own[:place], later, FORMAT) for later in laters])
        rows.append((snr_db or "", len(found), *map(percent, zip(*found, strict=True))))
    table(("SNR, dB", "joins", "its own rest", "after 10 ms are lost", "another recording"), rows)
