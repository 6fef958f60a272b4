"""The addresses that a server listens on, with their sockets and their TLS."""

import contextlib
import errno
import ipaddress
import socket
import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from fst_asr.errors import FstAsrError, describe

WYOMING = "tcp"
_PLAIN, _ENCRYPTED = ("ws", "http"), ("wss", "https")  # each of the four answers all web protocols
_LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    """What one `--uri` says."""

    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, uri: str) -> "Address":
        """Read a URI. One without a host is on loopback."""
        with contextlib.suppress(ValueError):
            parts = urlsplit(uri)
            is_bare = parts.path in ("", "/") and not (parts.query or parts.username)
            if (
                parts.scheme in (WYOMING, *_PLAIN, *_ENCRYPTED)
                and parts.port is not None
                and is_bare
            ):
                return cls(parts.scheme, parts.hostname or _LOOPBACK, parts.port)
        forms = "tcp://HOST:PORT for Wyoming, or the same with ws, wss, http or https"
        raise FstAsrError(f"--uri must read {forms}, not {uri!r}")

    @property
    def is_encrypted(self) -> bool:
        """Whether clients speak TLS to it."""
        return self.scheme in _ENCRYPTED

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


class Listener(NamedTuple):
    """A socket that is bound, and the addresses that stand for it, with the port that it got."""

    socket: socket.socket
    addresses: list[Address]
    tls: ssl.SSLContext | None


def bind(
    addresses: Iterable[Address], certificate: Path | None, key: Path | None
) -> list[Listener]:
    """Bind the sockets of some addresses. A `ws` and an `http` one of the same port share theirs."""
    groups: dict[object, list[Address]] = {}
    for number, own in enumerate(addresses):
        place = own.scheme == WYOMING, own.is_encrypted, own.host, own.port
        groups.setdefault(place if own.port else number, []).append(own)
    tls = _tls_context(certificate, key, any(own[0].is_encrypted for own in groups.values()))
    listeners = []
    for group in groups.values():
        for bound in _sockets(group[0]):
            host, port = bound.getsockname()[:2]
            named = [Address(own.scheme, host, port) for own in dict.fromkeys(group)]
            listeners.append(Listener(bound, named, tls if group[0].is_encrypted else None))
    return listeners


def is_loopback(host: str) -> bool:
    """Tell whether a host's name or number can only mean this machine."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


def cannot_listen(address: Address, error: OSError) -> FstAsrError:
    """Return the error of an address that the system refuses."""
    return FstAsrError(f"cannot listen on {address.host}:{address.port}: {describe(error)}")


def _sockets(address: Address) -> list[socket.socket]:
    """Bind a socket for each number that a host has. None listens yet, so clients are not kept waiting."""
    sockets, failure = [], None
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise cannot_listen(address, error) from None
    for family, kind, protocol, _, place in dict.fromkeys(found):
        try:
            own = socket.socket(family, kind, protocol)
            if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows, it would share the port
                own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            if family == socket.AF_INET6:
                own.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
            own.bind(place)
            sockets.append(own)
        except OSError as error:  # `localhost` has a number of IPv6 even where that is off
            failure = error
    if failure and (not sockets or failure.errno == errno.EADDRINUSE):
        raise cannot_listen(address, failure)
    return sockets


def _tls_context(
    certificate: Path | None, key: Path | None, is_needed: bool
) -> ssl.SSLContext | None:
    if not is_needed:
        if certificate or key:
            raise FstAsrError("--tls-cert and --tls-key are for a --uri with wss:// or https://")
        return None
    if certificate is None:
        raise FstAsrError("wss:// and https:// need --tls-cert, and --tls-key unless that holds it")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        message = "is no certificate in PEM, or its key is another's or has a password"
        raise FstAsrError(message, certificate) from None
    except OSError as error:
        raise FstAsrError(f"it or its key cannot be read: {describe(error)}", certificate) from None
    return context
