"""Reads a file in a process of its own, because libhdf5 can crash or loop on a damaged one."""

import faulthandler
import importlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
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
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class _Worker:
    """The other process, which starts at the first request and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, method: str, *arguments: Any) -> Any:
        if self._process is None:
            self._start()
        try:
            failed, answer = self._exchange(method, *arguments)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise DamageError("it is damaged: the HDF5 library crashed or hung on it") from None
        except BaseException:
            self.stop()  # an interrupt leaves its answer in the pipe
            raise
        if failed:
            raise answer
        return answer

    def close_file(self) -> None:
        if self._process is not None:
            with suppress(InputError):
                self.ask("close")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            self._exchange("load", ["h5py", *(name for name in _FILTER_MODULES if name in sys.modules)])
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise EdnError(
                f"HDF5 files are read by a second process, but {sys.executable} cannot import h5py"
            ) from None

    def _exchange(self, *request: Any) -> tuple[bool, Any]:
        assert self._process and self._process.stdin and self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


_shared: ContextVar[_Worker | None] = ContextVar("worker", default=None)


@contextmanager
def one_worker() -> Iterator[None]:
    """Within this, files that are opened one after the other share a process, which takes a moment to start."""
    if _shared.get() is not None:
        yield
        return
    token = _shared.set(worker := _Worker())
    try:
        yield
    finally:
        _shared.reset(token)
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
    with ExitStack() as stack:
        if (worker := _shared.get()) is None:
            stack.callback((worker := _Worker()).stop)
        stack.callback(worker.close_file)
        yield _RemoteContents(worker, worker.ask("open", opener, path.absolute()))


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

    def load(self, modules: list[str]) -> None:
        for name in modules:
            importlib.import_module(name)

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
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        method, *arguments = pickle.load(sys.stdin.buffer)
        try:
            with explaining(), server.deadline():
                answer = False, getattr(server, method)(*arguments)
        except InputError as error:
            answer = True, error
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
