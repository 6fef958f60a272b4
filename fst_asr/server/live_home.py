"""Keeping a home's file up to date from Home Assistant's websocket API."""

import contextlib
import itertools
import json
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.io.storage import atomic_file

TOKEN = "HASS_TOKEN"
_CHANGES = tuple(f"{kind}_registry_updated" for kind in ("entity", "device", "area", "floor"))
_ANSWER_SECONDS, _RETRY_SECONDS = 10.0, 3.0
_POLL_SECONDS = 30.0  # some changes of names and exposure have no event
_MAX_MESSAGE_BYTES = 64 << 20
_QUIET = logging.Logger("websocket", logging.CRITICAL)  # at lower levels it would log the token


def is_address(home: str) -> bool:
    return bool(re.match("(https?|wss?)://", home, re.IGNORECASE))


@contextlib.contextmanager
def following(address: str, satellite_areas: dict[str, str]) -> Iterator[Path]:
    """The file. If Home Assistant goes away, it stays as it is until that is back."""
    if not os.environ.get(TOKEN, "").strip():
        raise FstAsrError(
            f"needs a long-lived access token in the environment variable {TOKEN}", address
        )
    with tempfile.TemporaryDirectory(prefix="fst-asr-") as folder:
        path, stop = Path(folder, "home.json"), threading.Event()
        with _connected(address) as client:
            _store(client.home(), path)
        threading.Thread(target=_follow, args=(address, path, stop), daemon=True).start()
        try:
            yield path
        finally:
            stop.set()


def _follow(address: str, path: Path, stop: threading.Event) -> None:
    reported = ""
    while not stop.is_set():
        try:
            with _connected(address) as client:
                for kind in _CHANGES:
                    client.ask("subscribe_events", event_type=kind)
                while not stop.is_set():
                    _store(client.home(), path)
                    reported = ""
                    client.wait_for_change()
        except FstAsrError as error:
            if str(error) != reported and not stop.is_set():
                log.warning("%s; the names stay as they were", reported := str(error))
            stop.wait(_RETRY_SECONDS)


def _store(home: dict[str, Any], path: Path) -> None:
    data = json.dumps(home).encode()
    if not path.exists() or path.read_bytes() != data:
        with atomic_file(path) as file:
            file.write(data)


@contextlib.contextmanager
def _connected(address: str) -> Iterator["_Client"]:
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
            yield _Client(connection, address)
    except (OSError, websockets.WebSocketException) as error:
        raise FstAsrError(f"Home Assistant cannot be reached: {error}", address) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise FstAsrError("does not answer like Home Assistant", address) from None


class _Client:
    def __init__(self, connection: Any, address: str) -> None:
        self._connection, self._address, self._ids = connection, address, itertools.count(1)
        self._has_changed = False
        if self._next()["type"] != "auth_required":
            raise ValueError(address)
        connection.send(json.dumps({"type": "auth", "access_token": os.environ[TOKEN].strip()}))
        if self._next()["type"] != "auth_ok":
            raise FstAsrError(f"Home Assistant refuses the token in {TOKEN}", address)

    def ask(self, command: str, **arguments: Any) -> Any:
        self._connection.send(
            json.dumps({"id": (own := next(self._ids)), "type": command, **arguments})
        )
        while (answer := self._next())["type"] != "result" or answer["id"] != own:
            self._has_changed = True
        if not answer["success"]:
            raise FstAsrError(
                f"refuses {command}; the token must be an administrator's", self._address
            )
        return answer["result"]

    def wait_for_change(self) -> None:
        with contextlib.suppress(TimeoutError):
            if not self._has_changed:
                self._connection.recv(_POLL_SECONDS)
        self._has_changed = False

    def home(self) -> dict[str, Any]:
        """The entities that are exposed to Assist, and all areas and floors."""
        exposed = self.ask("homeassistant/expose_entity/list")["exposed_entities"]
        ids = sorted(id for id, assistants in exposed.items() if assistants.get("conversation"))
        entries = self.ask("config/entity_registry/get_entries", entity_ids=ids)
        names = {
            s["entity_id"]: s["attributes"].get("friendly_name") for s in self.ask("get_states")
        }
        entities = [
            {
                "name": (entries.get(id) or {}).get("name") or names[id],
                "domain": id.partition(".")[0],
            }
            | _aliases(entries.get(id) or {})
            for id in ids
            if names.get(id)
        ]
        areas, floors = (
            [
                {"name": own["name"]} | _aliases(own)
                for own in self.ask(f"config/{kind}_registry/list")
            ]
            for kind in ("area", "floor")
        )
        return {"entities": entities, "areas": areas, "floors": floors}

    def _next(self) -> Any:
        return json.loads(self._connection.recv(_ANSWER_SECONDS))


def _aliases(entry: dict[str, Any]) -> dict[str, list[str]]:
    return {"aliases": sorted(filter(None, entry.get("aliases") or ()))}
