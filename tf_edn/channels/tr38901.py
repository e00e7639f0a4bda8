"""Pools of 3GPP TR 38.901 channels, which Sionna draws once and a cache then keeps."""

import hashlib
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from tqdm import tqdm

from tf_edn import limits
from tf_edn.atomic import atomic_file
from tf_edn.config.schema import Config
from tf_edn.errors import EdnError, InputError

# Raise this when the same settings come to mean other channels.
POOL_VERSION = 1


def pool_file(config: Config, progress: bool = True) -> Path:
    """The config's pool: a .npy of complex [user, subcarrier, rx, tx], or [user, rx, tx] if it is narrowband.

    It is drawn at the first call, with a bar on standard error if `progress` is set.
    """
    recipe = _recipe(config)
    digest = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()
    path = cache_folder() / f"{recipe['scenario']}-{digest[:16]}.npy"
    if not path.is_file():
        with atomic_file(path) as draft:
            _draw(recipe, draft, progress)
    return path


def cache_folder() -> Path:
    """TF_EDN_CACHE, or else tf-edn in the user's cache."""
    general = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "tf-edn"
    return Path(os.environ.get("TF_EDN_CACHE") or general).expanduser()


def _recipe(config: Config) -> dict[str, Any]:
    """All that the channels depend on."""
    system, settings = config.system, config.channel.tr38901
    array = system.array
    if array.kind == "unknown":
        raise InputError("TR 38.901 needs the array's geometry: set system.array.kind to ula or panel")
    band = [system.band.samples] if system.band else []
    shape = [settings.users, *band, system.user_antennas, array.antennas]
    if math.prod(shape) > limits.MAX_FILE_VALUES:
        raise InputError(f"a pool of {shape} is past the limit of {limits.MAX_FILE_VALUES:,} values")
    layout = {"rows": array.rows, "columns": array.columns, "polarisations": array.polarisations}
    return {"version": POOL_VERSION, "shape": shape, **layout, **settings.model_dump()}


def _draw(recipe: dict[str, Any], path: Path, progress: bool) -> None:
    """In a process of its own, which leaves the caller's Sionna seed alone and its TensorFlow unstarted."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("tr38901_sionna.py")), json.dumps(recipe), str(path)]
    label = f"Drawing TR 38.901 {recipe['scenario']}"
    # A log gets a line now and then, where a terminal gets a moving bar.
    pace = 0.1 if sys.stderr and sys.stderr.isatty() else 30
    with (
        tempfile.TemporaryFile() as log,
        tqdm(desc=label, total=recipe["users"], unit="user", mininterval=pace, disable=not progress) as bar,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as child,
    ):
        try:
            for line in child.stdout or ():
                if line.strip().isdigit():
                    bar.update(int(line))
        except BaseException:
            child.kill()
            raise
        if child.wait():
            log.seek(0)
            cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise EdnError(f"Sionna could not draw the channels (exit status {child.returncode}): {cause}")
