"""What the XML and ABNF forms of W3C SRGS 1.0 have in common."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.builtin import BUILTIN, builtin_file
from fst_asr.grammar.readers.pronunciations import Spoken, as_dictionary, read_pls
from fst_asr.grammar.tree import Document, Expansion

_DTMF_NAMES = {"star": "*", "pound": "#"}


class SrgsBuilder:
    """Collects the declarations and rules of one document."""

    def __init__(self, file: str, format: str) -> None:
        self.document = Document(file, format)
        self._declared: dict[str, tuple[str, Position]] = {}
        self._header: list[str] = []
        self._spoken: list[Spoken] = []

    def declare(self, name: str, value: str, where: Position) -> None:
        """One of: language, mode, root, tag-format, base, meta base."""
        if name in self._declared:
            raise FstAsrError(f"{name} is declared twice; keep one", where)
        self._declared[name] = value, where
        if name == "mode":
            if value.lower() not in ("voice", "dtmf"):
                raise FstAsrError(f"the mode must be voice or dtmf, not {shorten(value)}", where)
            self.document.dtmf = value.lower() == "dtmf"

    def warn(self, message: str, where: Position) -> None:
        self.document.warnings.append(f"{where}: {message}")

    def lexicon(self, uri: str, where: Position) -> None:
        """A PLS file. One that cannot be used costs only its pronunciations."""
        try:
            path = self._local_file(uri, where)
            self.document.pronunciations[str(path)] = read_pls(path, self.document.warnings)
            self.document.other_files.append(path)
        except FstAsrError as error:
            self.warn(f"the lexicon is not used: {error}", where)

    def pronounce(self, word: str, sounds: str, alphabet: str, where: Position) -> None:
        self._spoken.append(Spoken(word, sounds, alphabet, where))

    def header_tag(self, text: str) -> None:
        self._header.append(text)

    def add_rule(self, name: str, body: Expansion, public: bool, where: Position) -> None:
        self.document.add(tree.Rule(name, body, public, where))

    def token(self, text: str, where: Position) -> Expansion:
        if not text.strip():
            self.document.slip("a token is empty", where)
            return tree.NULL
        if not self.document.dtmf:
            return tree.words(text, where)
        keys = "".join(_DTMF_NAMES.get(word.lower(), word) for word in text.split())
        if not re.fullmatch(r"[0-9A-Da-d*#]+", keys):
            raise FstAsrError(f"{shorten(text)} is not a DTMF key (0-9, A-D, * or #)", where)
        return tree.sequence([tree.Token(key, where) for key in keys])

    def sequence(self, items: Sequence[Expansion]) -> Expansion:
        """Tags stand alone in SRGS. One that names a slot covers the item before it, as in JSGF."""
        joined: list[Expansion] = []
        for item in items:
            alone = isinstance(item, tree.Tagged) and item.item is tree.NULL
            if alone and joined and not self._value("tag-format"):
                assert isinstance(item, tree.Tagged)
                item = tree.Tagged(joined.pop(), item.text, item.where)
            joined.append(item)
        return tree.sequence(joined)

    def repeat(self, item: Expansion, times: str, chance: str | None, where: Position) -> Expansion:
        if not (match := re.fullmatch(r"\s*([0-9]{1,18})\s*(-\s*([0-9]{1,18})?)?\s*", times)):
            raise FstAsrError(f"a repeat is written 3, 0-1 or 2-, not {shorten(times)}", where)
        least = int(match[1])
        most = int(match[3]) if match[3] else None if match[2] else least
        if most is not None and most < least:
            raise FstAsrError(f"the repeat {times} ends before it starts", where)
        if max(least, most or 0) > tree.MAX_REPEAT:
            message = f"the repeat {times} is above the limit of {tree.MAX_REPEAT}"
            raise FstAsrError(f"{message}; write {min(least, 1)}- for any number of times", where)
        probability = 0.5 if chance is None else tree.number(chance, "probability", where, most=1)
        return tree.Repeat(item, least, most, probability)

    def reference(self, uri: str, media_type: str | None, where: Position) -> Expansion:
        """A rule of this document, of a local file or of the library. Never of the network."""
        address, _, name = uri.strip().partition("#")
        if not address and name in tree.SPECIAL_RULES:
            self.document.slip(f'#{name} is read as special="{name}"', where)
            return tree.SPECIAL_RULES[name]
        if not address:
            return tree.Reference(name, where)
        if tree.names_part(address):
            return tree.Reference(address, where)
        if address.lower().startswith(BUILTIN):
            return tree.Reference(name or None, where, builtin_file(address, where))
        if address.lower().startswith("grammar:dictation"):
            return tree.Dictated(is_wildcard=True)
        return tree.Reference(name or None, where, self._local_file(address, where), media_type)

    def finish(self) -> Document:
        document = self.document
        if "root" in self._declared:
            root, where = self._declared["root"]
            alike = [name for name in document.rules if name.lower() == root.strip("#$ ").lower()]
            document.root = root if root in document.rules else next(iter(alike), None)
            if document.root is None and not any(rule.public for rule in document.rules.values()):
                raise FstAsrError(f"the root rule <{root}> is not defined", where)
            if document.root != root:
                taken = f"<{document.root}> is" if document.root else "the public rules are"
                document.slip(f"the root rule <{root}> is not defined, so {taken} taken", where)
        if not document.dtmf and "language" not in self._declared:
            document.slip(
                "no language is declared, which SRGS requires", Position(document.file, 1)
            )
        tag_format = self._value("tag-format") or self._evident_format()
        for rule in document.rules.values():
            rule.tag_format, rule.header = tag_format, "\n;".join(self._header)
        if self._spoken:
            document.pronunciations[document.file] = as_dictionary(self._spoken, document.warnings)
        return document

    def _evident_format(self) -> str | None:
        nodes = (node for rule in self.document.rules.values() for node, _ in tree.walk(rule.body))
        if any(isinstance(node, tree.Tagged) and "SWI_" in node.text for node in nodes):
            return "swi-semantics/1.0"
        return None

    def _local_file(self, address: str, where: Position) -> Path:
        try:
            base = self._value("base") or self._value("meta base") or ""
            here = Path(self.document.file).absolute().as_uri()
            parts = urlsplit(urljoin(urljoin(here, base), address.replace("\\", "/")))
        except ValueError:
            raise FstAsrError(f"{shorten(address)} is not a valid reference", where) from None
        is_local = parts.netloc in ("", "localhost") and parts.path[:2] != "//"
        if parts.scheme != "file" or not is_local:
            message = f"{shorten(parts.geturl(), 80)} is not a local file, and nothing is fetched"
            raise FstAsrError(f"{message}; save it beside this grammar and refer to that", where)
        return Path(unquote(parts.path))

    def _value(self, name: str) -> str | None:
        return self._declared[name][0] if name in self._declared else None
