"""A task: what may be said, with a pronunciation for each of its words."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, listing, shorten
from fst_asr.grammar.building import MAX_TOKEN_CHARACTERS, BuiltNetwork, build_network
from fst_asr.grammar.builtin import is_in_library
from fst_asr.grammar.calls import calls_of
from fst_asr.grammar.matching import Matcher
from fst_asr.grammar.network import Network
from fst_asr.grammar.packing import pack_grammar
from fst_asr.grammar.tree import DICTATION, LM, LinkedGrammar
from fst_asr.graph.dictation import Dictation
from fst_asr.graph.junctures import Neighbours
from fst_asr.graph.lexicons import lexicon_of, open_lexicon
from fst_asr.graph.options import CompileOptions, writes_lists_in
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io.storage import pack_json
from fst_asr.lexicon.dictionary import Dictionary, Pronunciation
from fst_asr.lexicon.fillers import Fillers, fillers_of
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.lexicon.lexicon import Lexicon, Origin, describe_guesses
from fst_asr.lm.kanji import Readings, character_readings
from fst_asr.runtime.collector import without_collection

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
    lexicon = lexicon or open_lexicon(options)
    used = {name: entries for name, entries in options.lists.items() if name in grammar.lists}
    given = options = dataclasses.replace(options, lists=used)
    unread: list[str] = []
    if options.readings:
        readings, unread = _grammars_readings(grammar, options, lexicon.model)
        lexicon = lexicon_of(lexicon.model, [readings, *reversed(lexicon.users)], options.g2p)
    if calls_lists := calls_lists and bool(grammar.lists) and not writes_lists_in(options):
        options = dataclasses.replace(options, lists={})
    has_dictation = DICTATION in options.lms or lexicon.language == ENGLISH
    if template:  # a stored graph keeps the wildcards that it was compiled with
        has_dictation = template.settings.get("has_dictation", False)
    built, pronunciations, guessed = pronounced_network(
        grammar, options, lexicon, calls_lists, has_dictation
    )
    if grammar.lists:
        template = template or template_of(pack_grammar(grammar), options, lexicon)
        lists = {name: options.lists.get(name, ()) for name in grammar.lists}
        settings = template.settings | {"calls_lists": calls_lists, "has_dictation": has_dictation}
        template = dataclasses.replace(template, lists=lists, settings=settings)
    has_text = bool(calls_of(built.network, LM))
    if has_text and options.bundle:
        raise FstAsrError("a grammar with free text cannot be bundled", main.file)
    fillers = Fillers()
    if allows_fillers and built.network.words:
        fillers = fillers_of(
            lexicon, functools.partial(_is_sentence, built.network), options.fillers
        )
    # Hesitations take the place of the noises, which did no better and would enlarge every pause.
    weights = dataclasses.replace(
        weights_of(lexicon.model, options), fillers=fillers, noises=not fillers.hesitations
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
        built.warnings + unread + lexicon_warnings(lexicon, guessed, built.origins),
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
            require_english(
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
        unsayable: set[str] = set()
        if is_hassil:
            unsayable.update(built.origins[word].written for word in unknown)
            unsayable.update(t for t in built.network.tokens if not unknown.isdisjoint(words_of(t)))
        omitted += sorted(unsayable)
        built = build(left_out=unsayable)
        pronunciations, guessed = lexicon.pronounce(built.origins)
    if omitted:
        message = f"no pronunciation for the entries {listing([*map(shorten, omitted)])}"
        if options.strict:
            raise FstAsrError(message, grammar.documents[0].file)
        built.warnings.append(f"{grammar.documents[0].file}: {message}, so they are left out")
    return built, pronunciations, guessed


def template_of(packed_grammar: object, options: CompileOptions, lexicon: Lexicon) -> Template:
    """Pack the sources and settings that are needed to compile lists, classes and favoured phrases."""
    settings = {name: getattr(options, name) for name in ("max_depth", "strict", "bundle")}
    settings["g2p"] = options.g2p and str(options.g2p.absolute())
    dictionaries = [(str(user.path), user.text) for user in reversed(lexicon.users)]
    return Template(pack_json(packed_grammar), pack_json(dictionaries), {}, settings)


def readings_of(path: Path, units: Sequence[str], check: bool, model: AcousticModel) -> Readings:
    """Return the readings of these characters, or raise `FstAsrError` if the model is not Japanese."""
    if not model.units.spell_reading("カ"):
        raise FstAsrError(f"--readings needs a model of Japanese, and {model.name} is not one")
    return character_readings(path, units, check)


def _grammars_readings(
    grammar: LinkedGrammar, options: CompileOptions, model: AcousticModel
) -> tuple[Dictionary, list[str]]:
    """Return a dictionary that gives each character of a grammar all its readings, and any warnings."""
    assert options.readings is not None
    units = build_network(grammar, max_depth=options.max_depth, lists=options.lists).network.tokens
    costs, _, warnings = readings_of(options.readings, units, False, model)
    lines = (f"{unit} {math.exp(-cost):.6f} {kana}\n" for (unit, kana), cost in costs.items())
    return Dictionary(options.readings, "".join(lines)), warnings


def require_english(name: str, lexicon: Lexicon, where: str | None) -> None:
    """Raise `FstAsrError` if the English built-in `name` is used with a model of another language."""
    if lexicon.language not in (ENGLISH, None):
        message = (
            f"{name} is English, but the language of {lexicon.model.name} is {lexicon.language}"
        )
        where = None if where and is_in_library(where) else where
        raise FstAsrError(
            f"{message}; write it in that language, where digits are read as words", where
        )


def lexicon_warnings(lexicon: Lexicon, guessed: list[str], origins: dict[str, Origin]) -> list[str]:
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


def weights_of(model: AcousticModel, options: CompileOptions) -> Weights:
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
