"""`Grammar`: what may be said, as an object that can be tried on text before any audio."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.decoding.result import Alternative, Parse
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.grammar.linking import link
from fst_asr.grammar.lint import Fault
from fst_asr.grammar.lists import ListSource, check_names, entries_of, list_expansion
from fst_asr.grammar.nearest import nearest_sentences
from fst_asr.grammar.network import Network
from fst_asr.grammar.parsing import Mismatch, parse_sentence
from fst_asr.grammar.readers.detection import parse_document
from fst_asr.grammar.sampling import Language, Walker, allowed_sentences
from fst_asr.grammar.semantics.meaning import interpret
from fst_asr.grammar.tree import PHRASES, LinkedGrammar, single_rule
from fst_asr.graph.options import CompileOptions, FileName, file_name
from fst_asr.graph.sources import (
    Parsed,
    Source,
    is_compiled,
    is_home_assistant,
    open_language_model,
    open_network,
    parse_source,
    source_file,
    with_entries,
)
from fst_asr.graph.view.outline import Outline
from fst_asr.io.input_files import note_inputs, recording_inputs
from fst_asr.io.storage import atomic_file
from fst_asr.io.textfile import MAX_FILE_BYTES, decode_text
from fst_asr.lm.arpa import DATA_LINE, read_arpa
from fst_asr.lm.files import is_language_model

_TEXT, _PHRASES = "<text>", "<phrases>"
_MAX_NEAREST = 100


class Grammar:
    """A grammar file of any format, `builtin:NAME`, an n-gram model or a compiled graph.

    A grammar is read at once, so later edits of its file do not change this object. Nothing but
    `check` needs an acoustic model or pynini. `strict` refuses the slips that otherwise get a warning.
    """

    def __init__(
        self,
        source: FileName,
        *,
        rules: str | Iterable[str] = (),
        max_depth: int | None = None,
        lists: Mapping[str, ListSource] | None = None,
        home: FileName | None = None,
        sentences: FileName | Iterable[FileName] = (),
        strict: bool = False,
    ) -> None:
        options = CompileOptions.of(rules=rules, max_depth=max_depth, lists=lists)
        own: Source = source if isinstance(source, Parsed) else file_name("source", source)
        reading = CompileOptions.of(
            rules=options.rules, strict=strict, home=home, sentences=sentences, lists=options.lists
        )
        is_plain = isinstance(own, Parsed) or is_home_assistant(own)
        with recording_inputs() as self._inputs:
            if not is_plain and (is_compiled(own) or is_language_model(source_file(source))):
                options = with_entries(options)
            else:
                reading = with_entries(reading)
                options = dataclasses.replace(options, lists=reading.lists)
                own = parse_source(own, reading)
                if isinstance(own.content, LinkedGrammar):
                    check_names(options.lists, own.content.lists, own.name)
                    options = dataclasses.replace(options, rules=())
        self._source, self._options = own, options

    @classmethod
    def from_text(
        cls,
        text: str | bytes,
        *,
        rules: str | Iterable[str] = (),
        max_depth: int | None = None,
        lists: Mapping[str, ListSource] | None = None,
    ) -> "Grammar":
        """Read what a file would hold. Files that it refers to are looked for in the working folder."""
        if len(expect("text", text, str | bytes, "a string")) > MAX_FILE_BYTES:
            raise FstAsrError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MB", _TEXT)
        text = decode_text(text.encode(errors="replace") if isinstance(text, str) else text, _TEXT)
        if DATA_LINE.search(text):
            parsed = Parsed(_TEXT, read_arpa(text, _TEXT), text)
        else:
            names = CompileOptions.of(rules=rules).rules
            parsed = Parsed(_TEXT, link(parse_document(text, _TEXT), names))
        return cls(parsed, rules=rules, max_depth=max_depth, lists=lists)  # type: ignore[arg-type]

    @classmethod
    def from_phrases(cls, phrases: ListSource) -> "Grammar":
        """Make a grammar of equally likely phrases. They are plain text, as a list's entries are."""
        if not (entries := entries_of(_PHRASES, phrases)):
            raise FstAsrError("a grammar needs at least one phrase")
        document = single_rule(_PHRASES, "phrase list", PHRASES, list_expansion(_PHRASES, entries))
        return cls(Parsed(_PHRASES, link(document)))  # type: ignore[arg-type]

    def parse(self, text: str) -> Parse:
        """Match a text, typed as the grammar writes it or as it is said: `ok` or `rejected`.

        The status is `error` if one of its scripts fails. Words that several entries of a list
        share are rejected as `ambiguous`, with the other entries as `alternatives`. A sentence
        that a script rules out with `SWI_disallow` is rejected as `disallowed`.
        """
        found = parse_sentence(self._network, expect("text", text, str, "a string"))
        if isinstance(found, Mismatch):
            matched, rest = " ".join(found.matched), " ".join(found.rest)
            return Parse(
                status="rejected", text=text, matched=matched, rest=rest, expected=found.expected
            )
        if found.error:
            fields: dict[str, Any] = found.to_dict() | {"error": found.error}
            return Parse(status="error", reason="script_failed", matched=text, **fields)
        if not found.is_allowed:
            return Parse(status="rejected", reason="disallowed", matched=text, **found.to_dict())
        if found.ties:
            return Parse(
                status="rejected",
                reason="ambiguous",
                confidence=(share := round(1 / (1 + len(found.ties)), 3)),
                alternatives=[
                    Alternative(score=0.0, confidence=share, **tie.to_dict()) for tie in found.ties
                ],
                matched=text,
                **found.to_dict(),
            )
        return Parse(
            status="ok", confidence=1.0, matched=text, tree=found.tree(), **found.to_dict()
        )

    def nearest(self, text: str, count: int = 3) -> list[str]:
        """Return up to `count` sentences that the fewest edits of words make of a text, nearest first.

        A word that is spelt nearly alike is a smaller edit than another. A text of over 40 words has none.
        """
        if not 0 <= expect("count", count, int, "a whole number") <= _MAX_NEAREST:
            raise FstAsrError(f"count must be from 0 to {_MAX_NEAREST}, not {count}")
        return nearest_sentences(self._network, expect("text", text, str, "a string"), count)

    def sample(self, count: int = 10, *, seed: int | None = None) -> list[str]:
        """Return sentences at random, each as likely as the grammar makes it."""
        if expect("count", count, int, "a whole number") < 0:
            raise FstAsrError(f"count must be 0 or more, not {count}")
        return list(itertools.islice(self.sentences(at_random=True, seed=seed), count))

    def sentences(self, *, at_random: bool = False, seed: int | None = None) -> Iterator[str]:
        """Yield each allowed sentence once, shortest first; or at random, without end."""
        expect("seed", seed, int | None, "a whole number")
        network = self._network
        if not len(network.arcs):
            raise FstAsrError("the grammar has no sentence; see `fst-asr check`", self._name)
        if not at_random:
            return allowed_sentences(network, Language(network), self._name)
        if model := open_language_model(self._source):
            random = np.random.default_rng(None if seed is None else abs(seed))
            return (" ".join(model.sample(random)) for _ in itertools.count())
        walker = Walker(network, seed)
        drawn = (interpret(network, walker.likely(), scripts=False).text for _ in itertools.count())
        return allowed_sentences(network, drawn, self._name)

    def count(self) -> int | None:
        """Return how many sentences there are, disallowed ones too, or None if they have no end."""
        return Language(self._network).count() if len(self._network.arcs) else 0

    def check(
        self,
        *,
        model: FileName | None = None,
        lexicons: FileName | Iterable[FileName] = (),
        g2p: FileName | None = None,
        readings: FileName | None = None,
        strict: bool = False,
    ) -> list[Fault]:
        """Find unused rules, guessed words, and sentences that sound alike but differ in meaning."""
        from fst_asr.acoustic.loading import download_typed_model

        given = CompileOptions.of(
            model=model, lexicons=lexicons, g2p=g2p, readings=readings, strict=strict
        )
        download_typed_model(model)
        return faults_of(self, given)

    def draw(
        self,
        output: FileName | None = None,
        *,
        text: str | None = None,
        format: str | None = None,
        max_nodes: int = 400,
        unfold: bool = False,
    ) -> bytes:
        """Return a picture of the rules, with the path of `text` in red. It is also written to `output`.

        The format is dot, svg, png, pdf or html: by default the output's suffix, or else dot. A text
        that is no sentence is drawn as far as it matches. The library's rules are boxes unless you `unfold` them.
        """
        from fst_asr.graph.view.drawing import picture, picture_format
        from fst_asr.graph.view.neighbourhoods import View
        from fst_asr.graph.view.rule_views import RuleViews

        path = None if output is None else Path(file_name("output", output))
        format = picture_format(format, path)
        with recording_inputs(self._inputs):
            check_output(path, FileKind.RESULTS)
        expect("text", text, str | None, "a string")
        view = View(None, text, expect("max_nodes", max_nodes, int, "a whole number"), not unfold)
        for warning in (outline := outline_of(self)).warnings:
            log.warning("%s", warning)
        drawn = picture(RuleViews(outline), view, format, Path(self._name).name)
        if path:
            with atomic_file(path) as file:
                file.write(drawn)
        return drawn

    def __repr__(self) -> str:
        return f"Grammar({self._name!r})"

    @property
    def _name(self) -> str:
        return self._source.name if isinstance(self._source, Parsed) else os.fspath(self._source)

    @functools.cached_property
    def _network(self) -> Network:
        return open_network(self._source, self._options)

    def _with(self, options: CompileOptions) -> tuple[Source, CompileOptions]:
        own = self._options
        return self._source, dataclasses.replace(
            options,
            rules=options.rules or own.rules,
            max_depth=own.max_depth if options.max_depth is None else options.max_depth,
            lists={**own.lists, **options.lists},
        )


def source_of(given: FileName | Grammar, options: CompileOptions) -> tuple[Source, CompileOptions]:
    """Return what to compile, and how. Options that are given prevail over a `Grammar`'s own."""
    if isinstance(given, Grammar):
        note_inputs(given._inputs)  # noqa: SLF001
        return given._with(options)  # noqa: SLF001
    return expect("source", given, str | os.PathLike, "a file name or a Grammar"), options


def outline_of(grammar: Grammar) -> Outline:
    """Return a grammar's network with the places of its arcs, for the package's own views."""
    return Outline.of_source(*source_of(grammar, CompileOptions()))


def faults_of(
    grammar: Grammar, options: CompileOptions, compares: Callable[[], bool] = lambda: True
) -> list[Fault]:
    """Return what `Grammar.check` finds, but stop comparing sentences once `compares` is false."""
    from fst_asr.graph.checking import check_source

    source, options = source_of(grammar, options)
    parsed = parse_source(source, options) if isinstance(source, Parsed) else source
    return list(check_source(parsed, options, compares))
