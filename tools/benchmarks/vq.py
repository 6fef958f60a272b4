"""discrete HMMs on AN4, under the five conditions of Furui et al.: consonants classified

The segments are model-labelled: the default English model aligns them.
"""

from collections import defaultdict

import corpora
import numpy as np
from measuring import percent, table, train_on_an4

from fst_asr import align
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units.tying import STATES
from fst_asr.adaptation.code_bigrams import with_bigrams
from fst_asr.audio.reading import read_utterance
from fst_asr.decoding.alignment import Aligner
from fst_asr.evaluation.transcripts import read_transcripts
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_utterances
from fst_asr.training.enrolment import enrol


def run():
    model, learnt, speakers = prepared()
    rows = [
        ("none", "", *accuracy(classified(model, [u for own in speakers for u in own])), "70.8%")
    ]
    for by_phone, papers in ((False, ("73.8%", "74.9%")), (True, ("76.3%", "78.6%"))):
        results = conditions(model, learnt, speakers, by_phone)
        for whose, right, paper in zip(("all", "the speaker"), results, papers, strict=True):
            rows.append(("by phone" if by_phone else "shared", whose, *accuracy(right), paper))
    table(("bigram", "of", "consonants right", "errors", "the paper's"), rows)


def prepared():
    """The model; its training data aligned; and each test speaker's (features, pdfs, segments)."""
    training, test = corpora.an4_directories()
    path, truth = train_on_an4(training, "vq", "--kind", "vq"), read_transcripts(test)
    aligner, speakers = Aligner(CompileOptions.of(model=path)), defaultdict(list)

    def aligned(utterances):
        return [(one.aligned.features, one.aligned.pdfs) for one in enrol(aligner, utterances)]

    for utterance in find_utterances([test]):
        sound = read_utterance(utterance)
        phones = align(sound.samples, truth[utterance.id].text, sound.sample_rate).phones
        segments = [(p.phone, round(100 * p.start), round(100 * p.end)) for p in phones]
        speakers[utterance.speaker] += [(*pair, segments) for pair in aligned([utterance])]
    return load_model(path), aligned(find_utterances([training])), list(speakers.values())


def conditions(model, learnt, speakers, by_phone):
    """A speaker's own bigram comes from half of their utterances, and is tested on the other half."""
    shared, dependent = with_bigrams(model, learnt, by_phone), []
    for own in speakers:
        for half in (0, 1):
            adapted = with_bigrams(shared, (u[:2] for u in own[half::2]), by_phone)
            dependent += classified(adapted, own[1 - half :: 2])
    return classified(shared, [u for own in speakers for u in own]), dependent


def classified(model, utterances):
    """For each consonant, whether its own HMM is the likeliest of all consonants'."""
    names = [
        phone
        for phone in model.units.phones
        if phone[0] not in "AEIOU" and phone != model.units.silence
    ]
    pdfs = STATES * np.array([*map(model.units.phones.index, names)])[:, None] + np.arange(STATES)
    scorer, loops, right = model.scorer(pdfs.ravel()), model.arrays["loops"][pdfs], []
    stay, leave = -np.log(loops), -np.log1p(-loops)
    for features, _, segments in utterances:
        for phone, first, end in segments:
            if phone in names and len(own := features[first:end]) >= STATES:
                costs = scorer(own).reshape(len(own), *pdfs.shape)
                best = np.where(np.arange(STATES) == 0, costs[0], np.inf)
                for frame in costs[1:]:
                    moved = np.c_[np.full(len(names), np.inf), (best + leave)[:, :-1]]
                    best = np.minimum(best + stay, moved) + frame
                right.append(names[(best + leave)[:, -1].argmin()] == phone)
    return right


def accuracy(right):
    return percent(right), f"{right.count(False)} of {len(right)}"
