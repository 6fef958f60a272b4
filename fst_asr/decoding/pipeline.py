"""`Pipeline`: the one loop that drives recognition, for files, streams, servers and spotting.

    audio -> Conditioner -> front end -> a listener -> [second pass -> confidence] -> events

Each step runs the front end once, and gives its frames to the listener whose turn it is: the
`PhraseSpotter` until a wake word is heard, and then the `Segmenter` or, with no endpointing,
`WholeUtterance`. Steps fall at times that depend on the audio alone, and never on its chunks.
The tones of keys are silenced before the front end, and the keys go to a `KeyEntry`.
"""

import dataclasses
import math

import numpy as np

from fst_asr.acoustic.names import suggest_large_model
from fst_asr.audio.conditioning import Conditioner
from fst_asr.audio.dtmf import Press
from fst_asr.audio.levels import has_onset
from fst_asr.audio.reading import Audio, Samples, resample
from fst_asr.decoding.current import Listened
from fst_asr.decoding.endpointing import NO_ENDPOINTS, Pauses
from fst_asr.decoding.events import Event, EventQueue
from fst_asr.decoding.inputs import Content, without_echo
from fst_asr.decoding.interpreting import Accept, Interpretation
from fst_asr.decoding.key_entry import KeyEntry, KeyOptions
from fst_asr.decoding.key_tones import KeyTones
from fst_asr.decoding.live_search import CandidateSearches, LiveSearch, Step
from fst_asr.decoding.result import Hit, Result
from fst_asr.decoding.second_pass import SecondPass
from fst_asr.decoding.segmenting import MAX_STARTS, Segmenter
from fst_asr.decoding.spotting import PhraseSpotter
from fst_asr.decoding.utterances import Endpoint, FinishedUtterance, WholeUtterance
from fst_asr.decoding.voice_activity import VoiceActivity
from fst_asr.decoding.written_results import as_written
from fst_asr.errors import FstAsrError

LIVE_STEP_SECONDS = 0.16
BATCH_STEP_SECONDS = 0.64  # where nobody waits; it keeps Python's share of the work small
_ASLEEP_STEP_SECONDS = 0.32  # until a phrase seems to have begun
_MIN_STEP_SECONDS = 0.01
_MIN_ONSET_SECONDS = 0.1  # of speech, for `speech_start`
_ONSET_REACH_SECONDS = 0.6  # older sound, as when an echo is cancelled again, is no barge-in
_HEAD_START_SECONDS = 0.5  # before a likely endpoint, at which the second pass begins
_SWITCH_SECONDS = 1.0  # of audio after a result, in which a switch still counts from its end
_AWAKE_SECONDS = 5.0  # after a wake word, in which the command must begin
_AWAKE_OVERLAP_SECONDS = 1.0  # of that time, which is then searched for the wake word again


@dataclasses.dataclass(frozen=True)
class PipelineOptions:
    """What a pipeline listens for, and how promptly."""

    pauses: Pauses = NO_ENDPOINTS
    no_input: float | None = None
    step_seconds: float = LIVE_STEP_SECONDS  # with longer steps, it never looks ahead
    only_spots: bool = False  # phrases go to `take_hits`, and wake nothing
    accept: Accept | None = None
    encoding: str | None = None  # of chunks that are bytes
    keys: KeyOptions = KeyOptions()  # noqa: RUF009


class Pipeline:
    """Recognises one stream of audio under a task that may change meanwhile."""

    _listener: Segmenter | WholeUtterance
    _step: Step  # the latest, with the front end
    _next_seconds: float  # the length of the next step
    _woken_at: float  # infinite while it waits for a wake word
    _answered_end: float  # of the latest result, for as long as a switch may go back there
    _answered_at: float  # the audio's length when that result was returned

    def __init__(
        self,
        task: Listened,
        sample_rate: int,
        options: PipelineOptions,
        spotter: PhraseSpotter | None = None,
    ) -> None:
        self.task, self._rate, self._options, self._spotter = task, sample_rate, options, spotter
        self._is_one_utterance = options.pauses == NO_ENDPOINTS
        self._input = Conditioner(
            sample_rate, task.interpreter.engine.model.sample_rate, options.encoding
        )
        suggest_large_model(task.interpreter.engine.model.name, sample_rate)
        self._search, self._voice = LiveSearch(), VoiceActivity(self._input)
        self._candidates = CandidateSearches(self._search, MAX_STARTS)
        self._second_pass = SecondPass(options.accept)
        self._events, self._wants_events = EventQueue(options.no_input), False
        self._tones, self._keys = (
            KeyTones(self._input.audio),
            KeyEntry(options.keys, options.accept),
        )
        self._hits: list[Hit] = []
        self._is_finished = False
        self._wake(math.inf if spotter else 0.0)
        self._replay(0.0)

    @classmethod
    def decode(
        cls,
        task: Listened,
        content: Content,
        echo_reference: Audio | None = None,
        accept: Accept | None = None,
    ) -> Interpretation:
        """Recognise a file: a stream of one utterance, whose audio all comes in the last step."""
        interpreter, content = task.interpreter, without_echo(content, echo_reference)
        model = interpreter.engine.model
        if not isinstance(content, Audio):  # stored frames need only the last step
            utterance = FinishedUtterance(interpreter, model.take(*content))
            return SecondPass(accept).conclude(utterance, np.zeros(0), is_file=True)
        pipeline = cls(
            task, content.sample_rate, PipelineOptions(step_seconds=math.inf, accept=accept)
        )
        pipeline._input.audio.fill(resample(content, model.sample_rate))
        pipeline._run(last=True)
        return pipeline._concluded

    def feed(self, chunk: Samples, reference: Samples | None, wants_events: bool) -> list[Event]:
        """Add audio, and return its events. Unless it `wants_events`, it looks for results alone."""
        self._check_open()
        audio, self._wants_events = self._input.audio, wants_events
        if audio.end > self._answered_at + _SWITCH_SECONDS:
            self._answered_end = math.inf
        if audio.end - audio.position > self._next_seconds:  # a switch has gone back
            self._run()
        is_idle = not self._listener.speech and self._timer_deadline == math.inf
        for is_recleaned in self._input.feed(chunk, reference, may_hold=is_idle):
            self._run(is_recleaned=is_recleaned)
        self._answered_at = min(self._answered_at, audio.end)
        return self._events.take()

    def press(self, key: str) -> list[Event]:
        """Take a key that came beside the audio, and return the events that it causes."""
        self._check_open()
        self._press(Press(key, now := round(self._input.seconds, 3), now))
        return self._events.take()

    def configure(self, pauses: Pauses | None, no_input: float | None, keys: KeyOptions) -> None:
        """Change the timers, of which None keeps one. A new `no_input` counts from now."""
        if pauses and (pauses == NO_ENDPOINTS) != self._is_one_utterance:
            raise FstAsrError("a stream's pauses cannot change between finite and infinite")
        self._options = dataclasses.replace(self._options, pauses=pauses or self._options.pauses)
        if isinstance(self._listener, Segmenter):
            self._listener.set_pauses(self._options.pauses)
        self._keys.options = keys
        if no_input is not None:
            self._events.no_input = no_input
            self._events.await_input(math.inf if self._is_asleep else self._input.seconds)

    @property
    def is_in_input(self) -> bool:
        """Whether an utterance or an entry of keys has begun, and has not yet had its result."""
        return bool(self._listener.speech or self._events.is_in_speech or self._keys.presses)

    @property
    def seconds_needed(self) -> float:
        """The audio that is still missing for the next step. Less than that can give no event."""
        return self._next_seconds - (self._input.audio.end - self._input.audio.position)

    def finish(self) -> list[Event]:
        """End the audio, and return the events that were still to come."""
        if not self._is_finished:
            self._is_finished = True
            self._run(last=True, is_recleaned=self._input.flush())
        return self._events.take()

    def take_hits(self) -> list[Hit]:
        """Return the phrases that have been spotted since the last call."""
        hits, self._hits = self._hits, []
        return hits

    def partial(self) -> Result:
        """Return the partial result: the words of the best path so far in the open utterance."""
        if self._is_finished or self._is_asleep or self._step.is_steady:
            return Result(status="no_speech", reason="silence")
        interpreter = self._listener.interpreter
        leading = self._search.advance(interpreter.engine, self._step, complete=False)
        if interpreter.engine.has_open_vocabulary:
            # An unknown word is spelled from its frames, which may be old ones.
            leading = leading._replace(observation=self._step.frames().observation())
        result = as_written(interpreter.read(leading))
        return dataclasses.replace(result, id=str(self._events.result_count + 1))

    def switch(self, task: Listened, spotter: PhraseSpotter | None) -> None:
        """Change to another task: from the last result's end if that is recent, else in a pause."""
        if task.interpreter.engine.model.sample_rate != self._input.audio.sample_rate:
            raise FstAsrError("a stream can only switch between models of the same sample rate")
        self.task = self._listener.task = task
        self._spotter = spotter
        if not task.interpreter.engine.key_grammars:
            self._keys.clear()
        self._events.await_input(math.inf if self._is_asleep else self._input.seconds)
        is_new = task.interpreter is not self._listener.interpreter and not self._is_finished
        if is_new and (self._is_asleep or self._answered_end < math.inf):
            self._replay(min(self._answered_end, self._step.front_end.start_seconds))

    @property
    def _is_asleep(self) -> bool:
        """Whether the pipeline is waiting for a wake word."""
        return self._woken_at == math.inf

    @property
    def _timer_deadline(self) -> float:
        """The time at which an entry of keys ends or, if there is none, `no_input` falls due."""
        if not self._keys.presses:
            return self._events.no_input_deadline
        return math.inf if self._is_one_utterance else self._keys.deadline(self._tones.latest_end)

    def _check_open(self) -> None:
        if self._is_finished:
            raise FstAsrError("this stream is finished; open another")

    def _run(self, last: bool = False, is_recleaned: bool = False) -> None:
        """Take all the steps that the audio allows. With `last`, the audio ends after them."""
        audio = self._input.audio
        if is_recleaned:
            self._replay(self._step.front_end.start_seconds)
        while found := self._read(last):
            self._events.now = max(self._events.now, audio.position)
            front_end = self._step.front_end
            front_end.feed(*found)
            self._step = Step(front_end, self._next_seconds, found[1], self._step.is_live)
            while self._step.front_end is front_end and (resume := self._listen()) < math.inf:
                self._begin_utterance(resume)
            if self._step.last:
                break
            if self._step.front_end is front_end:  # or else the audio is about to be replayed
                self._announce()
                self._conclude_early()
            self._input.drop_before(min(self._step.front_end.start_seconds, self._answered_end))
            self._next_seconds = self._step_seconds()
        if last and self._keys.presses:
            self._conclude_keys()
        for search in (self._search, self._candidates, self._voice, self._spotter) if last else ():
            if search:
                search.close()

    def _read(self, last: bool) -> tuple[np.ndarray, bool] | None:
        """Return the next step's samples, without tones, and whether they are the last.

        A step stops where a key's tone begins, so that keys and speech are taken in their order.
        """
        audio, tones = self._input.audio, self._tones
        while True:
            for press in tones.take(audio.position):
                self._press(press)
            begin = audio.position
            if (found := audio.read(self._next_seconds, last)) is None:
                return None
            is_last, has_heard_tone = found[1], tones.scan(begin)
            if self._options.only_spots or self._next_seconds == math.inf:
                for press in tones.take(math.inf):
                    self._press(press)
            elif has_heard_tone:
                self._replay(self._step.front_end.start_seconds)
                continue
            elif tones.next_start < audio.position:
                audio.rewind(tones.next_start)
                is_last = False
            return audio.between(begin, audio.position), is_last

    def _press(self, press: Press) -> None:
        """Emit a key. If a grammar listens for keys, they take the place of any open utterance."""
        self._events.now = max(self._events.now, press.time)
        self._events.key(press.key)
        if self._is_asleep or not self._keys.add(press, self.task.interpreter.engine):
            return
        if not self._is_one_utterance:
            self._events.speech_ended()
            self._answered_end = math.inf
            self._begin_utterance(self._input.audio.position)
            if self._keys.is_over:
                self._conclude_keys()

    def _conclude_keys(self) -> Result:
        """Emit the result of the entry of keys, and return it."""
        result = self._keys.conclude(self.task.interpreter.engine)
        self._events.result(result, is_spoken=False)
        return result

    def _step_seconds(self) -> float:
        """Return the length of the next step, which is cut short where an event may fall due."""
        seconds = self._options.step_seconds
        if self._spotter and self._is_asleep:
            return seconds / 2 if self._spotter.is_in_phrase else max(seconds, _ASLEEP_STEP_SECONDS)
        is_first_step = not self._events.now  # when it is not yet known whether events are wanted
        if self._is_one_utterance and not (is_first_step or self._wants_events):
            return max(seconds, BATCH_STEP_SECONDS)
        timer = self._timer_deadline - self._input.audio.position
        step, frame_seconds = self._step, self._step.front_end.model.frame_seconds
        awaits_speech = step.is_live and not (self._listener.speech or step.is_steady)
        if awaits_speech and has_onset(step.front_end.levels, frame_seconds):
            seconds /= 2  # so that `speech_start` is prompt
        waits = (wait for wait in (self._listener.deadline - self._step.now, timer) if wait > 0)
        return max(min([seconds, *waits]), _MIN_STEP_SECONDS)

    def _listen(self) -> float:
        """Give the step to a listener. Return where the next utterance begins, or else infinity."""
        if self._spotter and self._options.only_spots:
            self._hits += self._spot(self._spotter)
            return math.inf
        if self._spotter and self._is_asleep:
            hits = self._spotter.step(self._step)
            return self._wake(hits[0].end) if hits else math.inf
        count = self._events.result_count
        if endpoint := self._listener.step(self._step):
            self._emit(endpoint)
        resume = endpoint.resume if endpoint else math.inf
        if not self._spotter or self._is_one_utterance:
            return resume
        if self._events.result_count == count:
            awake_until = self._woken_at + max(_AWAKE_SECONDS, self._options.no_input or 0)
            if self._listener.speech or self._step.now < awake_until:
                return resume
            self._events.check_timer()
            resume = self._step.now - _AWAKE_OVERLAP_SECONDS
        self._wake(math.inf)
        return resume

    def _spot(self, spotter: PhraseSpotter) -> list[Hit]:
        """Return the hits of the latest step, in live audio or in a window of a recording."""
        if self._step.is_live:
            return spotter.step(self._step)
        audio, start = self._input.audio, self._step.front_end.start_seconds
        return spotter.search_window(self._step, audio.between(start, audio.position))

    def _emit(self, endpoint: Endpoint) -> None:
        """Conclude each utterance, and emit its result."""
        for utterance in endpoint.utterances:
            samples = self._samples_of(utterance)
            self._concluded = self._second_pass.conclude(utterance, samples, self._is_one_utterance)
            result = self._concluded.result
            if self._keys.presses and self._is_one_utterance:
                self._concluded = self._concluded._replace(result=self._conclude_keys())
                continue
            if self._options.step_seconds == math.inf:  # a file, whose result is returned instead
                return
            is_aside = bool(self._keys.presses) and result.status != "ok"  # between two keys
            if is_aside or (result.status == "no_speech" and not self._is_one_utterance):
                continue
            self._keys.clear()
            self._events.result(result)
            # Of the results that one call returns, a switch answers the last that is `ok`.
            if result.status == "ok" or self._answered_at < math.inf:
                self._answered_end, self._answered_at = endpoint.resume, math.inf
        self._events.speech_ended()

    def _conclude_early(self) -> None:
        """While the pause after a sentence runs out, do its second pass, so that its result is prompt."""
        is_near = self._listener.deadline - self._step.now <= _HEAD_START_SECONDS
        if self._wants_events and is_near and (utterance := self._listener.waiting):
            self._second_pass.prepare(utterance, self._samples_of(utterance))

    def _samples_of(self, utterance: FinishedUtterance) -> np.ndarray:
        end = math.inf if self._is_one_utterance else utterance.observation.seconds
        return self._input.audio.between(utterance.observation.start_seconds, end)

    def _announce(self) -> None:
        """Emit any `speech_start` or `partial` after the latest step, and what a timer calls for."""
        events, step = self._events, self._step
        if self._wants_events and not self._is_asleep:
            if not (events.is_in_speech and (self._listener.speech or self._is_one_utterance)):
                looks_ahead = events.is_in_speech or step.quiet_seconds < LIVE_STEP_SECONDS
                engine = self._listener.interpreter.engine
                speech, _ = self._voice.detect(engine, step, _MIN_STEP_SECONDS, looks_ahead)
                recent = (s for s in speech if s.end > events.now - _ONSET_REACH_SECONDS)
                if any(end - start >= _MIN_ONSET_SECONDS for start, end in recent):
                    events.speech_started()
                elif not speech:
                    events.speech_ended()
            if events.is_in_speech:
                events.partial(self.partial())
        if not self._keys.presses:
            events.check_timer()
        elif events.now >= self._timer_deadline:
            self._conclude_keys()

    def _wake(self, time: float) -> float:
        """Listen for an utterance from a time on, and return that time. Infinity means to sleep."""
        self._woken_at, self._answered_end, self._answered_at = time, math.inf, -math.inf
        self._events.await_input(time)
        return time

    def _begin_utterance(self, time: float) -> None:
        """Drop the frames before a time, and listen from there under the task as it is now."""
        front_end, model = self._step.front_end, self._listener.interpreter.engine.model
        if self._new_listener().interpreter.engine.model is not model:
            self._replay(time)
            return
        dropped = round((time - front_end.start_seconds) / model.frame_seconds)
        front_end.forget(min(max(dropped, 0), len(front_end.levels)))
        self._step = Step(front_end, math.inf, self._step.last, self._step.is_live)

    def _replay(self, time: float) -> None:
        """Go back to a time, and hear the audio from there with a new front end."""
        front_end = self._new_listener().interpreter.engine.model.front_end(self._rate)
        front_end.start_seconds = self._input.audio.rewind(time)
        self._step = Step(front_end, 0.0, False, self._options.step_seconds <= LIVE_STEP_SECONDS)
        self._next_seconds = self._step_seconds()

    def _new_listener(self) -> Segmenter | WholeUtterance:
        self._candidates.close()
        self._second_pass.begin_utterance()
        self._listener = (
            WholeUtterance(self.task, self._search)
            if self._is_one_utterance
            else Segmenter(self.task, self._options.pauses, self._voice, self._candidates)
        )
        return self._listener
