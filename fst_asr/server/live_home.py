"""Keeping a home's file, and the areas of its satellites, up to date from Home Assistant."""

import contextlib
import enum
import json
import os
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from fst_asr.errors import FstAsrError, log
from fst_asr.io.storage import atomic_file
from fst_asr.server.home_api import TOKEN, HomeApi, Json, connected
from fst_asr.server.home_names import Registries
from fst_asr.server.home_sentences import SCRIPTED_DOMAINS, fetch_sentences

_RETRY_SECONDS = 3.0
_POLL_SECONDS = 30.0  # some changes, such as exposing an entity with no unique id, have no event
# An automation is gone for a moment while it is reloaded, and that is not worth compiling.
_SETTLE_SECONDS = 0.25


class _Stale(enum.IntEnum):
    """How much has to be fetched again."""

    NOTHING = 0
    NAMES = 1
    EVERYTHING = 2  # also the sentences, which take a command for each automation and script


_STATE_CHANGED = "state_changed"
_EVENTS = {
    **{f"{kind}_registry_updated": _Stale.NAMES for kind in ("entity", "device", "area", "floor")},
    "automation_reloaded": _Stale.EVERYTHING,
    "homeassistant_started": _Stale.EVERYTHING,
}


def is_address(home: str) -> bool:
    """Tell whether `--home` is Home Assistant's address, and not a file."""
    return bool(re.match("(https?|wss?)://", home, re.IGNORECASE))


@contextlib.contextmanager
def following(address: str, satellite_areas: dict[str, str]) -> Iterator[Path]:
    """Yield the file of the home at an address, and keep it up to date.

    `satellite_areas` is kept up to date too, with the area of each device's id and of each
    satellite's entity id. If Home Assistant goes away, both stay as they are until it is back.
    """
    if not os.environ.get(TOKEN, "").strip():
        raise FstAsrError(
            f"needs a long-lived access token in the environment variable {TOKEN}", address
        )
    with tempfile.TemporaryDirectory(prefix="fst-asr-") as folder:
        follower = _Follower(address, Path(folder, "home.json"), satellite_areas)
        with connected(address) as api:
            follower.fetch(api, _Stale.EVERYTHING)
        threading.Thread(target=follower.follow, daemon=True).start()
        try:
            yield follower.path
        finally:
            follower.stop()


class _Follower:
    """Writes what Home Assistant says to the file and to the satellites' areas."""

    def __init__(self, address: str, path: Path, satellite_areas: dict[str, str]) -> None:
        self._address, self.path, self._areas = address, path, satellite_areas
        self._sentences: dict[str, list[str]] = {}
        self._written, self._reported = b"", ""
        self._stopped, self._writing = threading.Event(), threading.Lock()

    def stop(self) -> None:
        """Stop following. Nothing is written after this, so the file's folder may be removed."""
        with self._writing:
            self._stopped.set()

    def fetch(self, api: HomeApi, stale: _Stale) -> None:
        """Fetch the home. The file is written only if it differs, since that has it compiled."""
        registries = Registries(api)
        if stale == _Stale.EVERYTHING:
            self._sentences = fetch_sentences(api, registries.attributes)
        # Other threads read the areas meanwhile, so they are never emptied.
        self._areas.update(areas := registries.satellite_areas())
        for gone in self._areas.keys() - areas.keys():
            del self._areas[gone]
        data = json.dumps(registries.names() | self._sentences).encode()
        with self._writing:
            if data != self._written and not self._stopped.is_set():
                with atomic_file(self.path) as file:
                    file.write(data)
                self._written = data

    def follow(self) -> None:
        """Fetch the home whenever it changes, and connect again whenever that is needed."""
        while not self._stopped.is_set():
            try:
                with connected(self._address) as api:
                    self._follow_connection(api)
            except FstAsrError as error:
                if str(error) != self._reported and not self._stopped.is_set():
                    self._reported = str(error)
                    log.warning("%s; the names stay as they were", error)
                self._stopped.wait(_RETRY_SECONDS)

    def _follow_connection(self, api: HomeApi) -> None:
        api.try_each("subscribe_events", [{"event_type": e} for e in (*_EVENTS, _STATE_CHANGED)])
        next_poll = time.monotonic()
        while True:
            events = api.events(max(next_poll - time.monotonic(), 0))
            if self._stopped.is_set():
                return
            stale = max(map(_made_stale, events), default=_Stale.NOTHING)
            if stale == _Stale.EVERYTHING:
                self._stopped.wait(_SETTLE_SECONDS)
            if time.monotonic() >= next_poll:
                stale, next_poll = _Stale.EVERYTHING, time.monotonic() + _POLL_SECONDS
            if stale:
                self.fetch(api, stale)
                self._reported = ""


def _made_stale(event: Json) -> _Stale:
    """Tell what an event may have changed. Nearly all changes of a state change nothing here."""
    if (kind := event.get("event_type", "")) != _STATE_CHANGED:
        return _EVENTS.get(kind, _Stale.EVERYTHING)
    data = event["data"]
    old, new = data.get("old_state"), data.get("new_state")
    if (domain := data["entity_id"].partition(".")[0]) in SCRIPTED_DOMAINS:
        # Reloading removes each one that has changed, or makes it unavailable, and adds it again.
        # A script is on while it runs, but an automation only has its triggers while it is on.
        states = {own["state"] if own else "unavailable" for own in (old, new)}
        if len(states) > 1 and (domain == "automation" or "unavailable" in states):
            return _Stale.EVERYTHING
    if old and new and _name(old) == _name(new):
        return _Stale.NOTHING
    return _Stale.NAMES


def _name(state: Json) -> object:
    return state["attributes"].get("friendly_name")
