"""The classes of the `vosk` package, so that its programs run with a changed import.

from fst_asr.compat.vosk import Model, KaldiRecognizer
"""

import enum
import functools
import json
import logging
import os
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

from fst_asr.acoustic.loading import download_typed_model, load_model
from fst_asr.acoustic.names import BUILTIN_MODELS, DEFAULT_MODEL
from fst_asr.api.grammar import Grammar
from fst_asr.api.recognizer import Recognizer
from fst_asr.audio.raw import RawFormat
from fst_asr.audio.reading import check_sample_rate
from fst_asr.batch.subtitles import subrip
from fst_asr.compat.vosk_results import SEPARATORS, Json, ResultForm
from fst_asr.compat.vosk_stream import VoskStream
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.options import MAX_NBEST
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.grammar.linking import link
from fst_asr.grammar.readers.phrases import read_mixing_phrases
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions, FileName
from fst_asr.graph.sources import Parsed
from fst_asr.io.structured import parse_json
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.lexicon.spoken import word_key

__all__ = ["EndpointerMode", "GpuInit", "GpuThreadInit", "KaldiRecognizer", "Model", "SetLogLevel"]

_GRAMMAR = "<grammar>"
_RECOGNIZERS_KEPT = 16
_READ_BYTES = 1 << 16
_FURTHER_PAUSES = 0.0, 0.5, 1.0  # by which Vosk's three pauses exceed the one that is given


class EndpointerMode(enum.Enum):
    """How long the pause that ends an utterance is."""

    DEFAULT = 0
    SHORT = 1
    LONG = 2
    VERY_LONG = 3


_PAUSE_SCALES = 1.0, 0.75, 1.5, 4.0  # by mode


class Model:
    """An acoustic model: any that `--model` takes, a Vosk folder included, or by default the English.

    A `model_name` or a `lang` is looked for where Vosk keeps its models, and never downloaded.
    """

    def __init__(
        self,
        model_path: FileName | None = None,
        model_name: str | None = None,
        lang: str | None = None,
    ) -> None:
        self._name = os.fspath(model_path or _named_model(model_name, lang))
        download_typed_model(model_path)
        load_model(self._name)
        self._recognizer = functools.lru_cache(_RECOGNIZERS_KEPT)(self._new_recognizer)

    def vosk_model_find_word(self, word: str) -> int:
        """Return 0 if the model's dictionary has a word, and else -1. Others are guessed."""
        return 0 if word_key(word) in open_lexicon(CompileOptions(self._name)) else -1

    def _new_recognizer(self, grammar: str | Grammar | None, nbest: int) -> Recognizer:
        source: Any = grammar or DEFAULT_MODEL
        if grammar is None and open_lexicon(CompileOptions(self._name)).language != ENGLISH:
            message = "a model's own language model is not used, and the default one is English"
            raise FstAsrError(f"{message}; give a list of phrases or a Grammar", self._name)
        if isinstance(grammar, str):
            phrases = parse_json(grammar, _GRAMMAR)
            parsed: Any = Parsed(_GRAMMAR, link(read_mixing_phrases(phrases, _GRAMMAR)))
            source = Grammar(parsed)
        return Recognizer(source, model=self._name, nbest=nbest)


class KaldiRecognizer:
    """Recognises 16-bit mono audio, and gives its results as Vosk's JSON.

    `grammar` is a JSON list of phrases, whose words may be said in any order, or a
    `fst_asr.Grammar`, whose results also have their rule and slots. Without one it takes dictation.
    """

    def __init__(
        self, model: Model, sample_rate: float, grammar: str | Grammar | None = None
    ) -> None:
        check_sample_rate(sample_rate)
        self._model, self._raw = (
            expect("model", model, Model, "a Model"),
            RawFormat(round(sample_rate)),
        )
        self._form, self._is_nlsml = ResultForm(has_meaning=False), False
        self._opened: VoskStream | None = None
        self._grammar: str | Grammar | None = None
        if grammar is not None:
            self.SetGrammar(grammar)

    def AcceptWaveform(self, data: bytes) -> int:
        """Add audio, and return 1 if an utterance has ended, whose `Result` can then be taken."""
        self._stream.feed(bytes(data))
        return int(bool(self._stream.results))

    def Result(self) -> str:
        """Return the utterance that has ended, or else end the open one now and return that."""
        if not self._stream.results:
            self._stream.flush()
        return self._final(at_most_one=True)

    def PartialResult(self) -> str:
        """Return the words of the open utterance so far."""
        return _dumped(self._form.partial(self._stream.partial))

    def FinalResult(self) -> str:
        """End the audio, and return all that has not been returned yet. More audio may follow."""
        self._stream.flush()
        return self._final(at_most_one=False)

    def Reset(self) -> None:
        """Forget the open utterance."""
        self._stream.drop()

    def SrtResult(self, stream: BinaryIO, words_per_line: int = 7) -> str:
        """Return subtitles of a file of raw audio. Lines are broken by their length and at pauses."""
        while data := stream.read(_READ_BYTES):
            self._stream.feed(data)
        self._stream.flush()
        return "".join(subrip(self._stream.take(), self._stream.seconds))

    def SetGrammar(self, grammar: str | Grammar) -> None:
        """Listen for another grammar from the next pause on. The empty list stands for dictation."""
        expect("grammar", grammar, str | Grammar, "a JSON list of phrases or a Grammar")
        is_empty = isinstance(grammar, str) and "".join(grammar.split()) == "[]"
        self._listen_for(None if is_empty else grammar)
        self._form.has_meaning = isinstance(grammar, Grammar)

    def SetMaxAlternatives(self, max_alternatives: int) -> None:
        """Give so many of the best sentences, in place of the one."""
        self._form.max_alternatives = min(max(int(max_alternatives), 0), MAX_NBEST)
        if self._opened:
            self._listen_for(self._grammar)

    def SetWords(self, enable_words: bool) -> None:
        """Give each word's times and confidence with results."""
        self._form.words = bool(enable_words)

    def SetPartialWords(self, enable_partial_words: bool) -> None:
        """Give each word's times and confidence with partial results."""
        self._form.partial_words = bool(enable_partial_words)

    def SetNLSML(self, enable_nlsml: bool) -> None:
        """Give the alternatives as NLSML, the XML of MRCP, in place of JSON."""
        self._is_nlsml = bool(enable_nlsml)

    def SetEndpointerMode(self, mode: EndpointerMode) -> None:
        """Scale the pauses that end an utterance."""
        self._stream.configure(pauses=[_PAUSE_SCALES[mode.value] * own for own in Pauses()])

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """End an utterance after a pause of `t_end` seconds. The other two limits stay our own."""
        self._stream.configure(pauses=[t_end + more for more in _FURTHER_PAUSES])

    @property
    def _stream(self) -> VoskStream:
        """The stream, which is opened late so that dictation is not compiled before `SetGrammar`."""
        return self._opened or self._listen_for(self._grammar)

    def _listen_for(self, grammar: str | Grammar | None) -> VoskStream:
        recognizer = self._model._recognizer(grammar, max(self._form.max_alternatives, 1))  # noqa: SLF001
        self._grammar, self._opened = grammar, self._opened or VoskStream(recognizer, self._raw)
        self._opened.switch(recognizer)
        return self._opened

    def _final(self, at_most_one: bool) -> str:
        found = self._form.final(self._stream.take(at_most_one))
        return _nlsml(found) if self._is_nlsml and "alternatives" in found else _dumped(found)


def SetLogLevel(level: int) -> None:
    """Log warnings at level 0 or above, and only errors below it."""
    log.setLevel(logging.ERROR if level < 0 else logging.NOTSET)


def GpuInit() -> None:
    """Do nothing, as in a Vosk that was built without CUDA."""


def GpuThreadInit() -> None:
    """Do nothing, as in a Vosk that was built without CUDA."""


def _named_model(name: str | None, lang: str | None) -> FileName:
    """Return our English model, or the folder that Vosk would open for a name or a language."""
    if name in BUILTIN_MODELS or (name is None and (lang or "en").lower().startswith("en")):
        return name or DEFAULT_MODEL
    folders = (
        os.environ.get("VOSK_MODEL_PATH"),
        "/usr/share/vosk",
        "~/AppData/Local/vosk",
        "~/.cache/vosk",
    )
    starts = f"vosk-model-{lang}", f"vosk-model-small-{lang}"
    for folder in filter(None, folders):
        for own in sorted(Path(folder).expanduser().glob("*/")):
            if own.name == name if name else own.name.startswith(starts):
                return own
    if name and name.startswith(("vosk-model-en", "vosk-model-small-en")):
        log.warning("%s is not on this machine, so %s is used", name, DEFAULT_MODEL)
        return DEFAULT_MODEL
    raise FstAsrError(
        f"no Vosk model for {name or lang!r} is here; download it, and give its folder"
    )


def _dumped(result: Json) -> str:
    return json.dumps(result, ensure_ascii=False, indent=2, separators=SEPARATORS)


def _nlsml(result: Json) -> str:
    """Return alternatives as NLSML. As in Vosk, one without words is `noinput`."""
    parts = ['<?xml version="1.0"?>', '<result grammar="default">']
    for own in result["alternatives"]:
        text = escape(own["text"])
        heard = f'<input mode="speech">{text}</input>' if text else "<input><noinput/></input>"
        opening = f'<interpretation grammar="default" confidence="{own["confidence"]}">'
        parts += [opening, heard, f"<instance>{text}</instance>", "</interpretation>"]
    return "\n".join([*parts, "</result>", ""])
