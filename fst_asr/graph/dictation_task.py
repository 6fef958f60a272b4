"""Making the task of an n-gram language model, and choosing between that and a grammar's task."""

import dataclasses
import time
from collections.abc import Iterable

import numpy as np

from fst_asr.acoustic.loading import english_trigram
from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.grammar.builtin import BUILTIN, builtin_file
from fst_asr.grammar.calls import called_name, is_call
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.tree import LIST, LinkedGrammar, is_dictation
from fst_asr.graph.dictation import (
    MAX_STATIC_NGRAMS,
    Dictation,
    spoken_tokens,
    with_open_vocabulary,
    word_loop,
)
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.task import (
    Task,
    grammar_task,
    lexicon_warnings,
    readings_of,
    require_english,
    template_of,
    weights_of,
)
from fst_asr.lexicon.dictionary import PhoneSet, Pronunciation
from fst_asr.lexicon.lexicon import Lexicon, Origin, describe_unknown
from fst_asr.lm.language_model import UNKNOWN, LanguageModel
from fst_asr.lm.pruning import prune_to_size

_PRUNING_FACTOR = 2  # a language model is pruned only above this many times MAX_STATIC_NGRAMS
_UNMARKED_COST = 14.0  # on the scale of G, for two words that letters or pieces write as one


def task_of(
    name: str,
    content: LinkedGrammar | LanguageModel,
    options: CompileOptions,
    calls_lists: bool = False,
) -> Task:
    """Return the task of a grammar or of a language model. `name` is the source's, for messages."""
    if isinstance(content, LinkedGrammar):
        return grammar_task(content, options, calls_lists=calls_lists)
    if options.bundle:
        raise FstAsrError("--bundle is for grammars, and this is a language model", name)
    return dictation_task(content, name, options)


def dictation_task(
    model: LanguageModel,
    source: str,
    options: CompileOptions,
    known: dict[str, list[Pronunciation]] | None = None,
) -> Task:
    """Return the task of an n-gram language model.

    Words that are not in `known` are looked up. Those that cannot be said are left out. Where the
    units can spell any word and the model allows it, the last word of the network is <unk>.
    """
    started = time.perf_counter()
    if options.rules:
        raise FstAsrError("a language model has no rules to pick from", source)
    lexicon = open_lexicon(options)
    if source == str(english_trigram()):
        require_english("builtin:en-us", lexicon, None)
    tokens = spoken_tokens(model)
    if options.readings:
        return _kanji_task(model, source, options, lexicon, started)
    classes = _classes(tokens, source)
    origins = {
        key: Origin(model.words[token], Position(source))
        for key, token in tokens.items()
        if key not in classes
    }
    new = {key: origin for key, origin in origins.items() if key not in (known or ())}
    pronunciations, guessed = lexicon.pronounce(new, options.strict, may_omit=not options.strict)
    pronunciations |= {key: variants for key, variants in (known or {}).items() if key in tokens}
    warnings = lexicon_warnings(lexicon, guessed, origins)
    if omitted := [key for key in origins if key not in pronunciations]:
        warnings.append(
            f"{source}: left out, with no pronunciation: {describe_unknown(omitted, origins)}"
        )
    words, written = list(pronunciations), [origins[key].written for key in pronunciations]
    words, written = words + classes, written + classes
    lists: dict[str, Entries] = {name: () for word in classes if (name := called_name(word, LIST))}
    template = template_of({}, options, lexicon)
    template = dataclasses.replace(
        template, lists=lists, settings=template.settings | {"calls_lists": True}
    )
    numbers: list[int | None] = [tokens[key] for key in words]
    weights = weights_of(lexicon.model, options)
    if words and lexicon.model.units.open_vocabulary and (opened := with_open_vocabulary(model)):
        weights = dataclasses.replace(
            weights, unmarked_cost=_UNMARKED_COST * weights.language_scale
        )
        model, words, written = opened, [*words, UNKNOWN], [*written, UNKNOWN]
        numbers.append(model.token(UNKNOWN))
    searched = model.ngrams
    if len(searched.keys) - searched.size > _PRUNING_FACTOR * MAX_STATIC_NGRAMS:
        log.info(
            "%s: pruning %d n-grams for the search; all of them rescore its result",
            source,
            len(searched.keys) - 1,
        )
        searched = prune_to_size(searched, searched.size + MAX_STATIC_NGRAMS)
    return Task(
        source,
        "n-gram model",
        word_loop(words, written),
        Dictation(model, searched, np.array(numbers, np.int32)),
        lexicon.model,
        weights,
        pronunciations,
        guessed,
        warnings,
        lexicon.files,
        started,
        template=template,
    )


def _classes(words: Iterable[str], source: str) -> list[str]:
    """Return a language model's classes, and refuse any that is neither a list nor in the library."""
    classes = list(filter(is_call, words))
    for word in classes:
        name = word[1:-1]
        if is_dictation(name) or not name.startswith((LIST, BUILTIN)) or name == LIST:
            message = f"{shorten(word)} cannot be a class of a language model"
            raise FstAsrError(f"{message}; write <list:NAME>, or a grammar of the library", source)
        if name.startswith(BUILTIN):
            builtin_file(name.partition("#")[0], Position(source))
    return classes


def _kanji_task(
    model: LanguageModel, source: str, options: CompileOptions, lexicon: Lexicon, started: float
) -> Task:
    """Return the task of a language model of Japanese characters.

    Each word is a character with one of its readings, which the model scores as that character.
    """
    assert options.readings is not None
    acoustic, files = lexicon.model, [options.readings]
    readings = readings_of(options.readings, model.words, options.reading_check, acoustic)
    phones = PhoneSet(acoustic)
    pronunciations = {
        f"{character}/{reading}": [Pronunciation(way, cost) for way in phones.read([reading])]
        for (character, reading), cost in readings.costs.items()
    }
    tokens = np.array([model.token(character) for character, _ in readings.costs], np.int32)
    network = word_loop(list(pronunciations), [character for character, _ in readings.costs])
    dictation = Dictation(model, model.ngrams, tokens, readings.arcs)
    return Task(
        source,
        "n-gram model",
        network,
        dictation,
        acoustic,
        weights_of(acoustic, options),
        pronunciations,
        [],
        readings.warnings,
        files,
        started,
    )
