"""Who may use the web protocols: the token, and the origins of web pages."""

import base64
import contextlib
import hmac
from collections.abc import Sequence
from urllib.parse import urlsplit

from aiohttp import web

from fst_asr.server.addresses import is_loopback


def has_token(request: web.Request, token: str) -> bool:
    """Tell whether a request has the token, as a bearer's, as a password or in its URL.

    Asterisk can only give a password, and a browser's WebSocket only a URL.
    """
    header = request.headers.get("Authorization", "")
    scheme, _, bearer = header.partition(" ")
    given = [request.query.get("token", ""), bearer.strip() if scheme.lower() == "bearer" else ""]
    with contextlib.suppress(ValueError):
        given.append(
            base64.b64decode(bearer if scheme.lower() == "basic" else "").decode().partition(":")[2]
        )
    wanted = token.encode(errors="surrogateescape")
    return any(hmac.compare_digest(own.encode(errors="replace"), wanted) for own in given)


def is_allowed_origin(request: web.Request, allowed: Sequence[str]) -> bool:
    """Tell whether a request is from no web page, or from one that may be a client.

    Some programs give the server's own address as their origin. On loopback that must be a name of
    loopback, or else a page could have its own name resolve to this machine.
    """
    if (origin := request.headers.get("Origin")) is None or origin.lower() in allowed:
        return True
    own = request.transport.get_extra_info("sockname") if request.transport else None
    with contextlib.suppress(ValueError):
        parts = urlsplit(origin)
        is_rebound = own and is_loopback(own[0]) and not is_loopback(parts.hostname or "")
        return (
            bool(parts.netloc) and parts.netloc.lower() == request.host.lower() and not is_rebound
        )
    return False
