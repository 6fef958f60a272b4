"""What `align` does with one input."""

from fst_asr.audio.raw import RawFormat
from fst_asr.batch.writing import Transcript
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.inputs import observe, read_input
from fst_asr.errors import Position, log
from fst_asr.io.datadir import Utterance, transcript_of


class FileAligner(Aligner):
    """Aligns many inputs with one model and lexicon."""

    def align_file(self, utterance: Utterance, text: str | None, raw: RawFormat) -> Transcript:
        """Align an input with a text, or else with its own transcript."""
        observation = observe(self.model, read_input(utterance, raw))
        words, where = transcript_of(utterance) if text is None else (text, Position("--text"))
        result = self.align(observation, words, where, utterance.id)
        if result.status != "ok":
            log.warning("%s: %s does not sound like this transcript", where, utterance.id)
        return Transcript(utterance.id, [result], observation.seconds)
