"""This process's place among the workers that TF_CONFIG names."""

import json
import os

from tf_edn.errors import InputError


def has_workers() -> bool:
    return bool(os.environ.get("TF_CONFIG"))


def is_chief() -> bool:
    """Whether this process is the one that writes: the task "chief", or else the first worker."""
    if not has_workers():
        return True
    try:
        settings = json.loads(os.environ["TF_CONFIG"])
        cluster, kind, index = settings["cluster"], settings["task"]["type"], settings["task"]["index"]
        valid = set(cluster) <= {"chief", "worker"} and isinstance(cluster[kind], list)
        valid = valid and index in range(len(cluster[kind]))
    except (ValueError, KeyError, TypeError):
        valid = False
    if not valid:
        raise InputError(
            'TF_CONFIG should be JSON such as {"cluster": {"worker": ["a:2222", "b:2222"]}, '
            '"task": {"type": "worker", "index": 0}}, whose task is one of its workers'
        )
    return index == 0 and kind == ("chief" if "chief" in cluster else "worker")
