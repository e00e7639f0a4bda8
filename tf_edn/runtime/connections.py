"""Keeping idle and stalled clients from using up the server's connections."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from uvicorn.protocols.http.auto import AutoHTTPProtocol

from tf_edn.runtime.load import unavailable

MAX_CONNECTIONS = 1024

Peer = tuple[str, int]


def connection_limit() -> int:
    """At most half of the files that the process may open, which leaves room for a burst of new connections."""
    if sys.platform == "win32":
        return MAX_CONNECTIONS
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return MAX_CONNECTIONS if files == resource.RLIM_INFINITY else min(MAX_CONNECTIONS, files // 2)


class Connections:
    """Past `limit`, a new connection displaces the one that has been silent longest and is not owed an answer."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.waiting: list[Peer | None] = []  # whose requests are queued or being computed
        self._open: dict[asyncio.Transport, Peer] = {}  # the longest silent first

    def __len__(self) -> int:
        return len(self._open)

    @contextmanager
    def answering(self, peer: Peer | None) -> Iterator[None]:
        # The other half of the connections can always be displaced, so a health check always gets one.
        if len(self.waiting) >= self.limit // 2:
            raise unavailable(f"{len(self.waiting)} requests are waiting already")
        self.waiting.append(peer)
        try:
            yield
        finally:
            self.waiting.remove(peer)

    def close(self, peer: Peer | None = None) -> None:
        """Cut off one client, or all of them."""
        for transport, other in list(self._open.items()):
            if peer in (None, other):
                transport.abort()

    def protocol(self) -> type[asyncio.Protocol]:
        """uvicorn's HTTP protocol, reporting to this object."""
        connections, peers = self, self._open

        class Tracked(AutoHTTPProtocol):  # type: ignore[valid-type, misc]
            def connection_made(self, transport: asyncio.Transport) -> None:
                super().connection_made(transport)
                connections._make_room()
                self.tracked = transport
                peers[transport] = (transport.get_extra_info("peername") or ("", 0))[:2]

            def data_received(self, data: bytes) -> None:
                if self.tracked in peers:
                    peers[self.tracked] = peers.pop(self.tracked)
                super().data_received(data)

            def connection_lost(self, error: Exception | None) -> None:
                peers.pop(self.tracked, None)
                super().connection_lost(error)

        return Tracked

    def _make_room(self) -> None:
        if len(self._open) >= self.limit:
            for transport, peer in self._open.items():
                if peer not in self.waiting:
                    del self._open[transport]
                    transport.abort()
                    return
