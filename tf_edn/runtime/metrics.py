"""The server's Prometheus metrics."""

import time
from collections.abc import Callable

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.exposition import choose_encoder
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# From half of a 0.5 ms slot to a large batch.
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self, open_connections: Callable[[], float]) -> None:
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("tf_edn_requests", "Requests answered", ["route", "status"], registry=registry)
        self._seconds = Histogram(
            "tf_edn_request_seconds",
            "From a request's head to its answer",
            ["route"],
            registry=registry,
            buckets=_SECONDS,
        )
        self._users = Counter("tf_edn_users", "Users in all precoded drops", registry=registry)
        self._unserved = Counter(
            "tf_edn_unserved_users", "Users whose report was missing or damaged", registry=registry
        )
        Gauge("tf_edn_open_connections", "Connections open now", registry=registry).set_function(open_connections)

    def count_users(self, served: np.ndarray) -> None:
        self._users.inc(served.size)
        self._unserved.inc(served.size - int(np.count_nonzero(served)))

    async def metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(self._registry), headers={"Content-Type": content_type})

    def middleware(self, app: ASGIApp) -> ASGIApp:
        async def measured(scope: Scope, receive: Receive, send: Send) -> None:
            start, status = time.perf_counter(), 500

            async def note_status(message: Message) -> None:
                nonlocal status
                status = message.get("status", status)
                await send(message)

            try:
                await app(scope, receive, note_status)
            finally:
                # The handler's name, since a label taken from the path would let clients add series without end.
                route = getattr(scope.get("endpoint"), "__name__", "unknown")
                self._requests.labels(route, status).inc()
                self._seconds.labels(route).observe(time.perf_counter() - start)

        return measured
