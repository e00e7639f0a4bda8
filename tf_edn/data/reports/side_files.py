"""What the base station knows beside the reports: analog matrices and the scheduler's weights."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tf_edn.data.reading.array_files import read_analog, read_array
from tf_edn.errors import InputError
from tf_edn.runtime.manifest import Manifest


@dataclass(frozen=True)
class Analog:
    """A file of analog matrices, if the caller has one."""

    path: str | Path | None = None
    key: str | None = None

    def matrices(self, manifest: Manifest, drops: int) -> np.ndarray | None:
        """Complex [drops, antennas, N], from the file or else from the bundle. None if neither has one."""
        shape = (manifest.antennas, manifest.ports)
        if self.path is None:
            return None if manifest.analog is None else np.broadcast_to(manifest.analog, (drops, *shape))
        if not manifest.hybrid:
            raise InputError("this bundle is for a fully digital array: leave `analog` out")
        return read_analog(self.path, self.key, shape, drops)


def read_weights(text: str, key: str | None, drops: int, users: int) -> np.ndarray:
    """[drops, K], from numbers with commas between them, or from a file of [K] or [drops, K]."""
    try:
        weights = np.array([float(word) for word in text.split(",")])
    except ValueError:
        if "," in text and not Path(text).exists():
            raise InputError(f"`weights` should be numbers such as 1,2,0.5, or a file: got {text!r}") from None
        weights = read_array(text, key, "weights_key")
    if np.iscomplexobj(weights) and weights.imag.any():
        raise InputError(f"`weights` should be real, but {text} is complex")
    # MATLAB and text tables keep a list as a row or a column.
    if weights.shape != (drops, users) and weights.size == users and users in weights.shape:
        weights = np.broadcast_to(weights.ravel(), (drops, users))
    if weights.shape != (drops, users):
        raise InputError(
            f"`weights` should be one for each user, [{users}] or [{drops}, {users}], got {list(weights.shape)}"
        )
    return weights.real
