"""One of the processes that `jobs` starts. Its argument is JSON: the study's folder, its settings and the tasks."""

import json
import sys
from pathlib import Path

from tf_edn.cli.signals import raising_signals
from tf_edn.experiments.paper.plan import Case
from tf_edn.startup import start_tensorflow


def work(order: str) -> None:
    start_tensorflow()
    from tf_edn.experiments.paper.study import Study

    path, overrides, tasks = json.loads(order)
    study = Study(Path(path), overrides)
    for case, scheme, repeat in tasks:
        study.scores(Case(*case), scheme, repeat)


if __name__ == "__main__":
    with raising_signals():
        work(sys.argv[1])
