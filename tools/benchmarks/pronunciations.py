"""pronunciations learnt on AN4's training speakers for the English Gaussians, and tested on the others; then for each speaker of the digits"""

from collections import Counter

import corpora
from measuring import scored, table, word_errors

from fst_asr import adapt
from fst_asr.acoustic.names import DEFAULT_MODEL, GAUSSIAN_MODEL
from fst_asr.decoding.alignment import Aligner
from fst_asr.graph.opening import open_graph
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_utterances
from fst_asr.training.confusions import Learner
from fst_asr.training.enrolment import enrol

NUMBER_ENDINGS = (
    "teen",
    "ty",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "twelve",
    "zero",
    "oh",
)


def word_class(word):
    """The parts of speech: each is a rule of the grammar."""
    if len(word) == 1:
        return "letter"
    return (
        "number"
        if word.endswith(NUMBER_ENDINGS)
        else "ordinal"
        if word.endswith(("th", "first", "second", "third"))
        else "other"
    )


def run():
    training, test = corpora.an4_directories()
    words = sorted(
        {word for entry in corpora.references("an4/train").values() for word in entry.text.split()}
    )
    classes = {
        name: [word for word in words if word_class(word) == name]
        for name in map(word_class, words)
    }
    loop = " | ".join(f"/{len(own)}/ <{name}>" for name, own in classes.items())
    rules = "".join(f"<{name}> = {' | '.join(own)};" for name, own in classes.items())
    grammar = corpora.scratch_file("classes.gram", f"#JSGF V1.0; public <s> = ({loop})+; {rules}")
    aligner = Aligner(options := CompileOptions(model=GAUSSIAN_MODEL))
    learner = Learner(
        enrol(aligner, find_utterances([training])),
        aligner.lexicon,
        open_graph(grammar, options),
    )

    def errors(*flags):
        return (
            word_errors(grammar, test, "--model", m, *flags)
            for m in (GAUSSIAN_MODEL, DEFAULT_MODEL)
        )

    rows = [("none", *errors(), 12.79)]
    for name, level, pos, paper in (
        ("phoneme", "phone", False, 13.38),
        ("state", "state", False, 11.45),
        ("state, with part of speech", "state", True, 9.99),
    ):
        dictionary = corpora.scratch_file("learnt.dict", learner.dictionary(level, pos))
        rows.append((name, *errors("--lexicon", dictionary), paper))
    table(("confusions", "word errors, %", "decoded with the network", "the paper's"), rows)
    by_speaker()


def by_speaker():
    """As in the paper, after adaptation: on each speaker's last 100 digits, and tested on the first 150."""
    sounds, truth, errors = (
        corpora.audio("digits", corpora.PART),
        corpora.references("digits"),
        Counter(),
    )
    for speaker in sorted({id.split("-")[0] for id in sounds}):
        own = {id: sound for id, sound in sounds.items() if id.startswith(speaker)}
        test, enrolment = (
            corpora.data_directory(
                f"{speaker}-{late}",
                {id: sound for id, sound in own.items() if (int(id.split("-")[1]) >= 15) == late},
                lambda id: truth[id].text,
            )
            for late in (False, True)
        )
        adapt(enrolment, model := corpora.scratch_file(f"{speaker}.model"), model=GAUSSIAN_MODEL)
        aligner = Aligner(options := CompileOptions.of(model=model))
        graph = open_graph(corpora.DIGIT_GRAMMAR, options)
        learner = Learner(enrol(aligner, find_utterances([enrolment])), aligner.lexicon, graph)
        for level in ("none", "phone", "state"):
            flags = ["--model", model]
            if level != "none":
                flags += (
                    "--lexicon",
                    corpora.scratch_file("own.dict", learner.dictionary(level, False)),
                )
            errors[level] += scored(corpora.DIGIT_GRAMMAR, test, *flags).errors
    table(
        ("a speaker's own confusions", f"errors in {len(sounds) * 3 // 5} digits"), errors.items()
    )
