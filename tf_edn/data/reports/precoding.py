"""From a file of reports to their precoders."""

import math
from pathlib import Path

import numpy as np

from tf_edn.data.reading.variable import check_loaded_size
from tf_edn.data.reports.file import ReportsFile, encoder_id
from tf_edn.data.reports.side_files import Analog, read_weights
from tf_edn.errors import InputError
from tf_edn.runtime import BaseStation
from tf_edn.runtime.bundle import Bundle

_DROPS_AT_ONCE = 256


def precode_file(
    bundle: Bundle,
    path: Path,
    analog: Analog,
    bits: int | None = None,
    weights: str | None = None,
    weights_key: str | None = None,
    power_limit: str = "total",
) -> dict[str, np.ndarray]:
    """The fields of `Decoded` for every drop, by name. There are no `rates` from a bundle that cannot give them."""
    manifest, station, file = bundle.manifest, BaseStation.load(bundle), ReportsFile.read(path)
    if file.encoder not in (None, encoder_id(bundle)):
        raise InputError(f"{path} was encoded with another bundle than {bundle.path}: use that one, or encode again")
    drops, users, width = file.table.shape
    bits = _bits(bits, file.bits, station.budgets, width)
    matrices = analog.matrices(manifest, drops)
    if matrices is None and manifest.hybrid:
        raise InputError("this bundle needs each drop's analog matrix: give it with `analog`")
    weighed = None if weights is None else read_weights(weights, weights_key, drops, users)
    values = drops * users * math.prod(station.channel_shape[-2:]) * (manifest.band.subbands if manifest.band else 1)
    check_loaded_size(2 * 8 * values, "divide the reports between several files")

    results: dict[str, np.ndarray] = {}
    for start in range(0, drops, _DROPS_AT_ONCE):
        chosen = slice(start, start + _DROPS_AT_ONCE)
        decoded = station.decode_batch(
            file.reports(chosen),
            bits,
            None if matrices is None else matrices[chosen],
            weights=None if weighed is None else weighed[chosen],
            power_limit=power_limit,
        )
        for name in ("precoder", "channel", "served", "rates"):
            if (part := getattr(decoded, name)) is not None:
                if not start:
                    results[name] = np.empty((drops, *part.shape[1:]), part.dtype)
                results[name][chosen] = part
    return results


def _bits(asked: int | None, recorded: int | None, budgets: tuple[int, ...], width: int) -> int | None:
    """A bare array of reports does not record its budget, but its width may leave only one."""
    if recorded is not None and asked not in (None, recorded):
        raise InputError(f"`bits` is {asked}, but the reports were encoded with {recorded}")
    if asked is not None or recorded is not None or not budgets:
        return recorded if asked is None else asked
    fitting = [bits for bits in budgets if -(-bits // 8) == width]
    if len(fitting) != 1:
        raise InputError(f"reports of {width} bytes do not settle the budget: give `bits`, one of {list(budgets)}")
    return fitting[0]
