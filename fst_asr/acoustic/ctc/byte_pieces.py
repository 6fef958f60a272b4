"""Tokens that stand for the bytes of UTF-8 text and not for its characters.

Byte-level BPE writes every byte as one printable character, in GPT-2's alphabet or in icefall's.
SentencePiece's byte fallback keeps ordinary pieces, and has a token such as `<0xE4>` for each byte
of any other character. Whatever the scheme, a unit's name has `<0xE4>` for a byte beyond ASCII.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

WORD_START = "▁"
BYTE_TOKEN = re.compile(r"<0x[0-9A-F]{2}>")
# icefall trains with each of these characters as a word of its own: Hangul, kana, Han and their kin.
_CJK = re.compile(
    "([\u1100-\u11ff\u2e80-\ua4cf\ua840-\ud7af\uf900-\ufaff\ufe30-\ufe4f\uff65-\uffdc"
    "\U00020000-\U0002ffff])"
)


def _alphabet(kept: Sequence[int], spare: Sequence[int]) -> str:
    """List the character of each byte. Bytes that are not `kept` take the `spare` codes in order."""
    others = iter(spare)
    return "".join(chr(byte if byte in kept else next(others)) for byte in range(256))


class ByteLevel(NamedTuple):
    """A way to write bytes as characters, from which word pieces are then learnt."""

    characters: str  # by byte
    splits_cjk: bool

    def unit_name(self, token: str) -> str:
        """Name the bytes of a token, with WORD_START for a space."""
        found = ((self.characters.find(own), own) for own in token)
        return "".join(own if byte < 0 else _byte_name(byte) for byte, own in found)

    def spaced(self, word: str) -> str:
        """Put spaces into a word where the model's training text has them."""
        return " ".join(filter(None, _CJK.split(word))) if self.splits_cjk else word

    def letters(self, word: str) -> list[str]:
        """Name each byte of a word, so that any run of them is the name of a possible unit."""
        return [_byte_name(byte) for byte in self.spaced(word).encode(errors="replace")]

    def encode(self, word: str) -> str:
        """Write a word as the model's tokenizer expects it."""
        data = self.spaced(word).encode(errors="replace")
        return "".join(self.characters[byte] for byte in data)


# Bytes that are visible characters in Latin-1 stay as they are.
GPT2 = ByteLevel(
    _alphabet([*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)], range(0x100, 0x200)),
    splits_cjk=False,
)
# Only ASCII stays, and characters that SentencePiece's normalisation would change are passed over.
ICEFALL = ByteLevel(
    _alphabet(
        range(0x20, 0x7F),
        [code for code in range(0x100, 0x200) if unicodedata.is_normalized("NFKC", chr(code))],
    ),
    splits_cjk=True,
)


def byte_level_of(pieces: Sequence[str]) -> ByteLevel | None:
    """Tell from a model's pieces, without its special tokens, whether they are byte-level BPE.

    Both alphabets hold real letters, so each is known by something that no language would have.
    """
    used = set("".join(pieces))
    space = GPT2.characters[ord(" ")]
    if used <= set(GPT2.characters) and any(p[0] == space and len(p) > 1 for p in pieces):
        return GPT2
    # The lead bytes of most scripts, and of all CJK characters, fall into Latin Extended-B.
    if used <= {*ICEFALL.characters, WORD_START} and any("\u0180" <= c <= "\u024f" for c in used):
        return ICEFALL
    return None


def fallback_tokens(character: str) -> list[str]:
    """List the byte-fallback tokens that stand for a character with no piece of its own."""
    return [f"<0x{byte:02X}>" for byte in character.encode(errors="replace")]


def bytes_of(name: str) -> bytes:
    """Return the UTF-8 text that a unit's name stands for, which may be a part of a character."""
    parts = re.split(f"({BYTE_TOKEN.pattern})", name.replace(WORD_START, " "))
    return b"".join(
        bytes.fromhex(part[3:-1]) if BYTE_TOKEN.fullmatch(part) else part.encode(errors="replace")
        for part in parts
    )


def is_letter(character: str) -> bool:
    """Tell whether a character is a letter or a mark on one. Digits and symbols are said as words."""
    return unicodedata.category(character)[0] in "LM"


def _byte_name(byte: int) -> str:
    if byte == ord(" "):
        return WORD_START
    return chr(byte).lower() if ord(" ") < byte < 0x7F else f"<0x{byte:02X}>"
