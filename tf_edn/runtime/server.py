"""The Open Inference Protocol (KServe v2) over HTTP, on Starlette and uvicorn."""

import asyncio
import signal
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from tf_edn import __version__
from tf_edn.errors import EdnError, InputError
from tf_edn.runtime.connections import Connections, connection_limit
from tf_edn.runtime.metrics import Metrics
from tf_edn.runtime.protocol import JSON_LENGTH_HEADER, format_response, parse_request
from tf_edn.runtime.served_model import ServedModel

MODEL_VERSION = "1"
BODY_SECONDS = 30
DRAIN_SECONDS = 30


def create_app(model: ServedModel, name: str, max_body: int, workers: int) -> Starlette:
    # Inference runs beside the event loop, so that health checks are answered during a large batch.
    pool = ThreadPoolExecutor(workers)
    connections = Connections(connection_limit())
    metrics = Metrics(connections.__len__)

    def check_model(request: Request) -> None:
        if request.path_params["name"] != name or request.path_params.get("version", MODEL_VERSION) != MODEL_VERSION:
            raise HTTPException(404, f"this server has one model, {name!r}, in version {MODEL_VERSION}")

    async def server_metadata(request: Request) -> Response:
        return JSONResponse({"name": "tf-edn", "version": __version__, "extensions": ["binary_tensor_data"]})

    async def live(request: Request) -> Response:
        return JSONResponse({"live": True})

    async def ready(request: Request) -> Response:
        return JSONResponse({"ready": True})

    async def model_metadata(request: Request) -> Response:
        check_model(request)
        return JSONResponse({"name": name, "versions": [MODEL_VERSION], **model.metadata()})

    async def model_ready(request: Request) -> Response:
        check_model(request)
        return JSONResponse({"name": name, "ready": True})

    def answer(body: bytes, json_length: str | None) -> Response:
        request = parse_request(body, json_length, model.outputs)
        identity = {"model_name": name, "model_version": MODEL_VERSION}
        outputs = model.infer(request.inputs, request.parameters)
        metrics.count_users(outputs["served"])
        content, length = format_response(request, outputs, identity)
        if length is None:
            return Response(content, media_type="application/json")
        return Response(content, headers={JSON_LENGTH_HEADER: str(length)}, media_type="application/octet-stream")

    async def infer(request: Request) -> Response:
        check_model(request)
        body = await _read_body(request, max_body)
        json_length = request.headers.get(JSON_LENGTH_HEADER)
        # The other half of the connections can always be displaced, so a health check always gets one.
        if len(connections.waiting) >= connections.limit // 2:
            raise HTTPException(503, f"{len(connections.waiting)} requests are waiting already", {"Retry-After": "1"})
        with connections.answering(request.client):
            return await asyncio.get_running_loop().run_in_executor(pool, answer, body, json_length)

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
    app.state.connections = connections
    return app


def serve(app: Starlette, host: str, port: int, on_listening: Callable[[str], None]) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests in flight. `on_listening` gets the URL."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise EdnError(f"cannot listen on {host!r} port {port}: {cause}; change `host` or `port`") from None
    # Connections inherit this. Without it, a response's body waits 40 ms for its header's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(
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
            timeout_graceful_shutdown=DRAIN_SECONDS,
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


async def _read_body(request: Request, limit: int) -> bytes:
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise HTTPException(415, "compressed requests are not supported")
    too_large = f"a request's body may hold {limit} bytes, the server's max-body"
    if int(request.headers.get("Content-Length", 0)) > limit:
        raise HTTPException(413, too_large)
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise HTTPException(413, too_large)
    except TimeoutError:
        raise HTTPException(408, f"the body took over {BODY_SECONDS} s to arrive", {"Connection": "close"}) from None
    except ClientDisconnect:
        raise HTTPException(400, "the connection closed before the body was complete") from None
    return bytes(body)


async def _error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    message = str(error) if isinstance(error, EdnError) else "internal error: see the server's log"
    return JSONResponse({"error": message}, 400 if isinstance(error, InputError) else 500)
