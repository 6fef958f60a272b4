"""`learn_pronunciations`: from transcribed recordings to a dictionary with more pronunciations."""

import dataclasses
from collections.abc import Iterable, Sequence

from fst_asr.acoustic.loading import download_typed_model
from fst_asr.api.grammar import Grammar
from fst_asr.api.overwriting import dictionary_to_extend
from fst_asr.api.recognizer import Recognizer
from fst_asr.decoding.alignment import Aligner
from fst_asr.errors import log, one_of
from fst_asr.graph.options import CompileOptions, FileName, data_paths, optional_path
from fst_asr.graph.stored import Graph
from fst_asr.io.datadir import find_transcribed
from fst_asr.io.input_files import note_inputs, recording_inputs
from fst_asr.io.storage import write_text
from fst_asr.lexicon.dictionary import format_entry
from fst_asr.lexicon.lexicon import Lexicon
from fst_asr.lexicon.spoken import word_key
from fst_asr.training.confusions import LEVELS, Comparison, PhoneRecognizer, extract, written
from fst_asr.training.enrolment import Enrolled, Progress, enrol, source_engine, ticker
from fst_asr.training.variants import add_pronunciations


@recording_inputs()
def learn_pronunciations(
    data: FileName | Iterable[FileName],
    output: FileName | None = None,
    *,
    source: FileName | Grammar | Recognizer | None = None,
    level: str = "state",
    pos: bool = True,
    model: FileName | None = None,
    lexicons: FileName | Iterable[FileName] = (),
    g2p: FileName | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> str:
    """Learn pronunciations from how a model mishears transcribed recordings.

    It returns the text of a dictionary for `lexicons`, and writes it to `output` if that is given.
    If the output is one of the `lexicons`, what is learnt is added to it. The other arguments are
    the flags of `fst-asr lexicon learn`. With a `source`, its words gain pronunciations too, and
    the recordings are aligned with the model that decodes it.
    """
    one_of("level", level, LEVELS)
    path, utterances = optional_path("output", output), find_transcribed(data_paths(data))
    options = CompileOptions.of(model=model, lexicons=lexicons, g2p=g2p, strict=strict)
    download_typed_model(model)
    if engine := source_engine(source, options):
        options = dataclasses.replace(options, model=engine.plain_model.name)
    aligner = Aligner(options)
    note_inputs(options.lexicons)
    extended = dictionary_to_extend(path, options.lexicons)
    form = engine.model if engine else aligner.model
    enrolled = enrol(aligner, form, utterances, ticker(progress, len(utterances)))
    text = Learner(enrolled, aligner.lexicon, engine.graph if engine else None).dictionary(
        level, pos
    )
    text = text if extended is None else extended.extended_text(text)
    write_text(path, text)
    return text


class Learner:
    """Learns new pronunciations from the confusions in a set of aligned recordings."""

    def __init__(self, enrolled: Sequence[Enrolled], lexicon: Lexicon, graph: Graph | None) -> None:
        self._lexicon, self._rules = lexicon, graph.network.rule_of_word() if graph else {}
        recognizer = PhoneRecognizer(lexicon.model)
        self._comparisons = [
            Comparison(alignment.words, alignment.states, recognizer.states(observation))
            for observation, alignment in enrolled
        ]
        said = (word_key(word.word) for _, alignment in enrolled for word in alignment.words)
        self._words = {word: lexicon.look_up(word) for word in dict.fromkeys(said)}
        self._words |= graph.pronunciations if graph else {}

    def dictionary(self, level: str, by_part_of_speech: bool) -> str:
        """Return the text of the learnt dictionary, with the confusions behind it as comments."""
        units = self._lexicon.model.units
        part_of_speech = self._part_of_speech if by_part_of_speech else None
        confusions = extract(self._comparisons, level, part_of_speech)
        learnt = add_pronunciations(self._words, confusions, units, part_of_speech)
        log.info("%d confusions gave new pronunciations to %d words", len(confusions), len(learnt))
        lines = [
            f"# fst-asr dictionary version 1, for the model {units.fingerprint}",
            "# PHONE:1,2 is that phone made of those pdfs. A bar in a confusion parts two words.",
        ]
        for correct, heard, times, occasions, parts in confusions:
            where = f" in {', '.join(sorted(parts))}" if parts else ""
            lines.append(
                f"# {times} of {occasions} times: {written(correct)} -> {written(heard)}{where}"
            )
        lines += [line for entry in learnt.items() for line in format_entry(*entry)]
        return "".join(f"{line}\n" for line in lines)

    def _part_of_speech(self, word: str) -> str | None:
        """Return a word's part of speech in a dictionary, or else the first rule that has it."""
        return self._lexicon.part_of_speech(word) or self._rules.get(word)
