"""A study's models in several processes at once. They are too small for one process to keep several cores busy."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from tf_edn.experiments.paper.cases import VARIANTS, Case, Task
from tf_edn.experiments.paper.study import Study
from tf_edn.quiet import verbose

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")
_WORKER = f"import tf_edn.startup; tf_edn.startup.start_tensorflow(); from {__name__} import work; work()"
_POLL_SECONDS = 0.2


def complete(study: Study, tasks: Iterable[Task], jobs: int) -> None:
    """Give `study` the scores of all `tasks`, from up to `jobs` processes of one thread each."""
    # Tasks that begin from the same pretrained weights go to one process. The longest groups come first.
    groups: dict[object, list[Task]] = {}
    for task in (task for task in dict.fromkeys(tasks) if not study.has(task)):
        shared = task.scheme in VARIANTS and task.case.reading == "deployed"
        groups.setdefault((task.case, task.repeat) if shared else task, []).append(task)
    waiting = sorted(groups.values(), key=lambda group: (-len(group), group[0].scheme == "baselines"))
    if jobs > 1 and len(waiting) > 1:
        waiting = _share_out(study, waiting, jobs)
    # What made a process fail happens again here, where it reaches the caller.
    for task in (task for group in waiting for task in group):
        study.scores(*task)


def work() -> None:
    """One of those processes. Its argument is JSON: the study's folder, its settings and the tasks."""
    # As an exception, the signal lets half-written files be cleaned up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    path, overrides, tasks = json.loads(sys.argv[1])
    for case, scheme, repeat in tasks:
        Study(Path(path), overrides).scores(Case(*case), scheme, repeat)


def _share_out(study: Study, waiting: list[list[Task]], jobs: int) -> list[list[Task]]:
    """Run the groups, and return those that are left. No new one starts after a failure."""
    failed: list[list[Task]] = []
    running: dict[subprocess.Popen[bytes], list[Task]] = {}
    # The child must import this very package, wherever the caller found it.
    environment = os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = None if verbose() else subprocess.DEVNULL
    with ExitStack() as stack:
        while running or (waiting and not failed):
            while waiting and not failed and len(running) < jobs:
                command = [sys.executable, "-Pc", _WORKER, json.dumps([str(study.path), study.overrides, waiting[0]])]
                child = subprocess.Popen(
                    command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
                )
                running[stack.enter_context(child)] = waiting.pop(0)
                stack.callback(_stop, child)
            time.sleep(_POLL_SECONDS)
            for child, group in list(running.items()):
                ended = child.poll() is not None
                while group and study.has(group[0]):
                    study.log_time(group.pop(0))
                if ended and running.pop(child):
                    logging.getLogger(__name__).warning(
                        "The process for %s failed, so the rest runs here", group[0].name
                    )
                    failed.append(group)
    return failed + waiting


def _stop(child: subprocess.Popen[bytes]) -> None:
    """TensorFlow's C code can drop the exception that a signal raises, so the signal is repeated."""
    while child.poll() is None:
        child.terminate()
        time.sleep(5 * _POLL_SECONDS)
