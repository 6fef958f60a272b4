"""Rebuild fst_asr/data/en-us.g2p from the CMU dictionary, or with --evaluate measure the method."""

import argparse
import re
import tempfile
import zlib
from pathlib import Path

from fst_asr.acoustic.loading import english_dictionary
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lexicon.g2p import load_g2p
from fst_asr.lm.graphones import train_g2p
from fst_asr.runtime.paths import WEIGHTS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluate", action="store_true", help="hold a tenth of the words out")
    evaluate = parser.parse_args().evaluate
    dictionary = Dictionary(english_dictionary())
    words = {
        word: [way.phones for way in dictionary.pronunciations(word)]
        for word in dictionary
        if re.fullmatch("[a-z']+", word)
    }
    held_out = {word for word in words if evaluate and zlib.crc32(word.encode()) % 10 == 0}
    model = train_g2p([(w, way) for w, ways in words.items() if w not in held_out for way in ways])
    with tempfile.TemporaryDirectory() as folder:
        path = (Path(folder) if evaluate else WEIGHTS) / "en-us.g2p"
        model.save(path)
        print(f"{path.stat().st_size / 1e6:.2f} MB from {len(words) - len(held_out)} words")
        if evaluate:
            stored = load_g2p(path)
            wrong = sum(stored.pronounce(word)[0][0] not in words[word] for word in held_out)
            print(f"{100 * wrong / len(held_out):.1f}% of {len(held_out)} held-out words wrong")


if __name__ == "__main__":
    main()
