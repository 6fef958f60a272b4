"""discrete HMMs on AN4, under the five conditions of Furui et al."""

import corpora
from measuring import decoded, fst_asr, table, train_on_an4

from fst_asr import score
from fst_asr.audio.reading import read_utterance
from fst_asr.evaluation.transcripts import read_transcripts
from fst_asr.io.datadir import find_utterances


def run():
    """A speaker's own bigram comes from half of their utterances, and is tested on the other half."""
    training, test = corpora.an4_directories()
    truth, utterances = read_transcripts(test), find_utterances([test])
    halves = [
        [
            corpora.data_directory(
                f"{speaker}-{i}",
                {
                    u.id: read_utterance(u, None)
                    for u in utterances
                    if u.speaker == speaker and utterances.index(u) % 2 == i
                },
                lambda id: truth[id].text,
            )
            for i in (0, 1)
        ]
        for speaker in sorted({u.speaker for u in utterances})
    ]

    def accuracy(results):
        return f"{100 - score(test, {r['id']: r['text'] for r in results}).error_percent:.1f}"

    rows = []
    for bigram, name, papers in (
        ("none", "none", (70.8,)),
        ("shared", "phoneme-independent", (73.8, 74.9)),
        ("phone", "phoneme-dependent", (76.3, 78.6)),
    ):
        model = train_on_an4(training, bigram, "--kind", "vq", "--bigram", bigram)
        own = corpora.scratch_file("speaker.model")
        rows.append(
            (
                name,
                "independent",
                accuracy(decoded(corpora.AN4_MODEL, test, "--model", model)),
                papers[0],
            )
        )
        results = []
        for enrolment, held_out in (
            pair[::way] for pair in halves for way in (1, -1) if bigram != "none"
        ):
            fst_asr("adapt", enrolment, "--model", model, "-o", own)
            results += decoded(corpora.AN4_MODEL, held_out, "--model", own)
        rows += [(name, "dependent", accuracy(results), papers[1])] if results else []
    table(("bigram", "speaker", "word accuracy, %", "the paper's phoneme accuracy"), rows)
