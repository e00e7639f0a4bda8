"""From a file of users' channel estimates to their reports."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.data.reading import Sizes
from tf_edn.data.reading.port_order import StoredArray, port_order_warning
from tf_edn.data.reports.file import ReportsFile, encoder_id
from tf_edn.data.reports.side_files import Analog
from tf_edn.data.scaling import Scale, behind_analog, choose_scale, scaled
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError
from tf_edn.runtime import UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest

logger = logging.getLogger(__name__)

_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Encoded:
    file: ReportsFile
    blocked: int  # all-zero users
    empty: int  # places left over in the last drops


def encode_file(
    bundle: Bundle,
    path: Path,
    reading: dict[str, Any],
    analog: Analog,
    bits: int | None = None,
    users: int | None = None,
    snr_db: float | None = None,
) -> Encoded:
    """Each stored drop fills whole drops of `users`, in order. An empty place or an all-zero user sends no report.

    reading: key, axes, conjugate, offset and noise_power, as `tf_edn.fit` takes them.
    """
    manifest, user = bundle.manifest, UserEquipment.load(bundle)
    if users is not None and not (1 <= users <= limits.MAX_USERS and manifest.users in (None, users)):
        raise InputError(f"`users` should be {manifest.users or f'from 1 to {limits.MAX_USERS}'}, got {users}")
    trained_users = manifest.users or manifest.config.get("system", {}).get("users")
    widths = tuple(dict.fromkeys((manifest.antennas, manifest.ports)))
    sizes = Sizes(users or trained_users, manifest.user_antennas, widths, manifest.band and manifest.band.samples)
    table = ChannelTable.read(path, sizes, reading)
    for note in table.describe():
        logger.info(note)
    _check_conjugation(manifest, table, reading)
    _check_port_order(manifest, table)
    scale = _scale(manifest, table, reading.get("noise_power"), snr_db)

    rows = table.in_order(users or _drop_size(manifest, trained_users, table))
    matrices = analog.matrices(manifest, len(rows))
    if matrices is None and (tx := table.channels.shape[-1]) != manifest.ports:
        raise InputError(f"{path} has the channels of all {tx} antennas: give the analog matrix with `analog`")
    reports: list[bytes | None] = []
    step = max(1, _VALUES_AT_ONCE // (rows.shape[1] * table.channels[0].size))
    for start in range(0, len(rows), step):
        chosen = rows[start : start + step]
        channel = scaled(table.channels[chosen], scale)
        if matrices is not None:
            channel = behind_analog(channel, matrices[start : start + step, None])
        made = iter(user.encode_batch(channel[chosen >= 0], bits))
        reports += [next(made) if row >= 0 else None for row in chosen.flat]
    file = ReportsFile.of(reports, rows.shape[1], bits or user.default_bits, encoder_id(bundle), scale)
    return Encoded(file, int(np.sum(~table.present)), rows.size - table.present.size)


def _check_conjugation(manifest: Manifest, table: ChannelTable, reading: dict[str, Any]) -> None:
    """A forgotten conjugation mirrors every beam, and nothing in the values shows it."""
    trained_on = manifest.config.get("data", {})
    if trained_on.get("conjugate") and not reading.get("conjugate"):
        logger.warning(
            f"this bundle's training channels were read with `conjugate=True`, and {table.name} is not: "
            "give that if it comes from the same source"
        )


def _check_port_order(manifest: Manifest, table: ChannelTable) -> None:
    stored = manifest.config.get("system", {}).get("array", {})
    array = StoredArray(**{name: stored[name] for name in StoredArray._fields if name in stored})
    if table.file is not None and (warning := port_order_warning(table.file, array)):
        logger.warning(warning)


def _scale(manifest: Manifest, table: ChannelTable, noise_power: float | None, snr_db: float | None) -> float:
    """Unless the caller gives a scale it depends on the bundle, and a warning says so."""
    assert table.mean_gain is not None
    if snr_db is not None:
        if noise_power is not None or not abs(snr_db) <= 100:
            raise InputError("`snr_db` should be from -100 to 100, and cannot go with `noise_power`")
        return _logged(choose_scale(table.mean_gain, snr_db, None, None))
    nominal = manifest.config.get("system", {}).get("snr_db", 0.0)
    if noise_power is not None:
        return _logged(choose_scale(table.mean_gain, nominal, noise_power, None))
    if manifest.data_scale is None:
        factor = _logged(choose_scale(table.mean_gain, nominal, 1.0, None))
        assumed = "was trained on simulated channels, so it takes the file as divided by the noise amplitude"
    else:
        factor = _logged(choose_scale(table.mean_gain, nominal, None, manifest.data_scale))
        trained_on = manifest.config.get("data", {}).get("path") or "its training channels"
        assumed = f"takes the file to be in the units of {trained_on}, and multiplies it by {factor:.4g}"
    logger.warning(
        f"this bundle {assumed}. Another bundle may scale it differently: "
        "give `noise_power` (1 leaves it as it is) or `snr_db` for the same scale under all"
    )
    return factor


def _logged(scale: Scale) -> float:
    logger.log(logging.WARNING if scale.suspect else logging.INFO, scale.note)
    return scale.factor


def _drop_size(manifest: Manifest, trained: int | None, table: ChannelTable) -> int:
    """Time and subcarrier samples show the same users again, so only true drops tell a pool from a drop."""
    stored, several_drops = table.places.shape[1], table.scenes.any()
    is_pool = stored > (limits.MAX_USERS if several_drops else max(manifest.ports, trained or 0))
    return manifest.users or ((trained or manifest.ports) if is_pool else stored)
