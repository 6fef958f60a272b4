"""Grammars of many shapes made up around real recordings, each with speech in and outside it.

No network was trained on the English speech, and no result is reported for its speakers.
"""

import difflib
import functools
import itertools
import string
from typing import NamedTuple

import corpora
import numpy as np
import training_corpora
from benchmarks.models import by_telephone, in_a_room
from benchmarks.splicing import pause, tight

import fst_asr
from fst_asr.acoustic.loading import english_dictionary
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.graph.dictation import spoken_tokens
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.files import load_language_model
from fst_asr.training.neural.surroundings import synthetic_noises

GROUP = 12  # recordings that share a grammar
VOICES = "awb", "kal16"  # of Flite; the benchmarks use the others
SMALL_WORDS = {"a", "an", "the", "of", "to", "and", "in", "it", "is", "i", "at", "as"}
POLITE = "please {}", "{} please", "um {}", "uh, {}", "okay {}", "{}, thanks", "{} thank you"
CONFUSABLE = [
    stem + ending
    for stem in ("thir", "fif", "six", "seven", "eigh", "nine")
    for ending in ("teen", "ty")
]


class Said(NamedTuple):
    sound: Audio
    words: tuple[str, ...]


class Trial(NamedTuple):
    kind: str
    grammar: str  # JSGF
    spoken: list[Said]

    @property
    def weight_outside(self):
        """How much a recording outside the grammar counts, where one inside it counts 1.

        Other talk, and above all near misses, are tried far more often than people say them.
        """
        return {"list": 0.5, "few words": 0.5}.get(
            self.kind, 0.15 if "clear" in self.kind or "soft" in self.kind else 0.05
        )


@functools.cache
def vocabulary():
    """The commonest words in order, each with its phones."""
    dictionary, model = shared_dictionary(), load_language_model("builtin:en-us")
    tokens = spoken_tokens(model)
    words = sorted(
        filter(str.isalpha, tokens), key=lambda word: model.ngrams.costs[tokens[word] + 1]
    )
    common = itertools.islice((w for w in words if w in dictionary and len(w) > 1), 6000)
    return {word: dictionary.pronunciations(word)[0].phones for word in common}


@functools.cache
def neighbours(word):
    """Words that differ from it in a few phones, but not in only one vowel."""
    dictionary = shared_dictionary()
    own = dictionary.pronunciations(word)[0].phones if word in dictionary else ()
    near = {
        other: difflib.SequenceMatcher(None, own, phones).ratio()
        for other, phones in vocabulary().items()
        if abs(len(phones) - len(own)) < 3
        and len(set(own) & set(phones)) * 2 >= len(own)
        and phones != own
    }
    ranked = sorted(near, key=lambda other: -near[other])
    return [other for other in ranked if other[:4] != word[:4]][:60] or ["other"]


@functools.cache
def shared_dictionary():
    return Dictionary(english_dictionary())


def speech(common_voice, samples, ovos, left_out):
    """Whole sentences, phrases between their pauses, and single words: said alone or cut out.
    A few are synthetic, since speech that fits unusually well must be judged too."""
    random = np.random.default_rng(0)
    whole = [
        Said(sound, tuple(corpora.references(corpus)[id].text.split()))
        for corpus in ("an4", "learners")
        if corpus not in left_out
        for id, sound in corpora.audio(corpus, "dev").items()
    ]
    entries = [*training_corpora.common_voice(common_voice, dev=True)]
    entries += [
        e for dev in (False, True) for e in training_corpora.common_voice(samples / "en", dev)
    ]
    entries += training_corpora.rare_words(ovos)
    for path, text, _ in entries:
        if path.exists() and (words := training_corpora.plain_words(text)):
            whole.append(Said(read_audio(path), tuple(words.split())))
    whole = [
        Said(Audio(resample(sound, 16000), 16000), words)
        for sound, words in whole
        if all(word in shared_dictionary() for word in words)
    ]
    parts = [part for said in whole if len(said.words) > 3 for part in cut_up(said, random)]
    texts = [said.words for said in whole if 3 < len(said.words) < 9][::2]
    texts += [tuple(random.choice(corpora.DIGITS, random.integers(3, 9))) for _ in range(30)]
    texts += [(any_word(random),) for _ in range(100)]
    synthetic = [Said(corpora.flite(" ".join(t), VOICES[n % 2]), t) for n, t in enumerate(texts)]
    return whole + parts + synthetic


def cut_up(said, random):
    try:
        words = fst_asr.align(said.sound.samples, " ".join(said.words), 16000).words
    except fst_asr.FstAsrError:
        return
    pauses = [0.3, *(b.start - a.end for a, b in itertools.pairwise(words)), 0.3]
    edges = [n for n, pause in enumerate(pauses) if pause >= 0.12]
    spans = [(a, b) for a, b in itertools.pairwise(edges) if b - a < min(len(words), 12)]
    long = [(n, n + 1) for n, w in enumerate(words) if w.end - w.start > 0.3 and n + 1 in edges]
    size = random.integers(2, 4)
    ends = [(0, size), (len(words) - size, len(words))]
    if random.random() < 0.5:
        long = [ends[random.integers(2)]]
    for a, b in sorted({*spans[:1], *long[-1:]}):
        margins = np.minimum(np.array([pauses[a], pauses[b]]) * 0.8, random.choice([0.02, 0.3]))
        first, end = (
            16000 * (np.array([words[a].start, words[b - 1].end]) + margins * [-1, 1])
        ).astype(int)
        if end - first > 4500:
            yield Said(Audio(said.sound.samples[max(first, 0) : end], 16000), said.words[a:b])


def clips_of(paths):
    """Read sounds at 16 kHz with a peak of 1, and leave out those of under half a second."""
    clips = (np.trim_zeros(resample(read_audio(path), 16000)) for path in paths)
    return [clip / np.abs(clip).max() for clip in clips if len(clip) > 8000]


def noises(esc, ovos):
    """Everyday and household sounds."""
    household = [
        *training_corpora.household_noises(ovos)[::10],
        *sorted(ovos.rglob("*taps*.wav"))[::10],
    ]
    return clips_of([*training_corpora.esc_noises(esc)[::2], *household])


def foreign_talk(samples, ovos):
    """Sentences and single words in languages other than English."""
    sentences = [path for path in sorted(samples.glob("*/clips/*.mp3")) if path.parts[-3] != "en"]
    return clips_of([*sentences[::8], *sorted(ovos.glob("not-wake-words/es/*.wav"))])


def snippet(samples, random):
    """Cut a stretch of up to two seconds from where a sound is loud, without regard to its words."""
    energy = np.square(samples, dtype=np.float64)
    middle, reach = (
        random.choice(len(samples), p=energy / energy.sum()),
        random.integers(3000, 16000, 2),
    )
    return Said(Audio(0.3 * samples[max(middle - reach[0], 0) : middle + reach[1]], 16000), ())


def distant_talk(spoken, seconds=120, people=3):
    """Several people at once, in a simulated room."""
    sounds = [said.sound.samples for said in spoken if len(said.words) > 6][:150]
    talk = np.resize(
        np.concatenate([x / np.abs(x).max() for x in sounds]), (people, 16000 * seconds)
    )
    return in_a_room(Audio(talk.sum(axis=0), 16000)).samples


def false_starts(spoken, clips):
    """The stretches of distant talk and noise that a stream takes for speech."""
    recognizer, found = fst_asr.Recognizer("builtin:yesno", reject=False), []
    for people, noise_level in ((2, 1.0), (3, 0.7), (3, 0.0), (4, 1.5), (6, 0.3)):
        talk = distant_talk(spoken, 500 // people, people)
        noise = np.resize(np.concatenate(clips[people::2]), len(talk))
        sound = (0.03 * (talk / talk.std() + noise_level * noise / noise.std())).astype(np.float32)
        for result in recognizer.stream(16000).feed(sound):
            if result.words:
                first, end = result.words[0].start - 0.5, result.words[-1].end + 0.4
                part = sound[int(16000 * max(first, 0)) : int(16000 * end)]
                found.append(Said(Audio(part, 16000), ()))
    return found


def in_noise(said, snr_db, noise, random):
    mixed = corpora.with_noise({"": said.sound}, snr_db, noise, random.integers(1 << 30))
    return said._replace(sound=mixed[""])


def degraded(said, noise, random):
    sound = said.sound
    if random.random() < 0.12:
        sound = in_a_room(sound)
    if random.random() < 0.4 and len(sound.samples) > 2048:
        sound = sound._replace(samples=np.pad(sound.samples, random.choice([0, 0, 20000], 2)))
        sound = in_noise(Said(sound, ()), 5 + 20 * random.random() ** 1.5, noise, random).sound
    if random.random() < 0.25:
        sound = by_telephone(random.choice(["ULAW", "GSM610", "PCM_16"]))(sound)
    return said._replace(sound=sound)


def any_word(random):
    return list(vocabulary())[int(3000 * random.random() ** 2) + 20]


def other_word(word, random):
    return random.choice(neighbours(word)) if random.random() < 0.5 else any_word(random)


def near_miss(words, random):
    """One word changed, dropped or added."""
    words = list(words)
    at = random.choice([n for n, w in enumerate(words) if w not in SMALL_WORDS] or [0])
    at = (
        random.choice([0, len(words) - 1])
        if random.random() < 0.2 and words[0] not in SMALL_WORDS
        else at
    )
    kind = random.random()
    if kind < 0.55 or len(words) == 1:
        words[at] = other_word(words[at], random)
    elif kind < 0.8:
        del words[at]
    else:
        words.insert(at + (random.random() < 0.5), any_word(random))
    return " ".join(words)


def with_slots(words, random):
    """Some words become choices or options, most of them tagged."""
    parts = list(words)
    for at in random.permutation(len(words))[: random.integers(1, 2 + len(words) // 2)]:
        others = {other_word(words[at], random) for _ in range(random.choice([1, 3, 8, 30]))}
        choice = f"({' | '.join(sorted({words[at], *others}))})" + f" {{s{at}}}" * (
            random.random() < 0.8
        )
        parts[at] = f"[{choice}]" if len(words) > 3 and random.random() < 0.25 else choice
    return " ".join(parts)


def jsgf(alternatives, repeated=""):
    return f"#JSGF V1.0; public <s> = ({' | '.join(f'({a})' for a in sorted(set(alternatives)))}){repeated};"


class Trials:
    """In groups that can be made apart. About two thirds of the speech is in its grammar."""

    def __init__(self, spoken, clips, foreign):
        self.spoken, self.clips, self.foreign = spoken, clips, foreign
        self.noise = np.concatenate([*clips, *synthetic_noises(16000, 30), distant_talk(spoken)])
        self.noise += np.random.default_rng(0).normal(scale=1e-3, size=len(self.noise))
        self.false_starts = false_starts(spoken, clips)
        self.texts = [" ".join(said.words) for said in spoken]
        order = np.random.default_rng(0).permutation(len(spoken))
        order = sorted(order, key=lambda n: min(len(spoken[n].words), 4))
        self.groups = [
            [spoken[n] for n in order[i : i + GROUP]] for i in range(0, len(order), GROUP)
        ]

    def of_group(self, number):
        random, group = np.random.default_rng([1, number]), self.groups[number]

        def heard(some):
            return [degraded(said, self.noise, random) for said in some]

        own, is_short = [" ".join(said.words) for said in group], len(group[0].words) < 3
        alike = self.groups[number - 1 if number else 1]
        texts = [text for text in self.texts if text.count(" ") < 2 or not is_short]
        padding = random.choice(
            texts, random.choice([0, 0, 10, 60, 300] if is_short else [0, 10, 100])
        )
        strangers = [*alike[: 6 if is_short else 3], self.spoken[random.integers(len(self.spoken))]]
        sounds = self._others(random)
        yield Trial("list", jsgf([*own, *padding]), heard(group + strangers) + sounds)
        if is_short:
            few = [*own[:3], *(["yes", "no"] if random.random() < 0.2 else [])]
            yield Trial(
                "few words", jsgf(few), heard(group[:3] * 2 + group[3:7]) + self._others(random)
            )
        else:
            slotted = [with_slots(said.words, random) for said in group[:9]]
            missed = [with_slots(near_miss(s.words, random).split(), random) for s in group[9:]]
            yield Trial("slots", jsgf(slotted + missed), heard(group))
            kind, grammar, spliced = going_on(group, alike, self.texts, random)
            yield Trial(kind, grammar, heard(spliced))
            words = self.groups[random.integers(len(self.groups) // 5)]  # which are single words
            softly = [
                after_a_soft_word(word, said, random)
                for word, said in zip(words, group[:3], strict=False)
            ]
            yield Trial("soft words", jsgf(own), softly)
        missed = jsgf(near_miss(said.words, random) for said in group)
        yield Trial("near misses", missed, heard(group[: 2 if is_short else 9]))
        if random.random() < 0.5 and not is_short:
            words = {w for said in group[:9] for w in said.words}
            words |= {any_word(random) for _ in range(30)}
            yield Trial("word loop", jsgf(words, "+"), heard(group))
        if not number:
            yield from strings([s for s in self.spoken if len(s.words) > 2], self.noise, random)
        if random.random() < 0.5:
            yield from spoken_clearly(self.texts, self.noise, random)
        if is_short:  # a listed phrase, with another well before it or after it
            pairs = (group[0], alike[0]), (alike[-1], group[-1])
            spliced = [in_a_row(pair, random, longest_pause=1.5) for pair in pairs]
            yield Trial("few words", jsgf(own), heard(spliced))

    def _others(self, random):
        """Draw what no grammar covers: a noise, distant talk, a foreign phrase, and cut-off talk."""

        def one(some):
            return some[random.integers(len(some))]

        talk = one(self.foreign), one(self.foreign), one(self.spoken).sound.samples
        cut = [degraded(snippet(samples, random), self.noise, random) for samples in talk]
        return [snippet(one(self.clips), random), one(self.false_starts), *cut]


def going_on(group, strangers, texts, random):
    """Make a trial of spliced speech, under a grammar whose sentences may have a second part.

    Some are long sentences of it. In the others, something else is said before or after one.
    """
    firsts, seconds = group[:6], group[6:] or group
    short = random.choice([text for text in texts if 0 < text.count(" ") < 5], 30)
    endings = [
        with_slots(words, random) for words in (*map(str.split, short), *(s.words for s in seconds))
    ]
    grammar = jsgf((" ".join(said.words) for said in firsts), f" [({') | ('.join(endings)})]")
    first, second, other = firsts, seconds, strangers
    rows = [(first, second)] * 4 + [(first, other)] * 3 + [(other, first), (first, second, other)]
    spoken = [in_a_row([some[random.integers(len(some))] for some in row], random) for row in rows]
    return Trial("going on", grammar, spoken)


def in_a_row(parts, random, longest_pause=0.7):
    """Splice recordings at about the same level, with pauses between them."""
    pieces = []
    for said in parts:
        samples = tight(said.sound)
        pieces += [samples * random.uniform(0.3, 0.6) / np.abs(samples).max()]
        pieces += [pause(random.uniform(0.1, longest_pause), random)]
    words = tuple(word for said in parts for word in said.words)
    return Said(Audio(np.concatenate(pieces).astype(np.float32), 16000), words)


def after_a_soft_word(word, said, random):
    """Splice a word right before a sentence, as loud as that or up to 18 dB softer."""
    first, second = (
        samples / np.abs(samples).max() for samples in map(tight, (word.sound, said.sound))
    )
    pieces = [
        pause(0.3, random),
        0.5 * 10 ** random.uniform(-0.9, 0) * first,
        0.5 * second,
        pause(0.3, random),
    ]
    return Said(Audio(np.concatenate(pieces).astype(np.float32), 16000), word.words + said.words)


def strings(spoken, noise, random):
    """Letters and digits: any number of them, or so many."""
    for units in (corpora.DIGITS, list(string.ascii_lowercase)):
        own = [said for said in spoken if set(said.words) <= set(units)]
        yield Trial("word loop", jsgf(units, "+"), [degraded(said, noise, random) for said in own])
        for count in range(3, 9):
            some = [said for said in own if abs(len(said.words) - count) <= 1]
            some += [said for said in own if len(said.words) == count] * 2
            grammar = f"#JSGF V1.0; public <s> = {' <u>' * count}; <u> = {' | '.join(units)};"
            yield Trial("fixed length", grammar, [degraded(said, noise, random) for said in some])


def spoken_clearly(texts, noise, random):
    """Synthetic. In speech that fits so well, a smaller flaw shows a wrong word."""

    def said(text):
        return Said(corpora.flite(text, random.choice(VOICES)), tuple(text.split()))

    def some(count):
        return random.choice([text for text in texts if 3 <= text.count(" ") < 8], count)

    listed = some(12)
    changed = [near_miss(text.split(), random) for text in listed]
    yield Trial("clear near misses", jsgf(listed), [*map(said, [*listed[:8], *changed[:9]])])
    polite = [
        said(random.choice(POLITE).format(text))._replace(words=tuple(text.split()))
        for text in listed[8:]
    ]
    yield Trial("fillers", jsgf(listed), polite)

    opening, count = " ".join(some(1)[0].split()[: random.integers(4)]), random.integers(3, 8)
    grammar = (
        f"#JSGF V1.0; public <s> = {opening} {' <u>' * count}; <u> = {' | '.join(corpora.DIGITS)};"
    )
    sizes = count + np.array([0, 0, 0, 0, 0, -1, -1, -1, 1, 1, 1])
    codes = [" ".join([opening, *random.choice(corpora.DIGITS, size)]) for size in sizes]
    yield Trial("clear fixed length", grammar, [*map(said, codes)])

    before, after = (" ".join(text.split()[: random.integers(1, 4)]) for text in some(2))
    sounds = [said(f"{before} {word} {after}") for word in random.choice(CONFUSABLE, 10)]
    noisy = [in_noise(one, random.uniform(2, 12), noise, random) for one in sounds]
    yield Trial(
        "numbers in noise", jsgf([f"{before} ({' | '.join(CONFUSABLE)}) {{n}} {after}"]), noisy
    )
