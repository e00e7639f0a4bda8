"""A study's models in several processes at once. They are too small for one process to keep several cores busy."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator

from tf_edn.experiments.paper.plan import VARIANTS, Case, Task
from tf_edn.experiments.paper.study import Study
from tf_edn.quiet import verbose

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"), "1"
)
_POLL_SECONDS = 0.2

_log = logging.getLogger(__name__)


def complete(study: Study, tasks: Iterable[Task], jobs: int) -> None:
    """Give `study` the scores of all `tasks`, from up to `jobs` processes of one thread each."""
    waiting = _groups(task for task in dict.fromkeys(tasks) if not study.has(task))
    if jobs > 1 and len(waiting) > 1:
        waiting = _share_out(study, waiting, jobs)
    # What made a process fail happens again here, where it reaches the caller.
    for group in waiting:
        for task in group:
            study.scores(*task)


def _groups(tasks: Iterable[Task]) -> list[list[Task]]:
    """Tasks that begin from the same pretrained weights go to one process. The longest groups come first."""
    groups: dict[tuple[Case, int] | Task, list[Task]] = {}
    for task in tasks:
        shared = task.scheme in VARIANTS and task.case.reading == "deployed"
        groups.setdefault((task.case, task.repeat) if shared else task, []).append(task)
    return sorted(groups.values(), key=lambda group: (-len(group), group[0].scheme == "baselines"))


def _share_out(study: Study, groups: list[list[Task]], jobs: int) -> list[list[Task]]:
    """Run the `groups`, and return those that are left. No new one starts after a failure."""
    waiting = list(groups)
    failed: list[list[Task]] = []
    running: dict[subprocess.Popen[bytes], list[Task]] = {}
    with contextlib.ExitStack() as stack:
        while running or (waiting and not failed):
            while waiting and not failed and len(running) < jobs:
                group = waiting.pop(0)
                running[stack.enter_context(_process(study, group))] = group
            time.sleep(_POLL_SECONDS)
            for process, group in list(running.items()):
                ended = process.poll() is not None
                while group and study.has(group[0]):
                    study.log_time(group.pop(0))
                if ended and running.pop(process):
                    _log.warning("The process for %s failed, so the rest runs in this one", group[0].name)
                    failed.append(group)
    return failed + waiting


@contextlib.contextmanager
def _process(study: Study, group: list[Task]) -> Iterator[subprocess.Popen[bytes]]:
    order = json.dumps([str(study.path), study.overrides, group])
    # The child must import this very package, wherever the caller found it.
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = None if verbose() else subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", "tf_edn.experiments.paper.worker", order]
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output) as process:
        try:
            yield process
        finally:
            process.terminate()
