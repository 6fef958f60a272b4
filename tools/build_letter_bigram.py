"""Rebuild grammars/shared/letter_bigram.net from the words and names of the CMU dictionary."""

import argparse
import itertools
import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator

from fst_asr.acoustic.loading import english_dictionary
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.runtime.paths import data_folder

LETTERS, START = string.ascii_lowercase, "start"
UNIFORM_SHARE = 0.3  # of each probability, so that a code of random letters is still recognised
STOP = 0.2  # the probability that a letter is the last of its run
EXAMPLE = 0.04  # and that an example follows it, as in "s as in Sam"
HEAD = """\
# A run of letters, each as likely as it is after the one before in the CMU dictionary.
# tools/build_letter_bigram.py writes this file.
network letter_bigram
start start
final end"""


def bigram(words: Iterable[str], uniform_share: float) -> dict[tuple[str, str], float]:
    """Return P(letter | the letter before, or START), interpolated with the uniform distribution."""
    pairs = Counter(pair for word in words for pair in itertools.pairwise([START, *word]))
    found = {}
    for before in (START, *LETTERS):
        total = sum(pairs[before, letter] for letter in LETTERS)
        for letter in LETTERS:
            seen = pairs[before, letter] / total if total else 1 / len(LETTERS)
            found[before, letter] = (1 - uniform_share) * seen + uniform_share / len(LETTERS)
    return found


def network_lines(uniform_share: float = UNIFORM_SHARE) -> Iterator[str]:
    """Yield the lines of a syntax network that has a node for each letter."""
    words = (word for word in Dictionary(english_dictionary()) if re.fullmatch("[a-z]{2,}", word))
    yield from HEAD.splitlines()
    for (before, letter), probability in bigram(words, uniform_share).items():
        going_on = 1.0 if before == START else 1 - STOP - EXAMPLE
        yield f"{before} {letter} word {letter} {going_on * probability:.3g}"
    for letter in LETTERS:
        yield f"{letter} {letter} sub builtin:shared/letters#after_{letter} {EXAMPLE}"
        yield f"{letter} end null {STOP}"


def main() -> None:
    """Write the network into the library."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uniform-share", type=float, default=UNIFORM_SHARE, help="from 0 to 1")
    lines = network_lines(parser.parse_args().uniform_share)
    path = data_folder("grammars") / "shared" / "letter_bigram.net"
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


if __name__ == "__main__":
    main()
