"""discrete HMMs on AN4, under the five conditions of Furui et al.: consonants classified

The segments are model-labelled: the default English model aligns them.
"""

from collections import defaultdict

import corpora
import numpy as np
from measuring import table, train_on_an4
from significance import against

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

POWERS = 0.4, 1.0  # to which the bigram is raised: ours, and the paper's


def run():
    model, learnt, speakers = prepared()
    plain = misclassified(model, [u for own in speakers for half in halves(own) for u in half])
    rows = [("none", "", *[against(plain, plain)] * len(POWERS), "29.2%")]
    for by_phone, papers in ((False, ("26.2%", "25.1%")), (True, ("23.7%", "21.4%"))):
        shared = with_bigrams(model, learnt, by_phone)
        for whose, paper in zip(("all", "the speaker"), papers, strict=True):
            wrong = (tested(shared, speakers, by_phone, whose != "all", power) for power in POWERS)
            cells = (against(own, plain) for own in wrong)
            rows.append(("by phone" if by_phone else "shared", whose, *cells, paper))
    titles = (f"wrong of {len(plain)}, at power {power}" for power in POWERS)
    table(("bigram", "of", *titles, "the paper's"), rows)


def prepared():
    """The model; its training data aligned; and each test speaker's (features, pdfs, segments)."""
    training, test = corpora.an4_directories()
    path, truth = train_on_an4(training, "vq", "--kind", "vq"), read_transcripts(test)
    aligner, speakers = Aligner(CompileOptions.of(model=path)), defaultdict(list)

    def aligned(utterances):
        enrolled = enrol(aligner, aligner.model, utterances)
        return [(one.aligned.features, one.aligned.pdfs) for one in enrolled]

    for utterance in find_utterances([test]):
        sound = read_utterance(utterance)
        phones = align(sound.samples, truth[utterance.id].text, sound.sample_rate).phones
        segments = [(p.phone, round(100 * p.start), round(100 * p.end)) for p in phones]
        speakers[utterance.speaker] += [(*pair, segments) for pair in aligned([utterance])]
    return load_model(path), aligned(find_utterances([training])), list(speakers.values())


def halves(utterances):
    return utterances[0::2], utterances[1::2]


def tested(shared, speakers, by_phone, is_own, power):
    """A speaker's own bigram comes from half of their utterances, and is tested on the other half."""
    wrong = []
    for first, second in map(halves, speakers):
        for test, others in ((first, second), (second, first)):
            model = with_bigrams(shared, (u[:2] for u in others), by_phone) if is_own else shared
            wrong += misclassified(model.updated(bigram_weight=np.full(1, power)), test)
    return wrong


def misclassified(model, utterances):
    """For each consonant, whether another consonant's HMM is likelier than its own."""
    names = [
        phone
        for phone in model.units.phones
        if phone[0] not in "AEIOU" and phone != model.units.silence
    ]
    pdfs = STATES * np.array([*map(model.units.phones.index, names)])[:, None] + np.arange(STATES)
    scorer, loops, wrong = model.scorer(pdfs.ravel()), model.arrays["loops"][pdfs], []
    stay, leave = -np.log(loops), -np.log1p(-loops)
    for features, _, segments in utterances:
        for phone, first, end in segments:
            if phone in names and len(own := features[first:end]) >= STATES:
                costs = scorer(own).reshape(len(own), *pdfs.shape)
                best = np.where(np.arange(STATES) == 0, costs[0], np.inf)
                for frame in costs[1:]:
                    moved = np.c_[np.full(len(names), np.inf), (best + leave)[:, :-1]]
                    best = np.minimum(best + stay, moved) + frame
                wrong.append(names[(best + leave)[:, -1].argmin()] != phone)
    return wrong
