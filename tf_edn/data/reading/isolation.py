"""Reads a file in a process of its own, because libhdf5 or the unpickler can crash or loop on a damaged one."""

import faulthandler
import importlib
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import numpy as np

from tf_edn.data.reading.contents import Contents, explaining
from tf_edn.data.reading.variable import Block, DamageError, Variable
from tf_edn.errors import EdnError, InputError

Opener = Callable[[Path], AbstractContextManager[Contents]]

# What one request may take, before the allowance for the file's size.
_CPU_SECONDS = 5
_MEMORY_BYTES = 640 << 20
# Importing one of these teaches HDF5 further kinds of compression.
_FILTER_MODULES = ("hdf5plugin", "tables")
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"


class _Worker:
    """The other process, which starts at the first request and again after a crash."""

    def __init__(self) -> None:
        self.process: Any = None

    def ask(self, *request: Any) -> Any:
        if self.process is None:
            filters = ",".join(name for name in _FILTER_MODULES if name in sys.modules)
            command = [sys.executable, "-c", _START, filters, *map(str, sys.path)]
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            self.process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)
            if not self.process.stdout.read(1):
                self.stop()
                raise EdnError(f"this format is read by a second process, but {sys.executable} cannot start it")
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            answer = pickle.load(self.process.stdout)
        except BaseException as error:
            self.stop()  # an interrupt too, which leaves its answer in the pipe
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise DamageError("it is damaged: its library crashed or hung on it") from None
            raise
        if isinstance(answer, InputError):
            raise answer
        return answer

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()


_shared: ContextVar[_Worker | None] = ContextVar("worker", default=None)


@contextmanager
def one_worker() -> Iterator[_Worker]:
    """Within this, files that are opened one after the other share a process, which takes a moment to start."""
    token = _shared.set(worker := _shared.get() or _Worker())
    try:
        yield worker
    finally:
        _shared.reset(token)
        if _shared.get() is None:
            worker.stop()


@contextmanager
def open_isolated(opener: Opener, path: Path) -> Iterator[Contents]:
    """What `opener(path)` gives, with all of its work done in the other process."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        # Embedded in another program, such as MATLAB, there is no interpreter to start.
        with opener(path) as contents:
            yield contents
        return
    _flush_own_writes(path)
    with one_worker() as worker:
        try:
            yield _RemoteContents(worker, worker.ask("open", opener, path.absolute()))
        finally:
            with suppress(InputError):
                if worker.process:
                    worker.ask("close")


def _flush_own_writes(path: Path) -> None:
    """The caller may hold the file open with h5py, and the other process sees only what is on disk."""
    if (h5py := sys.modules.get("h5py")) is not None:
        for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            with suppress(OSError, ValueError, RuntimeError):
                if path.samefile(os.fsdecode(handle.name)):
                    h5py.h5f.flush(handle)


class _RemoteContents(Contents):
    def __init__(self, worker: _Worker, opened: Contents) -> None:
        self._worker = worker
        variables = [self._attached(number, variable) for number, variable in enumerate(opened.variables)]
        super().__init__(opened.format, variables, opened.drops_trailing_ones, opened.notes)

    def candidate_keys(self) -> list[str]:
        return self._worker.ask("candidate_keys")

    def select(self, key: str | None) -> Variable:
        number, variable, self.notes = self._worker.ask("select", key)
        return self._attached(number, variable)

    def descriptions(self, count: int) -> list[str]:
        return self._worker.ask("descriptions", count)

    def _attached(self, number: int, variable: Variable) -> Variable:
        return replace(variable, read=partial(self._worker.ask, "read", number))


class _Server:
    """The requests that the other process answers."""

    def __init__(self) -> None:
        self.file_bytes = 0
        self._stack, self._contents, self._variables = ExitStack(), Contents("", []), list[Variable]()

    def open(self, opener: Opener, path: Path) -> Contents:
        self.file_bytes = path.stat().st_size
        _limit_memory(_MEMORY_BYTES + 4 * self.file_bytes)
        with self.deadline():
            self._contents = self._stack.enter_context(opener(path))
        self._variables = list(self._contents.variables)
        return replace(self._contents, variables=list(map(_detached, self._variables)))

    def close(self) -> None:
        self._stack.close()

    def candidate_keys(self) -> list[str]:
        return self._contents.candidate_keys()

    def select(self, key: str | None) -> tuple[int, Variable, list[str]]:
        self._variables.append(self._contents.select(key))
        return len(self._variables) - 1, _detached(self._variables[-1]), self._contents.notes

    def descriptions(self, count: int) -> list[str]:
        return self._contents.descriptions(count)

    def read(self, number: int, block: Block) -> np.ndarray:
        return self._variables[number].read(block)

    @contextmanager
    def deadline(self) -> Iterator[None]:
        """Ends the process from outside Python, which a loop in C would never return to."""
        seconds = _CPU_SECONDS + min(self.file_bytes / 1e6, 1000)
        if sys.platform == "win32":
            faulthandler.dump_traceback_later(10 * seconds, exit=True)
            yield
            faulthandler.cancel_dump_traceback_later()
        else:
            signal.setitimer(signal.ITIMER_PROF, seconds)
            yield


def _detached(variable: Variable) -> Variable:
    return Variable(variable.name, variable.shape, variable.dtype, column_major=variable.column_major)


def _limit_memory(further_bytes: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + further_bytes, resource.getrlimit(resource.RLIMIT_AS)[1]))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def serve() -> None:
    """Answers requests on standard input until it closes."""
    server, answers = _Server(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that a library prints may reach the pipe
    for name in filter(None, sys.argv[1].split(",")):
        importlib.import_module(name)
    os.write(answers.fileno(), b".")  # ready
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        method, *arguments = pickle.load(sys.stdin.buffer)
        try:
            with explaining(), server.deadline():
                answer = getattr(server, method)(*arguments)
        except InputError as error:
            answer = error
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
