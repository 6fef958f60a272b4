"""Train the English network from the corpora in their usual layouts. Needs the `dev` extra.

Each stage aligns the data with the model before it, and goes on from its weights. A stopped run
resumes when the command is given again. Then `tools/calibrate.py` fits the last model's confidence,
and it is copied to fst_asr/data/en-us.model.
"""

import argparse
import logging
import random
from pathlib import Path

import corpora
import training_corpora as readers

import fst_asr

STAGE_HOURS = (30, 230, 130)
# The Gaussians align slowly, so the first stage has only these shares of the corpora.
CORPORA = {
    "librispeech": (readers.librispeech, 0.55, "a folder with train-clean-5, dev-clean or more"),
    "speechocean": (readers.speechocean, 0.6, "speechocean762"),
    "arctic": (readers.arctic, 0.05, "CMU Arctic, a folder for each speaker"),
    "common-voice": (
        readers.common_voice,
        0.5,
        "an English release of Common Voice; repeat it for more",
    ),
    "data": (readers.kaldi, 0.0, "any other data directory"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the stages")
    for name, (_, _, what) in CORPORA.items():
        parser.add_argument(f"--{name}", type=Path, action="append", default=[], help=what)
    parser.add_argument("--esc", type=Path, required=True, help="ESC-10")
    parser.add_argument("--noise", type=Path, action="append", default=[], help="a folder of more")
    given = parser.parse_args()
    logging.basicConfig(level="INFO", format="%(message)s")

    parts = [(0.8, list(readers.an4(corpora.CORPORA / "an4" / "train")))]
    for name, (read, share, _) in CORPORA.items():
        parts += [(share, list(read(folder))) for folder in getattr(given, name.replace("-", "_"))]
    chooser, some, whole = random.Random(0), given.work / "some", given.work / "all"
    readers.write_directory(
        some, [e for share, own in parts for e in own if chooser.random() < share]
    )
    readers.write_directory(whole, [entry for _, own in parts for entry in own])

    model, noises = "builtin:en-us-gmm", [*readers.esc_noises(given.esc), *given.noise]
    for number, hours in enumerate(STAGE_HOURS, 1):
        if not (output := given.work / f"stage-{number}.model").exists():
            data = some if number == 1 else whole
            fst_asr.train(data, output, kind="neural", model=model, hours=hours, noises=noises)
        model = output
    print(model)


if __name__ == "__main__":
    main()
