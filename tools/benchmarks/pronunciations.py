"""pronunciations from confusions, each set learnt with the model that then decodes with it"""

from collections import Counter, defaultdict

import corpora
from measuring import errors_by_utterance, table
from significance import against

from fst_asr import adapt
from fst_asr.acoustic.names import DEFAULT_MODEL, GAUSSIAN_MODEL
from fst_asr.decoding.alignment import Aligner
from fst_asr.graph.opening import open_graph
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_utterances
from fst_asr.lexicon.dictionary import format_entry
from fst_asr.training.enrolment import enrol
from fst_asr.training.pronunciations import Learner

MODELS = {"Gaussians": GAUSSIAN_MODEL, "network": DEFAULT_MODEL}
# The level of the confusions, and whether they keep to parts of speech.
CONDITIONS = {
    "none": None,
    "phoneme": ("phone", False),
    "state": ("state", False),
    "state, with part of speech": ("state", True),
}
ORDINAL_ENDINGS = ("th", "first", "second", "third")
NUMBER_ENDINGS = ("teen", "ty", "ten", "eleven", "twelve", *corpora.DIGITS)


def run():
    rows = (
        (name, model, words, *(against(own, errors["none"]) for own in errors.values()))
        for name, trial in (
            ("AN4, from other speakers", an4),
            ("learners, from other learners", learners),
            ("digits, from the speaker", digits),
            ("digits, from the speaker, after adaptation", adapted_digits),
        )
        for model in MODELS
        for words, errors in [trial(MODELS[model])]
    )
    table(("word errors", "model", "words", *CONDITIONS), rows)


def an4(model):
    """The parts of speech are letters, numbers, ordinals and the rest."""

    def word_class(word):
        if len(word) == 1:
            return "letter"
        is_number, is_ordinal = map(word.endswith, (NUMBER_ENDINGS, ORDINAL_ENDINGS))
        return "number" if is_number else "ordinal" if is_ordinal else "other"

    return compared(corpora.an4_word_loop(), [(*corpora.an4_directories(), model)], word_class)


def learners(model):
    """Each half of the part's speakers is tested with what all the others taught.

    A word's part of speech is its commonest in UD English-Atis; the words not in it form one class.
    """
    tags = defaultdict(Counter)
    for words, parts in corpora.tagged_atis("train"):
        for word, part in zip(words, parts, strict=True):
            tags[word][part] += 1
    tested = list(corpora.by_speaker("learners", corpora.PART).values())
    pool = corpora.audio("learners", "dev" if corpora.PART == "dev" else "all")
    folds = []
    for half in (0, 1):
        ids = [id for own in tested[half::2] for id in own]
        others = [id for id in pool if id not in ids]
        folds.append((*(corpora.subset("learners", own) for own in (others, ids)), model))
    return compared(
        corpora.learners_bigram(),
        folds,
        lambda word: max(tags[word], key=tags[word].get, default="OTHER"),
        "--lm-weight",
        corpora.LEARNERS_LM_WEIGHT,
    )


def digits(model, adapts=False):
    """As in the paper, each speaker has a dictionary: from 100 digits, tested on 150 others."""
    folds = []
    for speaker, ids in corpora.by_speaker("digits", corpora.PART).items():
        enrolment, test = (corpora.subset("digits", own) for own in (ids[150:], ids[:150]))
        own = corpora.scratch_file(f"{speaker} {model}.model") if adapts else model
        if adapts:
            adapt(enrolment, own, model=model)
        folds.append((enrolment, test, own))
    return compared(corpora.DIGIT_GRAMMAR, folds, None)


def adapted_digits(model):
    return digits(model, adapts=True)


def compared(source, folds, part_of_speech, *flags):
    """Return the number of test words, and for each condition the errors in each utterance.

    A fold is the data to learn from, the data to test on, and the model for both.
    """
    words, errors = 0, {name: [] for name in CONDITIONS}
    for enrolment, test, model in folds:
        graph = open_graph(source, CompileOptions.of(model=model))
        lines = (
            line.replace(" ", f" pos={part_of_speech(word)} " if part_of_speech else " ", 1)
            for word, ways in graph.pronunciations.items()
            for line in format_entry(word, ways)
        )
        tagged = corpora.scratch_file("tagged.dict", "\n".join(lines))
        aligner = Aligner(CompileOptions.of(model=model, lexicons=tagged))
        enrolled = enrol(aligner, aligner.model, find_utterances([enrolment]))
        learner = Learner(enrolled, aligner.lexicon, graph)
        for name, condition in CONDITIONS.items():
            learnt = learner.dictionary(*condition) if condition else tagged.read_text()
            lexicon = corpora.scratch_file("learnt.dict", learnt)
            errors[name] += errors_by_utterance(
                source, test, "--model", model, "--lexicon", lexicon, *flags
            )
        words += corpora.word_count(test)
    return words, errors
