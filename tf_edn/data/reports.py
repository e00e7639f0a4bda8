"""From a file of channels to a file of reports, and from that to precoders. Nothing here loads TensorFlow."""

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tf_edn import limits
from tf_edn.band import Band
from tf_edn.data.array_files import read_analog, read_weights, write_arrays
from tf_edn.data.reading import Sizes, read_channel_file
from tf_edn.data.reading.diagnosis import StoredArray, diagnose
from tf_edn.data.reading.source import open_source
from tf_edn.data.reading.variable import check_loaded_size
from tf_edn.data.scale import choose_scale, scaled
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest

REPORTS_VERSION = 2
PADDING = -1
MISSING = -2
logger = logging.getLogger(__name__)

_VALUES_AT_ONCE = 1 << 20
_DROPS_AT_ONCE = 256


@dataclass(frozen=True)
class ReportsFile:
    """Reports on disk, as integers that NumPy and MATLAB both read. docs/data.md gives the format."""

    table: np.ndarray  # int16 [drops, K, bytes of the longest report]
    bits: int | None = None
    codec: int | None = None  # the `codec_id` as a number, which is small enough to survive as a double
    scale: float | None = None  # what the channels were multiplied by. It is written for people, and not read back
    encoder: int | None = None  # what earlier releases wrote in place of `codec`
    band: Band | None = None  # stored as its subband `edges`

    @classmethod
    def of(cls, reports: Sequence[bytes | None], users: int, bits: int | None, codec: int, scale: float) -> Self:
        """reports: drop after drop, `users` in each."""
        table = np.full((len(reports), max(1, *(len(report or b"") for report in reports))), PADDING, np.int16)
        for row, report in zip(table, reports, strict=True):
            if report is None:
                row[:] = MISSING
            else:
                row[: len(report)] = np.frombuffer(report, np.uint8)
        return cls(table.reshape(-1, users, table.shape[-1]), bits, codec, scale)

    def reports(self, drops: slice) -> list[list[bytes | None]]:
        return [
            [None if row[0] == MISSING else bytes(byte for byte in row if byte >= 0) for row in drop]
            for drop in self.table[drops].tolist()
        ]

    def write(self, path: Path) -> None:
        labels = {"reports_version": REPORTS_VERSION, "bits": self.bits, "codec": self.codec, "scale": self.scale}
        edges = {} if self.band is None else {"edges": np.array(self.band.edges)}
        write_arrays(path, {"reports": self.table} | edges | {name: value for name, value in labels.items() if value})

    @classmethod
    def read(cls, path: str | Path) -> Self:
        with open_source(path) as found:
            named = {variable.name: variable for variable in found.variables if variable.is_numeric}
            labels = {
                name: int(named[name].whole().real.item())
                for name in ("reports_version", "bits", "codec", "encoder")
                if name in named
            }
            if (version := labels.get("reports_version", REPORTS_VERSION)) > REPORTS_VERSION:
                raise InputError(
                    f"reports version {version} is newer than this release reads ({REPORTS_VERSION}): upgrade tf-edn"
                )
            array = named.get("reports") or (next(iter(named.values())) if len(named) == 1 else None)
            shape = () if array is None or array.is_complex else array.shape
            if len(shape) == 2 and found.drops_trailing_ones:
                shape = (*shape, 1)
            if array is None or len(shape) != 3 or 0 in shape:
                raise InputError("it holds no 'reports' of integers [drops, users, bytes], as 'tf-edn encode' writes")
            table = _checked(array.whole().reshape(shape))
            band = _band(named["edges"].whole().ravel()) if "edges" in named else None
            return cls(table, labels.get("bits"), labels.get("codec"), None, labels.get("encoder"), band)


def _band(edges: np.ndarray) -> Band:
    """MATLAB may have turned the `edges` into doubles."""
    whole = [int(edge) if edge % 1 == 0 else edge for edge in edges.tolist()]
    return Band(whole[-1], len(whole) - 1, whole)


def _encoder_number(bundle: Bundle) -> int:
    """How files without a `codec` tell one model's reports from another's."""
    return int.from_bytes(hashlib.sha256(bundle.encoder_identity.encode()).digest()[:6])


def _checked(table: np.ndarray) -> np.ndarray:
    valid = np.isin(table, np.arange(MISSING, 256))
    valid[..., 1:] &= (table[..., :-1] >= 0) | (table[..., 1:] < 0)
    if not valid.all():
        place = np.argwhere(~valid)[0]
        raise InputError(
            f"reports{place.tolist()} is {table[tuple(place)]}: a report is bytes from 0 to 255, "
            f"then {PADDING} as padding, or all {MISSING} if it is missing"
        )
    return table.astype(np.int16)


def encode_file(
    bundle: Bundle,
    path: Path,
    reading: dict[str, Any],
    analog: tuple[str | None, str | None],
    bits: int | None = None,
    users: int | None = None,
    snr_db: float | None = None,
    band: Band | None = None,
) -> tuple[ReportsFile, int]:
    """Each stored drop fills whole drops of `users`, in order. An empty place or an all-zero user sends no report.

    reading: key, axes, conjugate, offset and noise_power, as `tf_edn.fit` takes them.
    analog: the file of analog matrices and its key. Returns the reports, and how many users were all zero.
    """
    bundle = bundle.on(band)
    manifest, user = bundle.manifest, UserEquipment.load(bundle)
    if users is not None and not (1 <= users <= limits.MAX_USERS and manifest.users in (None, users)):
        raise InputError(f"`users` should be {manifest.users or f'from 1 to {limits.MAX_USERS}'}, got {users}")
    trained_users = manifest.users or manifest.config.get("system", {}).get("users")
    widths = tuple(dict.fromkeys((manifest.antennas, manifest.ports)))
    sizes = Sizes(users or trained_users, manifest.user_antennas, widths, manifest.grid.samples)
    options = {name: value for name, value in reading.items() if name != "noise_power"}
    table = ChannelTable.of(path.name, read_channel_file(path, **options, sizes=sizes), sizes.samples)
    for note in table.describe():
        logger.info(note)
    _warn_of_misreading(manifest, table, reading)
    scale = _scale(manifest, table, reading.get("noise_power"), snr_db)

    rows = table.in_order(users or _drop_size(manifest, trained_users, table))
    matrices = read_analog(*analog, manifest, len(rows))
    if matrices is None and (tx := table.channels.shape[-1]) != manifest.ports:
        raise InputError(f"{path} has the channels of all {tx} antennas: give the analog matrix with `analog`")
    reports: list[bytes | None] = []
    step = max(1, _VALUES_AT_ONCE // (rows.shape[1] * table.channels[0].size))
    for start in range(0, len(rows), step):
        chosen = rows[start : start + step]
        channel = scaled(table.channels[chosen], scale)
        if matrices is not None and channel.shape[-1] == manifest.antennas:
            channel = channel @ matrices[start : start + step, None, None]
        made = iter(user.encode_batch(channel[chosen >= 0].reshape(-1, *user.channel_shape), bits))
        reports += [next(made) if row >= 0 else None for row in chosen.flat]
    file = ReportsFile.of(reports, rows.shape[1], bits or user.default_bits, int(user.codec_id, 16), scale)
    return replace(file, band=user.band), int(np.sum(~table.present))


def _warn_of_misreading(manifest: Manifest, table: ChannelTable, reading: dict[str, Any]) -> None:
    if manifest.config.get("data", {}).get("conjugate") and not reading.get("conjugate"):
        logger.warning(
            f"this bundle's training channels were read with `conjugate=True`, and {table.name} is not: "
            "give that if it comes from the same source"
        )
    stored = manifest.config.get("system", {}).get("array", {})
    array = StoredArray(**{name: stored[name] for name in StoredArray._fields if name in stored})
    for warning in diagnose(table.file, array) if table.file else ():
        logger.warning(warning)


def _scale(manifest: Manifest, table: ChannelTable, noise_power: float | None, snr_db: float | None) -> float:
    """Unless the caller gives a scale it depends on the bundle, and a warning says so."""
    assert table.mean_gain is not None
    if snr_db is not None and (noise_power is not None or not abs(snr_db) <= 100):
        raise InputError("`snr_db` should be from -100 to 100, and cannot go with `noise_power`")
    nominal, recorded = manifest.config.get("system", {}).get("snr_db", 0.0), manifest.data_scale
    target = (nominal, noise_power, recorded or 1.0) if snr_db is None else (snr_db, None, None)
    factor, note, suspect = choose_scale(table.mean_gain, *target)
    logger.log(logging.WARNING if suspect else logging.INFO, note)
    if snr_db is None and noise_power is None:
        assumed = "was trained on simulated channels, so it takes the file as divided by the noise amplitude"
        if recorded is not None:
            trained_on = manifest.config.get("data", {}).get("path") or "its training channels"
            assumed = f"takes the file to be in the units of {trained_on}, and multiplies it by {factor:.4g}"
        logger.warning(
            f"this bundle {assumed}. Another bundle may scale it differently: "
            "give `noise_power` (1 leaves it as it is) or `snr_db` for the same scale under all"
        )
    return factor


def _drop_size(manifest: Manifest, trained: int | None, table: ChannelTable) -> int:
    """Time and subcarrier samples show the same users again, so only true drops tell a pool from a drop."""
    stored, several_drops = table.places.shape[1], table.scenes.any()
    is_pool = stored > (limits.MAX_USERS if several_drops else max(manifest.ports, trained or 0))
    return manifest.users or ((trained or manifest.ports) if is_pool else stored)


def precode_file(
    bundle: Bundle,
    path: Path,
    analog: tuple[str | None, str | None],
    bits: int | None = None,
    weights: str | None = None,
    weights_key: str | None = None,
    power_limit: str = "total",
    band: Band | None = None,
) -> dict[str, np.ndarray]:
    """The fields of `Decoded` for every drop, by name. There are no `rates` from a bundle that cannot give them."""
    file = ReportsFile.read(path)
    if file.codec not in (None, int(bundle.codec_id, 16)) or file.encoder not in (None, _encoder_number(bundle)):
        raise InputError(
            f"{path} was encoded with another codec than that of {bundle.path} ({bundle.codec_id}): "
            "use its bundle, or encode again"
        )
    if band and file.band and band != file.band:
        raise InputError(f"{path} was encoded for {file.band}, not {band}: leave out `band`, or encode again")
    bundle = bundle.on(band or file.band)
    manifest, station, (drops, users, width) = bundle.manifest, BaseStation.load(bundle), file.table.shape
    if manifest.any_band and not ((bits or file.bits) and (band or file.band)):
        raise InputError(f"{path} does not record the reports' length and band: give `bits` and `band`")
    bits = _bits(bits, file.bits, station.budgets, width)
    matrices = read_analog(*analog, manifest, drops)
    if matrices is None and manifest.hybrid:
        raise InputError("this bundle needs each drop's analog matrix: give it with `analog`")
    weighed = None if weights is None else read_weights(weights, weights_key, drops, users)
    values = drops * users * math.prod(station.channel_shape[-2:]) * manifest.grid.subbands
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
