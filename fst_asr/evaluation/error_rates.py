"""Counting errors as NIST's sclite does."""

from collections.abc import Mapping
from dataclasses import dataclass

from fst_asr.evaluation.nist import IGNORED, dealt_out, nearest_reading
from fst_asr.evaluation.transcripts import Entry
from fst_asr.lexicon.spoken import word_key
from fst_asr.lm.edits import count_errors


@dataclass
class Score:
    """Errors against a reference, in words or characters, and in slots."""

    units: int = 0  # words or characters in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    sentences: int = 0  # with a reference text
    wrong_sentences: int = 0
    slot_sentences: int = 0  # with reference slots
    right_slots: int = 0
    missing: int = 0  # references without a hypothesis, which count as all deleted
    extra: int = 0  # hypotheses without a reference, which do not count

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_percent(self) -> float:
        return 100 * self.errors / max(self.units, 1)

    @property
    def right_slots_percent(self) -> float:
        return 100 * self.right_slots / max(self.slot_sentences, 1)


def compare_transcripts(
    references: Mapping[str, Entry], hypotheses: Mapping[str, Entry], characters: bool = False
) -> Score:
    """Letter case does not count."""
    total = Score(
        missing=len(references.keys() - hypotheses.keys()),
        extra=len(hypotheses.keys() - references.keys()),
    )
    for id, reference in references.items():
        hypothesis = hypotheses.get(id, Entry(""))
        if reference.slots is not None:
            total.slot_sentences += 1
            total.right_slots += hypothesis.slots == reference.slots
        for said, heard in _sentences(reference, hypothesis):
            found = word_key(heard).split()
            wanted = nearest_reading(word_key(said), found)
            if characters:
                wanted, found = list("".join(wanted)), list("".join(found))
            substitutions, deletions, insertions = count_errors(wanted, found)
            total.units += len(wanted)
            total.substitutions += substitutions
            total.deletions += deletions
            total.insertions += insertions
            total.sentences += 1
            total.wrong_sentences += wanted != found
    return total


def _sentences(reference: Entry, hypothesis: Entry) -> list[tuple[str, str]]:
    """With an STM reference, each of its segments is one."""
    if reference.segments and (hypothesis.timed or not hypothesis.text):
        pairs = zip(
            reference.segments, dealt_out(reference.segments, hypothesis.timed), strict=True
        )
        return [(own.text, heard) for own, heard in pairs if own.text.lower() != IGNORED]
    return [] if reference.text is None else [(reference.text, hypothesis.text or "")]
