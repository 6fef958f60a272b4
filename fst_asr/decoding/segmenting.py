"""Cutting live speech into utterances, so that a command is found whatever stands around it.

A sentence may start after any pause. So at each pause, the speech since each candidate start is
decoded, the earliest first, until a sentence is accepted. A candidate is dropped once no sentence
of the grammar begins like the speech after it. The rules of `endpointing` then say when to stop.
"""

import itertools
import math
from typing import NamedTuple

from fst_asr.audio.reading import Audio
from fst_asr.decoding import endpointing
from fst_asr.decoding.confidence.judging import judge
from fst_asr.decoding.confidence.reasons import is_noise
from fst_asr.decoding.current import Listened
from fst_asr.decoding.endpointing import EndpointState, Match, Pauses, SpeechSegment
from fst_asr.decoding.interpreting import SENTENCE_FIT, Interpretation
from fst_asr.decoding.live_search import CandidateSearches, Step
from fst_asr.decoding.utterances import Endpoint, FinishedUtterance
from fst_asr.decoding.voice_activity import VoiceActivity
from fst_asr.search.arrays import NO_LABEL

_SPLIT_SECONDS = 0.16  # the shortest pause after which a sentence may start
_JITTER_SECONDS = 0.08  # by which the same end of speech may move from one search to the next
_MARGIN_SECONDS = 0.4  # of the pause after an utterance, that are decoded with it
_SLACK_SECONDS = 0.005  # by which a step may end short of the deadline that it was cut for
MAX_STARTS = 5  # candidate start times that are decoded at each pause
_MEMORY_SECONDS = 2.0  # for which earlier speech weighs on how a front end normalises what follows
_NEAR_MISS = 0.7  # the mean confidence of its words, above which such speech is heard again alone
# By how much the best beginning of a sentence may fit worse than the phone loop: in all, and in 10 ms.
_HOPELESS_NATS, _HOPELESS_RATE = 40.0, 0.4
_IDLE_KEPT_SECONDS = 1.0  # of a long silence, in which speech may just have begun
_CUT_EARLIEST, _CUT_LATEST = 8.0, 0.7  # seconds before the limit at which endless speech is cut


class _Sentence(NamedTuple):
    """An accepted sentence that waits for its endpoint."""

    interpretation: Interpretation
    start: float
    end: float
    match: Match
    relative_cost: float


def _sentence(decoded: Interpretation, start: float, end: float) -> _Sentence:
    """Measure an accepted sentence for the endpoint rules."""
    path, leading = decoded.searched.path, decoded.searched.leading
    assert path and leading
    match = Match.COMPLETE if decoded.interpreter.can_continue(path) else Match.FINAL
    unit = decoded.searched.observation.model.tuning.unit
    relative_cost = 0.0 if leading.words == path.words else (path.cost - leading.cost) / unit
    return _Sentence(decoded, start, end, match, relative_cost)


class Segmenter:
    """Finds the next endpoint in a front end's frames. It takes up a changed task in each pause."""

    def __init__(
        self, task: Listened, pauses: Pauses, voice: VoiceActivity, searches: CandidateSearches
    ) -> None:
        self._searches = searches
        self.task, self.interpreter, self._voice = task, task.interpreter, voice
        self.set_pauses(pauses)
        self._starts: list[float] = []  # from which a sentence may still come
        self._decoded_to = -math.inf  # the end of the speech before the last pause that was decoded
        self._sentence: _Sentence | None = None
        self._whole: Interpretation | None = None  # of all the speech up to there
        self.speech: list[SpeechSegment] = []
        self._undecoded: list[SpeechSegment] = []
        self.deadline = math.inf  # the earliest time at which silence could end the utterance
        self._looked_ahead_to = -math.inf

    def set_pauses(self, pauses: Pauses) -> None:
        """End utterances by these lengths of silence from now on."""
        self._pauses, self._rules = pauses, pauses.rules()

    def step(self, step: Step) -> Endpoint | None:
        """Look for an endpoint, in the provisional frames too if the pause may be long enough."""
        self._frames = self._ready = step.front_end
        if not (self._undecoded or self._take_up_change()):
            if not self.speech:
                return Endpoint([], self._frames.start_seconds)
            return self._endpoint(None, step.now, step.now)
        self._set_deadline(step)
        if not self._is_due(step):
            if endpoint := self._look(step, looks_ahead=False):
                return endpoint
            self._set_deadline(step)
        if not self._is_due(step):
            return None
        self._looked_ahead_to = step.now + _SLACK_SECONDS
        endpoint = self._look(step, looks_ahead=True)
        self._set_deadline(step)
        return endpoint

    @property
    def waiting(self) -> FinishedUtterance | None:
        """The sentence that ends at the `deadline`, unless speech goes on before that."""
        if self._undecoded or not (self._sentence and self._sentence.end == self._decoded_to):
            return None
        return _finished(self._sentence.interpretation)

    @property
    def _min_pause(self) -> float:
        """The shortest pause at which speech is decoded, and after which a sentence may start."""
        if not self.interpreter.is_selective:
            return self._pauses.complete
        return min(_SPLIT_SECONDS, self._pauses.final)

    def _set_deadline(self, step: Step) -> None:
        """Work out the earliest time at which trailing silence could end the utterance."""
        if not step.is_live or step.last or step.is_steady:
            self.deadline = math.inf
        elif self._undecoded or not self.speech:  # the levels show a pause before the search does
            end = max([step.now - step.quiet_seconds, *(s.end for s in self._undecoded)])
            self.deadline = end + max(self._pauses.final, self._min_pause)
        else:
            needed = endpointing.silence_needed(self._rules, self._measure(0, 0))
            self.deadline = self._decoded_to + needed

    def _is_due(self, step: Step) -> bool:
        """Tell whether the deadline has passed since provisional frames were last searched."""
        return self._looked_ahead_to < self.deadline <= step.now + _SLACK_SECONDS

    def _look(self, step: Step, looks_ahead: bool) -> Endpoint | None:
        """Try the rules at each pause in turn, after decoding the speech before it."""
        engine = self.interpreter.engine
        self.speech, now = self._voice.detect(engine, step, self._min_pause, looks_ahead)
        self._frames = step.frames(True) if looks_ahead else step.front_end
        horizon, length = (math.inf, 0.0) if step.last else (now, self._frames.seconds)
        while True:
            self._undecoded = [s for s in self.speech if s.end > self._decoded_to + _JITTER_SECONDS]
            resumed, following = [*(s.start for s in self._undecoded), horizon, horizon][:2]
            measured = self._measure(resumed, length)
            if rule := endpointing.first_rule(self._rules, measured):
                is_quiet = step.quiet_seconds >= measured.trailing_silence - _MARGIN_SECONDS
                if is_quiet or step.last or not self._extend_sentence(resumed):
                    return self._endpoint(rule, resumed, horizon)
                continue
            if not self._undecoded:
                return self._endpoint(None, resumed, horizon) if step.last else None
            segment = self._undecoded[0]
            if following - segment.end < self._min_pause - endpointing.ROUNDING_SECONDS:
                return None
            if self._decode_at_pause(segment, following) or not self._take_up_change():
                return self._endpoint(None, following, horizon)

    def _take_up_change(self) -> bool:
        """Change to the latest grammar. Return False if it has another acoustic model, and so cannot."""
        latest = self.task.interpreter
        if is_possible := latest.engine.model is self.interpreter.engine.model:
            self.interpreter = latest
        return is_possible

    def _measure(self, silent_until: float, length: float) -> EndpointState:
        """Measure the pause after the speech that has been decoded, for the endpoint rules."""
        if self._decoded_to == -math.inf:
            return EndpointState(Match.PREFIX if self.speech else Match.SILENCE, 0.0, length)
        lengths = max(silent_until - self._decoded_to, 0), length, bool(self._undecoded)
        if not (self._sentence and self._sentence.end == self._decoded_to):
            return EndpointState(Match.PREFIX if self._starts else Match.OTHER, *lengths)
        return EndpointState(self._sentence.match, *lengths, self._sentence.relative_cost)

    def _extend_sentence(self, until: float) -> bool:
        """Decode a noisy pause too, where the phone loop may miss words, and tell if it held more."""
        if not (self._sentence and self.interpreter.is_selective):
            return False
        decoded = self._decode(self._sentence.start, until, until)
        end = decoded.result.words[-1].end if decoded.is_sentence else 0.0
        if is_longer := end > self._decoded_to + _JITTER_SECONDS:
            self._sentence, self._decoded_to = _sentence(decoded, self._sentence.start, end), end
        return is_longer

    def _decode_at_pause(self, segment: SpeechSegment, silent_until: float) -> bool:
        """Decode from each candidate start. Return True if the waiting sentence cannot go on."""
        if segment.start > self._decoded_to:  # the first candidate and the latest are kept
            self._starts = [*self._starts[:1], *self._starts[1:][2 - MAX_STARTS :], segment.start]
        earlier, self._decoded_to, self._whole = self._sentence, segment.end, None
        for start in list(self._starts):
            decoded = self._decode(start, segment.end, silent_until)
            self._whole = decoded if start <= self.speech[0].end else self._whole
            if decoded.is_sentence:
                is_new_speech = earlier and segment.start > earlier.end
                if earlier and is_new_speech and not self._continues(earlier, start, decoded):
                    return True
                self._sentence = _sentence(decoded, start, segment.end)
                return False
            if _is_hopeless(decoded):
                self._starts.remove(start)
                if earlier and start == earlier.start:
                    return True
        return False

    def _continues(self, earlier: _Sentence, start: float, decoded: Interpretation) -> bool:
        """Tell whether a sentence is the waiting one with more words, and no pause that ends one."""
        words = decoded.result.words
        pauses = (after.start - before.end for before, after in itertools.pairwise(words))
        spans_pause = words[0].start < earlier.end - _JITTER_SECONDS < words[-1].start
        return start <= earlier.start and spans_pause and max(pauses) <= self._pauses.unfinished

    def _endpoint(self, rule: endpointing.Rule | None, silent_until: float, now: float) -> Endpoint:
        """End with the waiting sentence and any talk before it, or else with all the speech."""
        end = self._decoded_to
        if sentence := self._sentence:
            before = [segment.end for segment in self.speech if segment.end < sentence.start]
            talk = [self._decode(-math.inf, before[-1], sentence.start)] if before else []
            end = max(sentence.end, sentence.interpretation.result.words[-1].end)
            resume = end + min(_SPLIT_SECONDS, self._min_pause) / 2
            return self._without_noise([*talk, sentence.interpretation], resume)
        if not self.speech and now < math.inf:
            return Endpoint([], now - _IDLE_KEPT_SECONDS)
        if rule is endpointing.TOO_LONG:
            end = silent_until = self._cut_time(now)
            self._whole = None
        elif not self.speech and self._voice.input.is_echo(self._frames.start_seconds, now):
            return Endpoint([])
        # With no speech at all, the audio has ended: a tightly cut word may not beat silence.
        whole = self._whole or self._decode(-math.inf, end, silent_until)
        return self._without_noise([whole], _within_pause(end + _JITTER_SECONDS, silent_until))

    def _without_noise(self, decoded: list[Interpretation], resume: float) -> Endpoint:
        """Leave out what is only noise, unless it is all that a stream without rejection has heard."""
        is_all = resume == math.inf and not self._frames.start_seconds
        kept = [
            _finished(one)
            for one in decoded
            if one.is_sentence
            or (is_all and one.result.status == "ok")
            or not is_noise(one.searched)
        ]
        return Endpoint(kept, resume)

    def _cut_time(self, now: float) -> float:
        """Return where to cut endless speech: before a possible sentence, or else between words."""
        if self._starts and self._starts[0] > self.speech[0].end:
            return self._starts[0] - self._min_pause / 2
        observation = self._frames.excerpt(now - _CUT_EARLIEST, now)
        path = self.interpreter.engine.search(observation).leading
        gaps = [
            (after.start_frame - before.end_frame, (before.end_frame + after.start_frame) // 2)
            for before, after in itertools.pairwise(path.spoken[1:] if path else ())
            if observation.time(before.end_frame) < now - _CUT_LATEST
        ]
        return observation.time(max(gaps)[1]) if gaps else now

    def _decode(self, start: float, end: float, silent_until: float) -> Interpretation:
        """Decode the speech from a candidate start to an end, with the pauses on either side.

        Where an utterance ends depends on its confidence, so it is judged thoroughly even without
        rejection. A near miss soon after other speech gets features of its own, as a file would.
        """
        engine = self.interpreter.engine
        ends = (segment.end for segment in self.speech if segment.end < start)
        first = max(ends, default=self._frames.start_seconds)
        until = _within_pause(end + _MARGIN_SECONDS, silent_until)
        searched = self._searches.search(engine, self._ready, self._frames.excerpt(first, until))
        decoded = self.interpreter.read(searched, is_thorough=True)
        words = [word.confidence for word in decoded.result.words]
        is_close = not decoded.is_sentence and sum(words) > _NEAR_MISS * len(words)
        if not (is_close and 0 < first < start < first + _MEMORY_SECONDS):
            return decoded
        buffer = self._voice.input.audio
        audio = Audio(buffer.between(first, until), buffer.sample_rate)
        alone = self._frames.model.extract_features(audio)._replace(start_seconds=first)
        return self.interpreter.read(engine.search(alone), is_thorough=True)


def _finished(decoded: Interpretation) -> FinishedUtterance:
    return FinishedUtterance(decoded.interpreter, decoded.searched.observation, decoded)


def _within_pause(time: float, silent_until: float) -> float:
    """Return a time, but none after the pause's end. A pause that ends the audio is taken whole."""
    return silent_until if silent_until == math.inf else min(time, silent_until)


def _is_hopeless(decoded: Interpretation) -> bool:
    """Tell whether even the best beginning of a sentence fits far worse than the phone loop.

    Free text fits anything. Once that has begun, the command before it is all that there is to judge.
    """
    searched, engine = decoded.searched, decoded.interpreter.engine
    if searched.leading is None or searched.loop_path is None:
        return True
    segments = searched.leading.segments
    free = [
        n for n, s in enumerate(segments) if s.label != NO_LABEL and engine.linked.is_free(s.label)
    ]
    if free and decoded.confidence:
        command = searched.leading._replace(segments=segments[: free[0] + 1])
        begun = searched._replace(path=command, loop_path=None)
        judged = judge(engine, begun, decoded.confidence.candidates, is_thorough=True)
        if judged and not judged.is_dictation:
            return judged.fit < SENTENCE_FIT
    observation, loop, excess = searched.observation, searched.loop_costs, 0.0
    for label, start, end, cost in map(engine.linked.without_handicap, searched.leading.segments):
        gap = (cost - loop[end] + loop[start]) / observation.model.tuning.unit
        # A pause earns nothing: it may hold distant talk, which costs the phone loop more.
        excess += max(gap, 0) if label == NO_LABEL else gap
    frames = sum(phone.end_frame - phone.start_frame for phone in searched.loop_path.spoken)
    return excess > _HOPELESS_NATS + _HOPELESS_RATE * frames * observation.frame_centiseconds
