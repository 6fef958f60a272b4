"""`align`: the times of a known text."""

from collections.abc import Iterable

from fst_asr.acoustic.loading import download_typed_model
from fst_asr.audio.raw import RawFormat
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.inputs import Input, id_of, observe, read_content
from fst_asr.decoding.result import Alignment
from fst_asr.errors import Position, expect
from fst_asr.graph.options import CompileOptions, FileName


def align(
    audio: Input,
    text: str,
    sample_rate: int | None = None,
    *,
    encoding: str | None = None,
    model: FileName | None = None,
    lexicons: FileName | Iterable[FileName] = (),
    g2p: FileName | None = None,
    strict: bool = False,
) -> Alignment:
    """Find when each word, phone and HMM state of a text is said. Audio is as for `decode`."""
    expect("text", text, str, "a string")
    options = CompileOptions.of(model=model, lexicons=lexicons, g2p=g2p, strict=strict)
    download_typed_model(model)
    aligner = Aligner(options)
    observation = observe(aligner.model, read_content(audio, RawFormat.of(sample_rate, encoding)))
    found = aligner.align(observation, text, Position("<text>"), id_of(audio))
    aligner.report_guesses()
    return found
