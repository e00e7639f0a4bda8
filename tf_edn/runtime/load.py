"""Bounds on the memory and the work that the server's requests take. Past them, a request gets status 503."""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar

from starlette.exceptions import HTTPException

QUEUE_SECONDS = 10
# Up to this size, the limit on connections is bound enough. So a slot's request never waits for memory behind batches.
SMALL_BYTES = 64 << 10

Result = TypeVar("Result")


def unavailable(cause: str) -> HTTPException:
    return HTTPException(503, cause, {"Retry-After": "1"})


class Allowance:
    """The bytes that requests may hold together. One that is alone may hold more."""

    def __init__(self, limit: int, content: str) -> None:
        self._limit, self._content = limit, content
        self._shares: dict[object, int] = {}
        self._lock = threading.Lock()

    @contextmanager
    def share(self) -> Iterator[Callable[[int], None]]:
        """Yields a function that raises this request's share to a size until the block ends. Any thread may call it."""
        key = object()

        def grow(size: int) -> None:
            with self._lock:
                if key in self._shares and size > max(self._shares[key], SMALL_BYTES):
                    others = sum(self._shares.values()) - self._shares[key]
                    if others and others + size > self._limit:
                        raise unavailable(f"the server's memory for {self._content} is taken")
                    self._shares[key] = size

        with self._lock:
            self._shares[key] = 0
        try:
            yield grow
        finally:
            with self._lock:
                del self._shares[key]


class Workers:
    """Threads beside the event loop, so that health checks are answered during a large batch."""

    def __init__(self, count: int) -> None:
        self.busy = 0
        self._pool, self._free = ThreadPoolExecutor(count), asyncio.Semaphore(count)
        self._deadlines: set[asyncio.Timeout] = set()
        self._stopped = False

    @asynccontextmanager
    async def attending(self) -> AsyncIterator[None]:
        """A block that `stop` cuts short."""
        try:
            async with asyncio.timeout(0 if self._stopped else None) as deadline:
                self._deadlines.add(deadline)
                try:
                    yield
                finally:
                    self._deadlines.remove(deadline)
        except TimeoutError:
            raise unavailable("the server is stopping") from None

    def stop(self) -> None:
        self._stopped = True
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(0)

    async def run(self, job: Callable[[Callable[[], None]], Result], gone: Callable[[], Awaitable[object]]) -> Result:
        """The result of `job(check)`, unless `gone()` ends first, as it does when the client leaves.

        A thread cannot be interrupted, so `job` calls `check` between its steps, which raises once nobody waits.
        """
        abandoned = threading.Event()

        def check() -> None:
            if abandoned.is_set():
                raise asyncio.CancelledError

        work, leaving = asyncio.ensure_future(self._in_turn(lambda: job(check))), asyncio.ensure_future(gone())
        try:
            await asyncio.wait([work, leaving], return_when=asyncio.FIRST_COMPLETED)
            if not work.done():
                raise HTTPException(499, "the client closed the connection")
            return work.result()
        finally:
            abandoned.set()
            work.cancel()
            leaving.cancel()

    async def _in_turn(self, job: Callable[[], Result]) -> Result:
        # The pool's own queue would keep the bodies of clients that have gone.
        try:
            async with asyncio.timeout(QUEUE_SECONDS):
                await self._free.acquire()
        except TimeoutError:
            raise unavailable(f"no worker came free in {QUEUE_SECONDS} s") from None
        self.busy += 1
        running = asyncio.get_running_loop().run_in_executor(self._pool, job)
        running.add_done_callback(self._release)
        return await asyncio.shield(running)

    def _release(self, running: asyncio.Future) -> None:
        self.busy -= 1
        self._free.release()
        if not running.cancelled():
            running.exception()  # asyncio logs a failure that nobody has looked at
