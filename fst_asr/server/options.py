"""What a server offers, and its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # workers are forked before the library is loaded
    from fst_asr import Spotter

TOKEN_VARIABLE = "FST_ASR_TOKEN"
MAX_MESSAGE_BYTES = 4 << 20


@dataclass(frozen=True)
class ServerOptions:
    """The settings of `fst-asr serve`, apart from its addresses and its grammars."""

    language: str | None = None  # by default the grammar's
    zeroconf: bool = False
    fallback: bool = False  # dictate what the grammars reject
    wake_words: Sequence[str] = ()
    spotter: "Spotter | None" = None  # of those
    # The name of each device's area, by the device's id. It changes as the home does.
    satellite_areas: Mapping[str, str] = field(default_factory=dict)
    token: str = field(default="", repr=False)  # that HTTP and WebSocket clients must give
    origins: Sequence[str] = ()  # of the web pages that may be clients
    max_clients: int = 100
    max_seconds: float = 60.0  # of one utterance, where only the client ends it
    idle_seconds: float = 60.0  # that a client may take over a message, in or out
    max_upload: float = 25.0  # in MB
    compile_seconds: float = 10.0  # for a grammar, a list or a prompt that a client sends
