"""Announcing the server by zeroconf, so that Home Assistant finds it."""

import contextlib
import ipaddress
import re
import socket
from collections.abc import AsyncIterator

from fst_asr.errors import FstAsrError, import_extra

SERVICE = "_wyoming._tcp.local."


@contextlib.asynccontextmanager
async def announced(host: str, port: int) -> AsyncIterator[None]:
    """Only on the interfaces that it listens on."""
    zeroconf = import_extra("zeroconf", "home-assistant")
    hosts = [host]
    if ipaddress.ip_address(host).is_unspecified:
        hosts = [own for own in zeroconf.get_all_addresses() if not own.startswith("127.")]
    name = f"fst-asr-{re.sub('[^A-Za-z0-9]', '-', socket.gethostname())[:40]}-{port}"
    service = zeroconf.ServiceInfo(
        SERVICE, f"{name}.{SERVICE}", port, parsed_addresses=hosts, server=f"{name}.local."
    )
    async with import_extra("zeroconf.asyncio", "home-assistant").AsyncZeroconf(hosts) as network:
        try:
            await network.async_register_service(service, allow_name_change=True)
        except (OSError, zeroconf.Error) as error:
            raise FstAsrError(f"cannot announce the server by zeroconf: {error!r}") from None
        yield
