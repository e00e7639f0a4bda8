"""The `tf-edn` command: picks a subcommand, and turns a failure into one line."""

import argparse
import importlib
import io
import logging
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from tf_edn import __version__
from tf_edn.cli.flags import as_flags
from tf_edn.cli.signals import Terminated, raising_signals
from tf_edn.errors import EdnError
from tf_edn.quiet import quieten_libraries

# Each is a module of this package, with `add_arguments(parser)` and `run(args)`.
COMMANDS = {
    "train": "train a model, export it and evaluate it",
    "export": "write the bundle of a trained model",
    "exchange": "write a data set of estimates and reports for another vendor",
    "imitate": "train a new encoder from such a data set alone",
    "evaluate": "score a bundle beside the classical baselines",
    "encode": "turn a file of channels into reports",
    "precode": "turn a file of reports into precoders",
    "inspect": "say what a channel file or a bundle holds",
    "prepare": "prepare a tensorflow-datasets dataset",
    "serve": "serve a bundle's base station over HTTP",
    "verify": "check a bundle's test vectors on the installed runtimes",
    "benchmark": "measure latency and throughput",
    "reproduce": "run the paper's experiments and draw its figures",
}

# As a shell reports SIGPIPE, which has no name on Windows.
_BROKEN_PIPE = 128 + 13


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("warning: " * (record.levelno >= logging.WARNING) + as_flags(record.getMessage()), flush=True)


@contextmanager
def _printing_notes() -> Iterator[None]:
    """Show what the library logs."""
    logger, printer = logging.getLogger("tf_edn"), _Printer()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagate


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="tf-edn", description="Learned CSI feedback and beamforming for FDD massive MIMO.")
    parser.add_argument("--version", action="version", version=f"tf-edn {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        # Only the chosen command is imported, so `serve` works where the training libraries are absent.
        if name in arguments[:1]:
            module = importlib.import_module(f"tf_edn.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser.parse_args(arguments)


def _fail(message: str, status: int = 1) -> int:
    print("tf-edn:", *message.splitlines(), file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    quieten_libraries()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not end a run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with raising_signals():
            args = _parse(sys.argv[1:] if arguments is None else arguments)
            for plugin in getattr(args, "plugin", ()):
                importlib.import_module("tf_edn.config.registry").load_plugin(plugin)
            with _printing_notes():
                args.run_command(args)
    except EdnError as error:
        return _fail(f"error: {as_flags(str(error))}")
    except BrokenPipeError:
        return _BROKEN_PIPE
    except OSError as error:
        return _fail(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except MemoryError:
        return _fail("error: out of memory")
    except ModuleNotFoundError as error:
        return _fail(f"error: this command needs the module {error.name}: install tf-edn with its dependencies")
    except KeyboardInterrupt as stop:
        return _fail(". ".join(["interrupted", *getattr(stop, "__notes__", ())]), 128 + signal.SIGINT)
    except Terminated as stop:
        return _fail(". ".join(["terminated", *getattr(stop, "__notes__", ())]), 128 + signal.SIGTERM)
    return 0
