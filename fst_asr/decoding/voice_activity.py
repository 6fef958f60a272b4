"""Voice activity detection: speech is where the phone loop hears phones that are not an echo."""

from fst_asr.audio.conditioning import Conditioner
from fst_asr.decoding.endpointing import SpeechSegment, speech_segments
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.live_search import LiveSearch, Step


class VoiceActivity(LiveSearch):
    """The search of the phone loop, on the audio of a conditioner."""

    def __init__(self, conditioner: Conditioner) -> None:
        super().__init__()
        self.input = conditioner

    def detect(
        self, engine: Engine, step: Step, min_pause: float, looks_ahead: bool
    ) -> tuple[list[SpeechSegment], float]:
        """Return the speech that the front end holds, and the time up to which it was searched."""
        if step.is_steady:
            return [], step.now
        observation, path, costs, *_ = self.advance(engine.phone_loop, step, looks_ahead)
        segments = speech_segments(path.spoken if path else [], observation, min_pause)
        speech = [segment for segment in segments if not self.input.is_echo(*segment)]
        return speech, observation.time(len(costs) - 1)
