"""Following references and imports, from one grammar file to a whole `LinkedGrammar`."""

import dataclasses
import difflib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fst_asr.errors import FstAsrError, Position
from fst_asr.grammar.builtin import BUILTIN, builtin_file, is_in_library, library_names
from fst_asr.grammar.readers.detection import read_document
from fst_asr.grammar.tree import (
    DICTATION,
    LIST,
    LM,
    Dictated,
    Document,
    LinkedGrammar,
    Listed,
    Reference,
    Rule,
    is_dictation,
    names_free_text,
    references,
)
from fst_asr.io.input_files import is_input_file

MAX_FILES = 1000
_MEDIA_TYPES = {"application/srgs": "SRGS ABNF", "application/srgs+xml": "SRGS XML"}


def load_grammar(path: Path, rules: Sequence[str] = ()) -> LinkedGrammar:
    """Read a grammar and all that it refers to."""
    return link(read_document(path), rules)


def link(main: Document, rules: Sequence[str] = ()) -> LinkedGrammar:
    """`load_grammar` for a document that is already read."""
    linker = _Linker(main)
    for document in linker.documents:  # grows as files are found
        linker.link(document)
    return with_rules(LinkedGrammar(linker.documents, [], list(linker.lists)), rules)


def with_rules(grammar: LinkedGrammar, rules: Sequence[str]) -> LinkedGrammar:
    """The grammar with these rules active, or with none named its root, or else its public ones."""
    main = grammar.documents[0]
    if rules:
        active = [_defined(main, name.strip("<>$"), Position(main.file)) for name in rules]
    else:
        public = [rule for rule in main.rules.values() if rule.public]
        active = [main.rules[main.root]] if main.root else public or _unused(main)
    return dataclasses.replace(grammar, active=list(dict.fromkeys(active)))


def _unused(main: Document) -> list[Rule]:
    used = {
        own.target
        for rule in main.rules.values()
        for own in references(rule)
        if own.target is not rule
    }
    if not (unused := [rule for rule in main.rules.values() if rule not in used]):
        raise FstAsrError("has no public rule, so nothing can be said; make one public", main.file)
    main.slip(
        "no rule is public or the root, so those that no other uses are taken",
        Position(main.file, 1),
    )
    return unused


class _MissingGrammarError(FstAsrError):
    pass


class _Linker:
    def __init__(self, main: Document) -> None:
        self.documents = [main]
        self.lists: dict[str, Rule] = {}
        self._texts: dict[str, Rule] = {}
        self._by_path = {os.path.realpath(main.file): main}

    def link(self, document: Document) -> None:
        self.documents += document.embedded
        imported: dict[str, list[Rule]] = {}
        missing: list[FstAsrError] = []
        for grammar, name, where in document.imports:
            try:
                other = self._jsgf_grammar(grammar, document, where)
            except _MissingGrammarError as error:
                missing.append(error)
                continue
            public = [rule for rule in other.rules.values() if rule.public]
            for rule in public if name == "*" else [_exported(other, name, document, where)]:
                if rule not in imported.setdefault(rule.name, []):
                    imported[rule.name].append(rule)
        for rule in document.rules.values():
            for reference in references(rule):
                try:
                    reference.target = reference.target or self._resolve(
                        reference, document, imported
                    )
                except FstAsrError as error:
                    raise [*missing, error][0] from None
        document.slips += (f"{error}, or remove the import, which is not used" for error in missing)

    def _resolve(
        self, reference: Reference, document: Document, imported: dict[str, list[Rule]]
    ) -> Rule:
        name, where = reference.name or "", reference.where
        if (
            (file := reference.file)
            and not name
            and file.name in document.rules
            and not is_input_file(file)
        ):
            document.slip(f'the reference to <{file.name}> lacks its "#"', where)
            return document.rules[file.name]
        if reference.file:
            return self._external(reference, reference.file, document)
        if name in document.rules:
            return document.rules[name]
        if name.lower().startswith(LIST):
            if not (own := name[len(LIST) :]):
                raise FstAsrError(f"a list needs a name, as in {LIST}contact", where)
            return self.lists.setdefault(own, Rule(LIST + own, Listed(own), False, where))
        if names_free_text(name):
            if not (own := DICTATION if is_dictation(name) else name[len(LM) :]):
                raise FstAsrError(f"a language model needs a name, as in {LM}notes", where)
            return self._texts.setdefault(own, Rule(LM + own, Dictated(own), False, where))
        if candidates := imported.get(name):
            if len(candidates) > 1:
                files = " and ".join(rule.where.file for rule in candidates)
                raise FstAsrError(
                    f"<{name}> is imported from {files}; write <grammar.{name}>", where
                )
            return candidates[0]
        grammar, _, simple = name.rpartition(".")
        if name.startswith(BUILTIN) or grammar == "builtin":
            address, _, rule = name[len(BUILTIN) :].partition("#")
            library = self._open(builtin_file(BUILTIN + address, where), where)
            _check_mode(library, document, where)
            return _exported(library, rule or None, document, where)
        if grammar and document.format == "JSGF":
            return _exported(self._jsgf_grammar(grammar, document, where), simple, document, where)
        return _defined(document, name, where)

    def _external(self, reference: Reference, file: Path, document: Document) -> Rule:
        other, where = self._open(file, reference.where), reference.where
        if _MEDIA_TYPES.get(reference.media_type or "", other.format) != other.format:
            raise FstAsrError(f"{other.file} is {other.format}, not {reference.media_type}", where)
        _check_mode(other, document, where)
        return _exported(other, reference.name, document, where)

    def _jsgf_grammar(self, name: str, document: Document, where: Position) -> Document:
        """The grammar of a full name, or of the last part of this or an imported grammar's."""
        if name in (document.name, document.name.rpartition(".")[2]):
            return document
        name = next((i.grammar for i in document.imports if i.grammar.endswith(f".{name}")), name)
        if name.startswith(("builtin.", BUILTIN)):
            return self._open(builtin_file(BUILTIN + name[len(BUILTIN) :], where), where)
        # Beside this file, or under the root of the package tree that this file stands in.
        here = Path(document.file).parent
        root = here.joinpath(*[".."] * document.name.count("."))
        stems = (name.replace(".", "/"), name, name.rpartition(".")[2])
        for folder in (here, root):
            for file in (
                f"{stem}{suffix}" for stem in stems for suffix in (".gram", ".jsgf", ".jsg")
            ):
                if is_input_file(folder / file):
                    return self._open(folder / file, where)
        message = f"cannot find the grammar {name}; put {stems[-1]}.gram beside this file"
        raise _MissingGrammarError(message, where)

    def _open(self, path: Path, where: Position) -> Document:
        if not is_input_file(path):
            raise FstAsrError(f"refers to {str(path)!r}, which is not a file", where)
        key = os.path.realpath(path)
        if key not in self._by_path:
            if len(self.documents) >= MAX_FILES:
                raise FstAsrError(f"a grammar may be made of at most {MAX_FILES} files", where)
            self._by_path[key] = read_document(path)
            self.documents.append(document := self._by_path[key])
            if is_in_library(document.file) and document.root:
                document.rules[document.root].aliases = library_names(path)
        return self._by_path[key]


def _check_mode(other: Document, user: Document, where: Position) -> None:
    if other.dtmf != user.dtmf:
        raise FstAsrError(f"{other.file} has another mode; voice and DTMF do not mix", where)


def _exported(other: Document, name: str | None, user: Document, where: Position) -> Rule:
    if name is None:
        public = [rule for rule in other.rules.values() if rule.public]
        if other.format == "JSGF" and len(public) == 1:
            return public[0]
        if other.root is None and len(public) == 1:
            user.slip(f"{other.file} has no root rule, so its public one is taken", where)
            return public[0]
        if other.root is None:
            raise FstAsrError(f"{other.file} has no root rule; name one of its rules", where)
        return other.rules[other.root]
    rule = _defined(other, name, where)
    if not rule.public and other is not user:
        user.slip(f"<{name}> is private to {other.file}; make it public", where)
    return rule


def _defined(document: Document, name: str, where: Position) -> Rule:
    if name in document.rules:
        return document.rules[name]
    place = "" if where.file == document.file else f" in {document.file}"
    raise FstAsrError(
        f"the rule <{name}> is not defined{place}{_hint(name, document.rules)}", where
    )


def _hint(name: str, names: Iterable[str]) -> str:
    folded = {known.casefold(): known for known in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"; did you mean <{folded[close[0]]}>?" if close else "; define or import it"
