"""Keeps the libraries' chatter off the screen. TF_EDN_VERBOSE=1 lets it through."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator


def verbose() -> bool:
    return os.environ.get("TF_EDN_VERBOSE", "0") != "0"


def quieten_libraries() -> None:
    """Lower the log levels that TensorFlow and gRPC read as they load."""
    if not verbose():
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what native code writes to standard output and error, which no log level reaches."""
    if verbose():
        yield
        return
    _flush()
    originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    null = os.open(os.devnull, os.O_WRONLY)
    try:
        for descriptor in originals:
            os.dup2(null, descriptor)
        # In a notebook, Python's own streams do not go through the descriptors.
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        _flush()
        for descriptor, original in originals.items():
            os.dup2(original, descriptor)
            os.close(original)
        os.close(null)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
