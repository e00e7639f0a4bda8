"""The errors that the command line prints as one line, without a traceback."""


class EdnError(Exception):
    """A failure whose message names the cause."""


class InputError(EdnError, ValueError):
    """A config, file, array or report that cannot be used as given."""
