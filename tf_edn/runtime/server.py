"""The Open Inference Protocol (KServe v2) over HTTP, on Starlette and uvicorn."""

import asyncio
import signal
import socket
from collections.abc import Callable, Mapping
from functools import partial

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from tf_edn import __version__
from tf_edn.errors import EdnError, InputError
from tf_edn.runtime.connections import Connections, connection_limit
from tf_edn.runtime.load import Allowance, Workers
from tf_edn.runtime.metrics import Metrics
from tf_edn.runtime.protocol import JSON_LENGTH_HEADER, format_response, parse_request, response_bytes
from tf_edn.runtime.served_model import Model

MODEL_VERSION = "1"
TRANSFER_SECONDS = 30  # for a body to arrive, and for an answer to be read
DRAIN_SECONDS = 2
BODIES_BYTES, ANSWERS_BYTES = 64 << 20, 128 << 20
_SEND_BYTES = 64 << 10


def create_app(models: Mapping[str, Model], max_body: int, workers: int) -> Starlette:
    pool = Workers(workers)
    bodies, answers = Allowance(BODIES_BYTES, "requests"), Allowance(ANSWERS_BYTES, "unread answers")
    connections = Connections(connection_limit())
    metrics = Metrics(connections.__len__)

    def model_name(request: Request) -> str:
        name, version = request.path_params["name"], request.path_params.get("version", MODEL_VERSION)
        if name not in models or version != MODEL_VERSION:
            raise HTTPException(404, f"this server has {', '.join(map(repr, models))}, in version {MODEL_VERSION}")
        return str(name)

    async def server_metadata(request: Request) -> Response:
        return JSONResponse({"name": "tf-edn", "version": __version__, "extensions": ["binary_tensor_data"]})

    async def live(request: Request) -> Response:
        return JSONResponse({"live": True})

    async def ready(request: Request) -> Response:
        return JSONResponse({"ready": True})

    async def model_metadata(request: Request) -> Response:
        name = model_name(request)
        return JSONResponse({"name": name, "versions": [MODEL_VERSION], **models[name].metadata()})

    async def model_ready(request: Request) -> Response:
        return JSONResponse({"name": model_name(request), "ready": True})

    def answer(
        name: str, headers: Headers, body: bytearray, hold: Callable[[int], None], check: Callable[[], None]
    ) -> ASGIApp:
        model = models[name]
        # A refusal is returned, since its traceback would keep the parsed request until the next garbage collection.
        try:
            request = parse_request(bytes(body), headers.get(JSON_LENGTH_HEADER), model.outputs, model.parameters)
            outputs = model.infer(request.inputs, request.parameters, check)
            hold(response_bytes(request, outputs))
        except (EdnError, HTTPException) as error:
            return _refusal(error)
        if "served" in outputs:
            metrics.count_users(outputs["served"])
        pieces, length = format_response(request, outputs, {"model_name": name, "model_version": MODEL_VERSION}, check)
        return partial(_deliver, pieces, length)

    async def attend(name: str, scope: Scope, receive: Receive, send: Send) -> None:
        request, body = Request(scope, receive), bytearray()
        with answers.share() as hold_answer:
            try:
                with bodies.share() as hold_body:
                    async with pool.attending():
                        await _read_body(request, body, max_body, hold_body)
                        with connections.answering(request.client):
                            response = await pool.run(
                                partial(answer, name, request.headers, body, hold_answer), gone=receive
                            )
            finally:
                body.clear()
            try:
                async with asyncio.timeout(TRANSFER_SECONDS):
                    await response(scope, receive, send)
            except TimeoutError:
                connections.close(request.client)
                await receive()

    async def infer(request: Request) -> ASGIApp:
        name = model_name(request)
        for key in request.query_params:
            raise InputError(f"{key!r:.40} is in the URL: parameters belong in the request's body")
        return partial(attend, name)

    routes = [Route("/v2", server_metadata), Route("/v2/health/live", live), Route("/v2/health/ready", ready)]
    for base in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
        routes += [
            Route(base, model_metadata),
            Route(f"{base}/ready", model_ready),
            Route(f"{base}/infer", infer, methods=["POST"]),
        ]
    app = Starlette(
        routes=[*routes, Route("/metrics", metrics.metrics)],
        middleware=[Middleware(metrics.middleware)],
        exception_handlers=dict.fromkeys([HTTPException, EdnError, Exception], _error),
    )
    app.state.connections, app.state.workers = connections, pool
    return app


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Requests that do not finish in time get 503, and clients that then still send or read are cut off."""
        state, loop = self.config.app.state, asyncio.get_running_loop()  # type: ignore[union-attr]
        loop.call_later(DRAIN_SECONDS, state.workers.stop)
        loop.call_later(DRAIN_SECONDS + 0.5, state.connections.close)
        await super().shutdown(sockets)


def serve(app: Starlette, host: str, port: int, on_listening: Callable[[str], None]) -> None:
    """Serve until SIGTERM or Ctrl-C, then give requests DRAIN_SECONDS to finish. `on_listening` gets the URL."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise EdnError(f"cannot listen on {host!r} port {port}: {cause}; change `host` or `port`") from None
    # Connections inherit this. Without it, a response's body waits 40 ms for its header's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = _Server(
        uvicorn.Config(
            app,
            log_level="warning",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            http=app.state.connections.protocol(),
            # This many are accepted at once, before any idle one can make room.
            backlog=app.state.connections.limit // 4,
            timeout_keep_alive=75,
        )
    )
    # uvicorn raises the signal again once it has drained; a drained server has not failed.
    previous = {number: signal.signal(number, server.handle_exit) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        bound, port = listener.getsockname()[:2]
        on_listening(f"http://[{bound}]:{port}" if family == socket.AF_INET6 else f"http://{bound}:{port}")
        server.run([listener])
    finally:
        listener.close()
        for number, handler in previous.items():
            signal.signal(number, handler)


async def _read_body(request: Request, body: bytearray, limit: int, hold: Callable[[int], None]) -> None:
    def admit(size: int) -> None:
        if size > limit:
            raise HTTPException(413, f"a request's body may hold {limit} bytes, the server's max-body")
        hold(size)

    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise HTTPException(415, "compressed requests are not supported")
    admit(int(request.headers.get("Content-Length", 0)))
    try:
        async with asyncio.timeout(TRANSFER_SECONDS):
            async for chunk in request.stream():
                admit(len(body) + len(chunk))
                body += chunk
    except TimeoutError:
        late = f"the body took over {TRANSFER_SECONDS} s to arrive"
        raise HTTPException(408, late, {"Connection": "close"}) from None
    except ClientDisconnect:
        raise HTTPException(400, "the connection closed before the body was complete") from None


async def _deliver(pieces: list[bytes], json_length: int | None, scope: Scope, receive: Receive, send: Send) -> None:
    """In parts, so that what a slow client has not read stays within the allowance and out of its connection."""
    size = sum(map(len, pieces))
    headers = {"Content-Length": str(size), "Content-Type": "application/json"}
    if json_length is not None:
        headers |= {JSON_LENGTH_HEADER: str(json_length), "Content-Type": "application/octet-stream"}
    try:
        await send({"type": "http.response.start", "status": 200, "headers": Headers(headers).raw})
        for piece in pieces if size > _SEND_BYTES else [b"".join(pieces)]:
            for at in range(0, len(piece), _SEND_BYTES):
                part = piece[at : at + _SEND_BYTES]
                size -= len(part)
                await send({"type": "http.response.body", "body": part, "more_body": size > 0})
    finally:
        pieces.clear()


async def _error(request: Request, error: Exception) -> Response:
    return _refusal(error)


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    message = str(error) if isinstance(error, EdnError) else "internal error: see the server's log"
    return JSONResponse({"error": message}, 400 if isinstance(error, InputError) else 500)
