"""The errors that the command line prints as one line, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class EdnError(Exception):
    """A failure whose message names the cause."""


class InputError(EdnError, ValueError):
    """A config, file, array or report that cannot be used as given."""


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put `subject`, such as a file, in front of the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
