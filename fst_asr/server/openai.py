"""OpenAI's protocol for transcriptions, as its `openai` package speaks it."""

import json
import math
import re
import tempfile
import time
import zlib
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from fst_asr import Result
from fst_asr.batch.writing import Transcript, write_transcript
from fst_asr.compat.vosk_results import meaning_fields
from fst_asr.errors import FstAsrError, shorten
from fst_asr.server.catalogue import Choice, UnknownGrammarError
from fst_asr.server.clients import Client, IdleError
from fst_asr.server.service import Service
from fst_asr.server.uploads import Upload, phrases_of

PROTOCOL = "openai"
_FORMATS = "json", "verbose_json", "text", "srt", "vtt"
_OPENAIS_MODELS = re.compile("whisper.*|gpt-.*")  # which stand for all the served grammars
_MAX_FIELDS, _MAX_FIELD_BYTES = 64, 1 << 16
_IN_MEMORY_BYTES = 1 << 20  # of a file; the rest goes to disk
_MIN_BYTES_A_SECOND = 8000  # of an upload, beyond the time that a client may be idle
_MIN_CONFIDENCE = 1e-3  # whose logarithm is given
_KINDS = {
    401: "authentication_error",
    403: "permission_error",
    500: "server_error",
    503: "server_error",
}


class RequestError(FstAsrError):
    """An error with its HTTP status, and perhaps the parameter at fault and OpenAI's code for it."""

    def __init__(
        self, message: str, status: int = 400, param: str | None = None, code: str | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.param, self.code = status, param, code


class _Form(NamedTuple):
    """The fields of a request, each with all its values, and the name of its file if it has one."""

    fields: dict[str, list[str]]
    file_name: str | None

    def get(self, name: str, default: str = "") -> str:
        return self.fields.get(name, [""])[-1].strip() or default


def error_response(error: RequestError) -> web.Response:
    """Return an error in the form from which the `openai` package makes its exceptions."""
    kind = _KINDS.get(error.status, "invalid_request_error")
    body = {"message": str(error), "type": kind, "param": error.param, "code": error.code}
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(error.status)
    return web.json_response({"error": body}, status=error.status, headers=headers)


async def list_models(service: Service, request: web.Request) -> web.Response:
    """List the served grammars as models."""
    about = {"object": "model", "created": 0, "owned_by": "fst-asr"}
    models = [{"id": name} | about for name in service.catalogue.names]
    return web.json_response({"object": "list", "data": models})


async def transcribe(service: Service, request: web.Request) -> web.Response:
    """Answer `POST /v1/audio/transcriptions`."""
    with (
        service.clients.admit(PROTOCOL) as client,
        tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file,
    ):
        form = await _read_form(request, client, file, service.options.max_upload)
        _check(form, service.catalogue.language)
        started = time.perf_counter()
        chosen = await service.catalogue.choose(_choice(service, form.get("model")))
        file.seek(0)
        sound: Any = file
        upload = Upload(
            sound, form.file_name or "", chosen.recognizer, phrases_of(form.get("prompt"))
        )
        steps = upload.steps()
        while await service.compute_batch(next, steps, False):
            if request.transport is None:
                steps.close()
                raise ConnectionResetError
    service.metrics.audio_seconds.labels(PROTOCOL).inc(upload.seconds)
    service.metrics.count_results(PROTOCOL, upload.results, time.perf_counter() - started)
    return _response(form, chosen.named(upload.results), upload.seconds, service.catalogue.language)


async def _read_form(request: web.Request, client: Client, file: IO[bytes], max_mb: float) -> _Form:
    """Read a request's fields, and write its file into another."""
    too_large = RequestError(f"the upload is larger than the limit of {max_mb:g} MB", 413, "file")
    limit, started = max_mb * 2**20 + _MAX_FIELD_BYTES, time.monotonic()
    if request.content_type != "multipart/form-data":
        raise RequestError("the request must be multipart/form-data, with `file` and `model`")
    if (request.content_length or 0) > limit:
        raise too_large
    fields: dict[str, list[str]] = {}
    file_name, size = None, 0
    try:
        parts = await request.multipart()
        for _ in range(_MAX_FIELDS):
            async with client.reading():
                part = await parts.next()
            if part is None:
                return _Form(fields, file_name)
            if not isinstance(part, BodyPartReader) or (
                part.name == "file" and file_name is not None
            ):
                raise RequestError("the request must have one file, and no parts within parts")
            value = bytearray()
            while not part.at_eof():
                async with client.reading():
                    chunk = await part.read_chunk(_MAX_FIELD_BYTES)
                file.write(chunk) if part.name == "file" else value.extend(chunk)
                size += len(chunk)
                if len(value) > _MAX_FIELD_BYTES:
                    raise RequestError("a field is larger than the limit of 64 kB", 413, part.name)
                if size > limit:
                    raise too_large
                if time.monotonic() - started > client.idle_seconds + size / _MIN_BYTES_A_SECOND:
                    raise IdleError("the upload is too slow")
            if part.name == "file":
                file_name = part.filename or ""
            else:
                name = (part.name or "").removesuffix("[]")
                fields.setdefault(name, []).append(value.decode(errors="replace"))
    except (
        ValueError,
        LookupError,
        RuntimeError,
        AssertionError,
        HttpProcessingError,
        web.RequestPayloadError,
    ):
        raise RequestError("the request's multipart form is damaged or cut short") from None
    raise RequestError(f"the request has more than {_MAX_FIELDS} fields")


def _check(form: _Form, language: str) -> None:
    """Refuse a request that cannot be answered as it asks. Fields that are unknown are ignored."""
    if form.file_name is None:
        raise RequestError("the request has no `file`", param="file")
    if (format := form.get("response_format", "json")) not in _FORMATS:
        message = f"response_format must be one of {', '.join(_FORMATS)}, not {shorten(format)}"
        raise RequestError(message, param="response_format")
    if {*form.fields.get("timestamp_granularities", ())} - {"word", "segment"}:
        message = "timestamp_granularities must be word or segment"
        raise RequestError(message, param="timestamp_granularities")
    wanted, own = (re.split("[-_]", code.lower())[0] for code in (form.get("language"), language))
    if wanted not in ("", "auto", own):
        raise RequestError(f"the language here is {own}, not {shorten(wanted)}", param="language")


def _choice(service: Service, model: str) -> Choice:
    """Return the grammars that `model` names, with commas between them."""
    if model in service.catalogue.names:
        return Choice((model,))
    names = () if _OPENAIS_MODELS.fullmatch(model) else tuple(filter(None, model.split(",")))
    try:
        service.catalogue.check(names)
    except UnknownGrammarError as error:
        raise RequestError(str(error), 404, "model", "model_not_found") from None
    return Choice(names)


def _response(
    form: _Form, results: Sequence[Result], seconds: float, language: str
) -> web.Response:
    """Return results in the format that a request asks for. Only those that are `ok` have text."""
    accepted = [result for result in results if result.status == "ok"]
    text, format = " ".join(own.text for own in accepted), form.get("response_format", "json")
    if format in ("srt", "vtt"):
        subtitles = write_transcript(Transcript("", results, seconds), format)
        return web.Response(
            text=subtitles, content_type=f"text/{'vtt' if format == 'vtt' else 'plain'}"
        )
    answer: dict[str, Any] = {"text": text} | meaning_fields(results)
    if form.get("stream").lower() == "true":
        events = (
            {"type": "transcript.text.delta", "delta": text},
            {"type": "transcript.text.done"} | answer,
        )
        lines = "".join(f"data: {json.dumps(event)}\n\n" for event in events)
        return web.Response(text=lines, content_type="text/event-stream")
    if format == "text":
        return web.Response(text=f"{text}\n")
    if format == "verbose_json":
        timed = [own for own in accepted if own.words]
        answer |= {"task": "transcribe", "language": language, "duration": round(seconds, 3)}
        answer["segments"] = [_segment(number, own) for number, own in enumerate(timed)]
        answer["words"] = [vars(word) for own in timed for word in own.words]
    return web.json_response(answer)


def _segment(number: int, result: Result) -> dict[str, Any]:
    """Return an utterance as a segment. Its `avg_logprob` is that of its words' confidences."""
    logarithms = [math.log(max(word.confidence, _MIN_CONFIDENCE)) for word in result.words]
    data = result.text.encode(errors="replace")
    return {
        "id": number,
        "seek": 0,
        "start": result.words[0].start,
        "end": result.words[-1].end,
        "text": result.text,
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(sum(logarithms) / len(logarithms), 3),
        "compression_ratio": round(len(data) / len(zlib.compress(data)), 3),
        "no_speech_prob": 0.0,
    } | meaning_fields([result])
