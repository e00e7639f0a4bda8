"""Ctrl-C and SIGTERM as exceptions that always reach the command, so that half-written files are cleaned up."""

import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

_SECONDS_BEFORE_REPEAT = 0.02


class Terminated(BaseException):
    """What KeyboardInterrupt is to Ctrl-C."""


class _Interrupted(KeyboardInterrupt):
    """Unlike its base, it can have a weak reference."""


@contextmanager
def raising_signals() -> Iterator[None]:
    """Finalisers and TensorFlow's C code drop exceptions. Within this block, the signal then comes again."""
    report, ended = sys.unraisablehook, threading.Event()

    def send(number: int) -> None:
        if not ended.is_set():
            signal.raise_signal(number)

    def repeat(number: int) -> None:
        if not ended.is_set():
            threading.Timer(_SECONDS_BEFORE_REPEAT, send, [number]).start()

    def watched(number: int) -> BaseException:
        error = Terminated() if number == signal.SIGTERM else _Interrupted()
        weakref.finalize(error, repeat, number)
        return error

    def stop(number: int, _: object) -> NoReturn:
        # A variable that held the exception here would keep it alive through its own traceback.
        raise watched(number)

    def report_others(dropped: Any) -> None:
        if dropped.exc_type not in (Terminated, _Interrupted):
            report(dropped)

    # A job in the background is meant to ignore Ctrl-C.
    numbers = [signal.SIGTERM, *[signal.SIGINT] * (signal.getsignal(signal.SIGINT) is signal.default_int_handler)]
    previous = {number: signal.signal(number, stop) for number in numbers}
    sys.unraisablehook = report_others
    try:
        yield
    finally:
        ended.set()
        sys.unraisablehook = report
        for number, handler in previous.items():
            signal.signal(number, handler)
