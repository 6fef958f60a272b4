"""A connection to Home Assistant's websocket API."""

import contextlib
import itertools
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fst_asr.errors import FstAsrError, import_extra

TOKEN = "HASS_TOKEN"
_ANSWER_SECONDS = 10.0
_MAX_MESSAGE_BYTES = 64 << 20
_MAX_OPEN_COMMANDS = 64  # Home Assistant drops a client for which too many messages wait
_QUIET = logging.Logger("websocket", logging.CRITICAL)  # at lower levels it would log the token

Json = dict[str, Any]
Version = tuple[int, int]  # the year and the month


class HomeApi:
    """Sends commands, and keeps the events that arrive meanwhile."""

    def __init__(self, connection: Any, address: str) -> None:
        self._connection, self.address, self._ids = connection, address, itertools.count(1)
        self._events: list[Json] = []
        if (greeting := self._next())["type"] != "auth_required":
            raise ValueError(address)
        connection.send(json.dumps({"type": "auth", "access_token": os.environ[TOKEN].strip()}))
        if (welcome := self._next())["type"] != "auth_ok":
            raise FstAsrError(f"Home Assistant refuses the token in {TOKEN}", address)
        found = re.match(r"(\d+)\.(\d+)", str((greeting | welcome).get("ha_version")))
        self.version: Version | None = (int(found[1]), int(found[2])) if found else None

    def ask(self, command: str, **arguments: Any) -> Any:
        """Return a command's result. Raises FstAsrError if it is refused."""
        (answer,) = self._answers(command, [arguments])
        if not answer["success"]:
            raise FstAsrError(
                f"refuses {command}; the token must be an administrator's", self.address
            )
        return answer["result"]

    def try_each(self, command: str, arguments: Sequence[Mapping[str, Any]]) -> list[Any]:
        """Return a command's result for each set of arguments, or None where it is refused."""
        return [
            answer["result"] if answer["success"] else None
            for first in range(0, len(arguments), _MAX_OPEN_COMMANDS)
            for answer in self._answers(command, arguments[first : first + _MAX_OPEN_COMMANDS])
        ]

    def events(self, seconds: float) -> list[Json]:
        """Return the events since the last call. If there are none, wait so long for one."""
        if not self._events:
            with contextlib.suppress(TimeoutError):
                self._events.append(self._next(seconds))
        events, self._events = self._events, []
        return [message.get("event") or {} for message in events]

    def _answers(self, command: str, arguments: Sequence[Mapping[str, Any]]) -> list[Json]:
        """Send a command once for each set of arguments, and then wait for all the answers."""
        ids = [next(self._ids) for _ in arguments]
        for id, own in zip(ids, arguments, strict=True):
            self._connection.send(json.dumps({"id": id, "type": command, **own}))
        answers: dict[int, Json] = {}
        while not answers.keys() >= set(ids):
            if (message := self._next())["type"] == "result":
                answers[message["id"]] = message
            else:
                self._events.append(message)
        return [answers[id] for id in ids]

    def _next(self, seconds: float = _ANSWER_SECONDS) -> Any:
        return json.loads(self._connection.recv(seconds))


@contextlib.contextmanager
def connected(address: str) -> Iterator[HomeApi]:
    """Log in. A lost connection, or an answer of the wrong shape, then raises FstAsrError."""
    websockets = import_extra("websockets", "home-assistant")
    url = re.sub("(?i)^http", "ws", address).rstrip("/")
    url += "" if url.endswith("/websocket") else "/api/websocket"
    try:
        with import_extra("websockets.sync.client", "home-assistant").connect(
            url,
            open_timeout=_ANSWER_SECONDS,
            max_size=_MAX_MESSAGE_BYTES,
            proxy=None,
            logger=_QUIET,
        ) as connection:
            yield HomeApi(connection, address)
    except (OSError, websockets.WebSocketException) as error:
        raise FstAsrError(f"Home Assistant cannot be reached: {error}", address) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise FstAsrError("does not answer like Home Assistant", address) from None
