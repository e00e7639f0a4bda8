"""Pools of 3GPP TR 38.901 users, whose rays Sionna draws once and a cache then keeps."""

import hashlib
import logging
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

from tf_edn import limits
from tf_edn.atomic import atomic_file
from tf_edn.channels.rays import USER, Panel, Rays, centred
from tf_edn.config.schema import Config
from tf_edn.config.system import System
from tf_edn.config.tr38901 import Tr38901
from tf_edn.errors import EdnError, InputError

logger = logging.getLogger(__name__)

# Raise this when the same settings come to mean other rays.
POOL_VERSION = 2


def ray_pool(settings: Tr38901, progress: bool = False) -> Rays:
    """The rays of `settings.users` users. They are drawn at the first call, and again if the cached ones are damaged.

    A pool's file is its `USER` records, and then the SHA-256 of its settings and those records.
    """
    recipe = f"{POOL_VERSION} {settings.recipe}".encode()
    path = cache_folder() / f"{settings.scenario}-{hashlib.sha256(recipe).hexdigest()[:16]}.rays"

    def digest(records: np.ndarray) -> bytes:
        return hashlib.sha256(recipe + hashlib.sha256(records.data).digest()).digest()

    if path.is_file():
        records, stored = np.split(np.fromfile(path, np.uint8), [settings.users * USER.itemsize])
        if stored.tobytes() == digest(records):
            return Rays(records.view(USER), settings.carrier)
        logger.warning("the cached pool %s is damaged, and is drawn again", path)
    with atomic_file(path) as draft:
        _draw(settings, draft, progress)
        records = np.fromfile(draft, np.uint8)
        with draft.open("ab") as file:
            file.write(digest(records))
    return Rays(records.view(USER), settings.carrier)


def channels_of(
    rays: Rays, settings: Tr38901, system: System, samples: int, moved: np.ndarray | None = None
) -> np.ndarray:
    """Complex64 [U, T, F, M, N] on the system's arrays. With path loss they are divided by the noise amplitude."""
    array = system.array
    if array.kind == "unknown":
        raise InputError("TR 38.901 needs the array's geometry: set system.array.kind to ula or panel")
    panel = Panel(array.columns, array.rows, array.polarisations, settings.elements_per_port, settings.vertical_spacing)
    frequencies = centred(samples, settings.subcarriers_per_sample * settings.subcarrier_spacing)
    channels = rays.channels(frequencies, panel, system.user_antennas, moved)
    if settings.path_loss:
        channels *= 10 ** ((rays.users["path_gain_db"] + settings.link_budget_db) / 20).reshape(-1, 1, 1, 1, 1)
    return channels


def pool_channels(config: Config, progress: bool = False) -> np.ndarray:
    """The config's whole pool at rest on its own band, [U, F, M, N]."""
    system, settings = config.system, config.channel.tr38901
    shape = [settings.users, system.samples, system.user_antennas, system.array.antennas]
    if math.prod(shape) > limits.MAX_FILE_VALUES:
        raise InputError(f"a pool of {shape} is past the limit of {limits.MAX_FILE_VALUES:,} values")
    return channels_of(ray_pool(settings, progress), settings, system, system.samples)[:, 0]


def cache_folder() -> Path:
    """TF_EDN_CACHE, or else tf-edn in the user's cache."""
    general = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "tf-edn"
    return Path(os.environ.get("TF_EDN_CACHE") or general).expanduser()


def _draw(settings: Tr38901, path: Path, progress: bool) -> None:
    """In a process of its own, which leaves the caller's Sionna seed alone and its TensorFlow unstarted."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("tr38901_sionna.py")), settings.recipe, str(path)]
    label = f"Drawing TR 38.901 {settings.scenario}"
    # A log gets a line now and then, where a terminal gets a moving bar.
    pace = 0.1 if sys.stderr and sys.stderr.isatty() else 30
    with (
        tempfile.TemporaryFile() as log,
        tqdm(desc=label, total=settings.users, unit="user", mininterval=pace, disable=not progress) as bar,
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
