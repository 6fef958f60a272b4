"""A task: what may be said, with a pronunciation for each of its words."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fst_asr.acoustic.loading import english_trigram
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, Position, listing, log, shorten
from fst_asr.grammar.building import MAX_TOKEN_CHARACTERS, BuiltNetwork, build_network
from fst_asr.grammar.builtin import BUILTIN, builtin_file, is_in_library
from fst_asr.grammar.calls import called_name, calls_of, is_call
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.matching import Matcher
from fst_asr.grammar.network import Network
from fst_asr.grammar.packing import pack_grammar
from fst_asr.grammar.tree import DICTATION, LIST, LM, LinkedGrammar, is_dictation
from fst_asr.graph.dictation import (
    MAX_STATIC_NGRAMS,
    Dictation,
    spoken_tokens,
    with_open_vocabulary,
    word_loop,
)
from fst_asr.graph.junctures import Neighbours
from fst_asr.graph.lexicons import lexicon_of, open_lexicon
from fst_asr.graph.options import CompileOptions, writes_lists_in
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io.storage import pack_json
from fst_asr.lexicon.dictionary import Dictionary, Pronunciation
from fst_asr.lexicon.fillers import Fillers, fillers_of
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.lexicon.lexicon import Lexicon, Origin, describe_guesses, describe_unknown
from fst_asr.lm.kanji import Readings, character_readings
from fst_asr.lm.language_model import UNKNOWN, LanguageModel
from fst_asr.lm.pruning import prune_to_size
from fst_asr.runtime.collector import without_collection

_PRUNING_FACTOR = 2  # a language model is pruned only above this many times MAX_STATIC_NGRAMS
_UNMARKED_COST = 14.0  # on the scale of G, for two words that letters or pieces write as one
_MIN_LM_WEIGHT, _MAX_LM_WEIGHT = 0.01, 100  # the range of --lm-weight
_MAX_WORD_PENALTY = 1000  # the limit of --word-penalty either side of 0; the error quotes all three


@dataclass
class Task:
    """The compiler's input: a grammar or language model, its pronunciations and an acoustic model."""

    source: str
    format: str
    network: Network
    dictation: Dictation | None
    model: AcousticModel
    weights: Weights
    pronunciations: dict[str, list[Pronunciation]]
    guessed: list[str]
    warnings: list[str]
    files: list[Path]  # that its pronunciations were read from
    started: float  # the `time.perf_counter()` at which reading began
    bundle: bool | None = False  # whether to bundle the grammar; None: only if that is worth it
    template: Template | None = None
    is_called: bool = False  # by another part, in the middle of an utterance
    neighbours: Neighbours | None = None  # that its callers have, if those are known
    with_lists_written_in: Callable[[], "Task"] | None = None  # as bundling needs the task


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


@without_collection()
def grammar_task(
    grammar: LinkedGrammar,
    options: CompileOptions,
    lexicon: Lexicon | None = None,
    template: Template | None = None,
    allows_fillers: bool = True,
    calls_lists: bool = False,
) -> Task:
    """Return the task of a grammar: its network, with a pronunciation for each word.

    Tasks can share a `lexicon` and a `template` that were made from the same options. If it
    `allows_fillers`, polite words and hesitations may be said besides the grammar's own. If it
    `calls_lists`, they are left to be parts of their own; or else they are written in.
    """
    started, main = time.perf_counter(), grammar.documents[0]
    if main.dtmf:
        raise FstAsrError(
            "a DTMF grammar describes key presses, not speech; use it with `fst-asr parse`",
            main.file,
        )
    lexicon = lexicon or open_lexicon(options)
    used = {name: entries for name, entries in options.lists.items() if name in grammar.lists}
    given = options = dataclasses.replace(options, lists=used)
    if options.readings:
        users = [_grammars_readings(grammar, options, lexicon.model), *reversed(lexicon.users)]
        lexicon = lexicon_of(lexicon.model, users, options.g2p)
    if calls_lists := calls_lists and bool(grammar.lists) and not writes_lists_in(options):
        options = dataclasses.replace(options, lists={})
    has_dictation = DICTATION in options.lms or lexicon.language == ENGLISH
    if template:  # a stored graph keeps the wildcards that it was compiled with
        has_dictation = template.settings.get("has_dictation", False)
    built, pronunciations, guessed = pronounced_network(
        grammar, options, lexicon, calls_lists, has_dictation
    )
    if grammar.lists:
        template = template or _template(pack_grammar(grammar), options, lexicon)
        lists = {name: options.lists.get(name, ()) for name in grammar.lists}
        settings = template.settings | {"calls_lists": calls_lists, "has_dictation": has_dictation}
        template = dataclasses.replace(template, lists=lists, settings=settings)
    has_text = bool(calls_of(built.network, LM))
    if has_text and options.bundle:
        raise FstAsrError("a grammar with free text cannot be bundled", main.file)
    fillers = Fillers()
    if allows_fillers and built.network.words:
        fillers = fillers_of(lexicon, functools.partial(_is_sentence, built.network))
    # Hesitations take the place of the noises, which did no better and would enlarge every pause.
    weights = dataclasses.replace(
        _weights(lexicon.model, options), fillers=fillers, noises=not fillers.hesitations
    )
    return Task(
        main.file,
        main.format,
        dataclasses.replace(built.network, separator="") if options.readings else built.network,
        None,
        lexicon.model,
        weights,
        pronunciations,
        guessed,
        built.warnings + _lexicon_warnings(lexicon, guessed, built.origins),
        lexicon.files,
        started,
        options.bundle if built.network.words and not has_text else False,
        template,
        with_lists_written_in=functools.partial(grammar_task, grammar, given, lexicon, template)
        if calls_lists
        else None,
    )


def _is_sentence(network: Network, words: Sequence[str]) -> bool:
    """Tell whether some spoken words are a whole sentence of a network."""
    numbers = [network.word_numbers.get(word, -1) for word in words]
    return -1 not in numbers and Matcher(network).match_labels(numbers).trace is not None


def pronounced_network(
    grammar: LinkedGrammar,
    options: CompileOptions,
    lexicon: Lexicon,
    calls_lists: bool = False,
    has_dictation: bool = True,
) -> tuple[BuiltNetwork, dict[str, list[Pronunciation]], list[str]]:
    """Return a grammar's network, its words' pronunciations, and the words that were guessed.

    One odd name must not cost a user the whole list, so entries that cannot be said are left out.
    """
    for document in grammar.documents:
        if is_in_library(document.file):
            _require_english(
                f"builtin:{Path(document.file).stem}", lexicon, grammar.documents[0].file
            )
    embedded = (item for document in grammar.documents for item in document.pronunciations.items())
    lexicon = lexicon.beneath_users([Dictionary(Path(file), text) for file, text in embedded])
    lists = dict(options.lists)
    omitted: list[str] = []

    def keep_entries(sayable: Callable[[str], bool]) -> None:
        for name, entries in lists.items():
            kept = {entry: sayable(entry.text) for entry in entries}
            omitted.extend(entry.text for entry, stays in kept.items() if not stays)
            lists[name] = tuple(entry for entry, stays in kept.items() if stays)

    def words_of(text: str) -> set[str]:
        parts = (part for token in text.split() for part in lexicon.parts(token))
        return {word for part in parts for reading in part for word in reading}

    keep_entries(lambda text: max(map(len, text.split())) <= MAX_TOKEN_CHARACTERS)
    keep_entries(lambda text: text[0].isalpha() or bool(words_of(text)))
    language = lexicon.language or ENGLISH
    build = functools.partial(
        build_network,
        grammar,
        lexicon,
        options.max_depth,
        lists,
        language,
        calls_lists=calls_lists,
        has_dictation=has_dictation,
    )
    built = build()
    is_hassil = any(document.format == "hassil" for document in grammar.documents)
    may_omit = (bool(lists) or is_hassil) and not options.strict
    pronunciations, guessed = lexicon.pronounce(built.origins, options.strict, may_omit)
    if unknown := built.origins.keys() - pronunciations.keys():
        keep_entries(lambda text: unknown.isdisjoint(words_of(text)))
        unsayable = {built.origins[word].written for word in unknown} if is_hassil else set()
        omitted += sorted(unsayable)
        built = build(left_out=unsayable)
        pronunciations, guessed = lexicon.pronounce(built.origins)
    if omitted:
        message = f"no pronunciation for the entries {listing([*map(shorten, omitted)])}"
        if options.strict:
            raise FstAsrError(message, grammar.documents[0].file)
        built.warnings.append(f"{grammar.documents[0].file}: {message}, so they are left out")
    return built, pronunciations, guessed


def _template(packed_grammar: object, options: CompileOptions, lexicon: Lexicon) -> Template:
    """Pack the sources and settings that are needed to compile lists, classes and favoured phrases."""
    settings = {name: getattr(options, name) for name in ("max_depth", "strict", "bundle")}
    settings["g2p"] = options.g2p and str(options.g2p.absolute())
    dictionaries = [(str(user.path), user.text) for user in reversed(lexicon.users)]
    return Template(pack_json(packed_grammar), pack_json(dictionaries), {}, settings)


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
        _require_english("builtin:en-us", lexicon, None)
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
    warnings = _lexicon_warnings(lexicon, guessed, origins)
    if omitted := [key for key in origins if key not in pronunciations]:
        warnings.append(
            f"{source}: left out, with no pronunciation: {describe_unknown(omitted, origins)}"
        )
    words, written = list(pronunciations), [origins[key].written for key in pronunciations]
    words, written = words + classes, written + classes
    lists: dict[str, Entries] = {name: () for word in classes if (name := called_name(word, LIST))}
    template = _template({}, options, lexicon)
    template = dataclasses.replace(
        template, lists=lists, settings=template.settings | {"calls_lists": True}
    )
    numbers: list[int | None] = [tokens[key] for key in words]
    weights = _weights(lexicon.model, options)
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
    readings = _readings(options.readings, model.words, options.reading_check, acoustic)
    pronunciations = {
        f"{character}/{kana}": [
            Pronunciation(way, cost) for way in acoustic.units.spell_reading(kana)
        ]
        for (character, kana), cost in readings.costs.items()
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
        _weights(acoustic, options),
        pronunciations,
        [],
        [],
        files,
        started,
    )


def _readings(path: Path, units: Sequence[str], check: bool, model: AcousticModel) -> Readings:
    """Return the readings of these characters, or raise `FstAsrError` if the model is not Japanese."""
    if not model.units.spell_reading("カ"):
        raise FstAsrError(f"--readings needs a model of Japanese, and {model.name} is not one")
    return character_readings(path, units, check)


def _grammars_readings(
    grammar: LinkedGrammar, options: CompileOptions, model: AcousticModel
) -> Dictionary:
    """Return a dictionary that gives each character of a grammar all of its readings."""
    assert options.readings is not None
    units = build_network(grammar, max_depth=options.max_depth, lists=options.lists).network.tokens
    costs = _readings(options.readings, units, False, model).costs
    lines = (f"{unit} {math.exp(-cost):.6f} {kana}\n" for (unit, kana), cost in costs.items())
    return Dictionary(options.readings, "".join(lines))


def _require_english(name: str, lexicon: Lexicon, where: str | None) -> None:
    """Raise `FstAsrError` if the English built-in `name` is used with a model of another language."""
    if lexicon.language not in (ENGLISH, None):
        message = (
            f"{name} is English, but the language of {lexicon.model.name} is {lexicon.language}"
        )
        where = None if where and is_in_library(where) else where
        raise FstAsrError(
            f"{message}; write it in that language, where digits are read as words", where
        )


def _lexicon_warnings(
    lexicon: Lexicon, guessed: list[str], origins: dict[str, Origin]
) -> list[str]:
    """Return warnings of guessed words, an unknown language, and empty or faulty dictionaries."""
    warnings = [describe_guesses(guessed, origins)] if guessed else []
    numbered = (o for o in origins.values() if any(map(str.isdigit, o.written)))
    if lexicon.language is None and (first := next(numbered, None)):
        message = f"{first.where}: the model's language is unknown, so numbers are read in English"
        warnings.append(f"{message}; put its code into a language.txt in the model's folder")
    warnings += [f"{user.path}: has no entries" for user in lexicon.users if not len(user)]
    if faults := lexicon.faults:
        warnings.append(f"{faults[0]} ({len(faults)} such entries, none of them used here)")
    return warnings


def _weights(model: AcousticModel, options: CompileOptions) -> Weights:
    """Return the model's tuned weights, with those that the options override."""
    tuned = model.tuning
    weights = Weights(tuned.language_scale, tuned.word_cost, tuned.pause_cost, tuned.garbage_cost)
    if options.lm_weight is not None:
        weights = dataclasses.replace(weights, language_scale=options.lm_weight)
    if options.word_penalty is not None:
        weights = dataclasses.replace(weights, word_cost=options.word_penalty)
    if not (
        _MIN_LM_WEIGHT <= weights.language_scale <= _MAX_LM_WEIGHT
        and abs(weights.word_cost) <= _MAX_WORD_PENALTY
    ):
        raise FstAsrError(
            "--lm-weight must be from 0.01 to 100, and --word-penalty within 1000 of 0"
        )
    return weights
