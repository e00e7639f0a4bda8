"""Workers tell each other whether they can start, on the chief's address, before TensorFlow takes it over.

TensorFlow waits an hour for a worker that has refused its config and left, and cannot be told why.
Each worker sends the chief a greeting, then one line: nothing, or its refusal. The chief answers in the same way.
"""

import contextlib
import socket
import time
from collections.abc import Iterator

from tf_edn.errors import EdnError

# How long the workers wait for each other to be launched, and how long a chief that refuses waits to say so.
LAUNCH_SECONDS = 600.0
NOTICE_SECONDS = 15.0

_GREETING = "tf-edn"
_GREETING_SECONDS = 5.0
_LINE_BYTES = 4096


@contextlib.contextmanager
def as_chief(address: str, others: int) -> Iterator[None]:
    """Run the block, hear from the `others`, and give them all the verdict."""
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(address))
        workers: list[socket.socket] = []
        try:
            yield
            if not _gather(listener, workers, others, LAUNCH_SECONDS, stack):
                raise EdnError(f"only {len(workers)} of the other {others} workers came in {LAUNCH_SECONDS:.0f} s")
            for worker in workers:
                if refusal := _hear(worker, "a worker"):
                    raise EdnError(refusal)
        except BaseException as error:
            _gather(listener, workers, others, NOTICE_SECONDS * isinstance(error, Exception), stack)
            for worker in workers:
                _say(worker, f"the chief did not start: {error}")
            raise
        listener.close()
        for worker in workers:
            _say(worker, "")


@contextlib.contextmanager
def as_worker(chief_address: str, rank: int) -> Iterator[None]:
    """Run the block, tell the chief how it went, and wait for the verdict."""
    with _connect(chief_address) as chief:
        _say(chief, _GREETING)
        try:
            yield
        except Exception as error:
            _say(chief, f"worker {rank} did not start: {error}")
            raise
        _say(chief, "")
        if refusal := _hear(chief, "the chief"):
            raise EdnError(refusal)


def _listen(address: str) -> socket.socket:
    """On every interface, as TensorFlow does: the chief's name need not resolve to an address of its own."""
    both = socket.has_dualstack_ipv6()
    try:
        family = socket.AF_INET6 if both else socket.AF_INET
        return socket.create_server(("", _split(address)[1]), family=family, backlog=1024, dualstack_ipv6=both)
    except OSError as error:
        raise EdnError(f"cannot listen on the chief's address {address} of TF_CONFIG: {error.strerror}") from None


def _gather(
    listener: socket.socket, workers: list[socket.socket], count: int, seconds: float, stack: contextlib.ExitStack
) -> bool:
    """Accept `workers` until there are `count`, and say whether that happened in time."""
    deadline = time.monotonic() + seconds
    while len(workers) < count and (left := deadline - time.monotonic()) > 0:
        listener.settimeout(left)
        with contextlib.suppress(OSError):
            caller = stack.enter_context(listener.accept()[0])
            caller.settimeout(_GREETING_SECONDS)
            # A scheduler's health probe may knock too.
            if _hear(caller, "it") == _GREETING:
                _wait_while_alive(caller)
                workers.append(caller)
    return len(workers) == count


def _connect(address: str) -> socket.socket:
    deadline = time.monotonic() + LAUNCH_SECONDS
    while True:
        try:
            chief = socket.create_connection(_split(address), _GREETING_SECONDS)
        except OSError as error:
            if time.monotonic() > deadline:
                raise EdnError(f"the chief at {address} did not answer in {LAUNCH_SECONDS:.0f} s: {error}") from None
            time.sleep(0.2)
        else:
            _wait_while_alive(chief)
            return chief


def _wait_while_alive(connection: socket.socket) -> None:
    """The other end may be reading or drawing its channels, which has no time limit."""
    connection.settimeout(None)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)


def _say(connection: socket.socket, line: str) -> None:
    with contextlib.suppress(OSError):
        connection.sendall(" ".join(line.split()).encode(errors="replace")[: _LINE_BYTES - 1] + b"\n")


def _hear(connection: socket.socket, who: str) -> str:
    with contextlib.suppress(OSError), connection.makefile("rb", buffering=0) as stream:
        if (line := stream.readline(_LINE_BYTES)).endswith(b"\n"):
            return "".join(filter(str.isprintable, line.decode(errors="replace")))
    return f"{who} stopped before training began"


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)
