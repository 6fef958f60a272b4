"""how many results change because the default's network skips still pauses"""

from unittest import mock

from measuring import table

from benchmarks.models import tasks
from fst_asr import Recognizer
from fst_asr.acoustic.neural import network_input


def run():
    rows = []
    for name, source, recordings, _ in tasks():
        recognizer = Recognizer(source)
        skipping = [recognizer.decode(*sound) for sound in recordings.values()]
        with mock.patch.object(network_input, "_find_still", nothing_is_still):
            computing = [recognizer.decode(*sound) for sound in recordings.values()]
        pairs = list(zip(skipping, computing, strict=True))
        rows.append(
            (
                name,
                len(pairs),
                sum(one.text != other.text for one, other in pairs),
                sum(one.status != other.status for one, other in pairs),
                f"{max(abs(one.confidence - other.confidence) for one, other in pairs):.3f}",
            )
        )
    table(("task", "utterances", "other words", "other status", "most change in confidence"), rows)


def nothing_is_still(_means, _quarters, still):
    still.fill(False)
