"""The base station's side: from report bytes to a precoder."""

import os
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.band import Band
from tf_edn.errors import InputError
from tf_edn.feedback.codec import Report
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.cell import Cell
from tf_edn.runtime.decoded import Decoded, check_request
from tf_edn.runtime.manifest import POWER_LIMITS
from tf_edn.runtime.one_graph import OneGraph
from tf_edn.runtime.signalling import NO_TIME
from tf_edn.runtime.slot import Slots

# One value for all, one for each user [K], or in a batch one for each report [drops, K].
Bits = int | ArrayLike | None


class BaseStation:
    """Turns K reports into the precoder W that maximises Σₖ wₖ Rₖ. Safe to share between threads.

    Rₖ = log₂ det(I + Vₖ⁻¹ Hₖ Wₖ Wₖᴴ Hₖᴴ), where Vₖ = I + Σⱼ≠ₖ Hₖ Wⱼ Wⱼᴴ Hₖᴴ, and the weights wₖ are 1 by default.

    `budgets`, `default_bits`, `band`, `channel_shape` and `codec_id` are as in `UserEquipment`. `users` is the K that
    the bundle is tied to, or None for any. `schedules` says whether it takes `weights` and gives `rates`, and
    `power_limits` lists the values of `power_limit` that it honours. `engine` names what computes: "onnxruntime",
    or the kernel and its instructions, such as "kernel (avx2)".

    Example:
        station = BaseStation.load("uma35")
        result = station.decode(reports, bits=113, weights=[1, 1, 4, 0], power_limit="per-antenna")
    """

    def __init__(
        self,
        bundle: Bundle,
        threads: int = 1,
        checksum: bool = False,
        band: Band | None = None,
        kernel: bool | None = None,
    ) -> None:
        bundle.require("station")
        bundle = bundle.on(band)
        self._manifest = manifest = bundle.manifest
        self._codec = bundle.report_codec(manifest.grid, checksum)
        if kernel and not manifest.any_band:
            raise InputError("the kernel runs NR bundles, such as nr-32: leave `kernel` out for this one")
        self._precoder = (
            Slots(bundle, self._codec, threads, kernel) if manifest.any_band else OneGraph(bundle, self._codec, threads)
        )
        self.engine = self._precoder.engine
        self.codec_id = bundle.codec_id
        self.budgets = self._codec.budgets
        self.default_bits = self._codec.default_bits
        self.band = manifest.band
        self.channel_shape = manifest.channel_shape
        self.users = manifest.users
        self.schedules = bool(manifest.schedulers)
        self.power_limits = tuple(limit for limit in manifest.schedulers if limit in POWER_LIMITS) or ("total",)

    @classmethod
    def load(
        cls,
        bundle: str | os.PathLike[str] | Bundle,
        *,
        threads: int = 1,
        checksum: bool = False,
        band: Band | None = None,
        kernel: bool | None = None,
    ) -> Self:
        """From a bundle's folder or a pretrained name.

        An NR bundle serves any NR `band`, and runs on the native `kernel` if that is built: True insists on it, and
        False picks the reference graphs. With `checksum`, a report that is damaged, or is of another codec or band,
        counts as missing.
        """
        return cls(Bundle.open(bundle), threads, checksum, band, kernel)

    def precode(
        self,
        reports: Sequence[Report],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
        outage: float | None = None,
    ) -> np.ndarray:
        """The precoder of K reports, complex64 [K, N, M], or [S, K, N, M] in wideband.

        Args:
            reports: bytes for each user, or None where a report is missing.
            bits: the budget on air, one for all or one for each user. None is the bundle's default.
            analog: a hybrid array's analog matrix, complex [antennas, N].
            weights: each user's weight in the sum rate [K], at least 0 and of any scale. Zero gives no power.
            power_limit: "total" for a power of at most 1, or "per-antenna" for at most 1/N on each antenna.
            outage: how often a user's true rate may fall short of `decode`'s `rates`. It leaves the precoder alone.
        """
        return self._run(False, reports, 1, bits, analog, weights, power_limit, outage)[0][0]

    def decode(
        self,
        reports: Sequence[Report],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
        outage: float | None = None,
    ) -> Decoded:
        """As `precode`, with the decoded channel, which users are served, and their expected rates."""
        return Decoded(*(part[0] for part in self._run(True, reports, 1, bits, analog, weights, power_limit, outage)))

    def precode_batch(
        self,
        reports: Sequence[Sequence[Report]],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
        outage: float | None = None,
    ) -> np.ndarray:
        """The precoders of reports [drops][K]. `analog` and `weights` are for all drops, or for each."""
        return self._run(False, _flatten(reports), len(reports), bits, analog, weights, power_limit, outage)[0]

    def decode_batch(
        self,
        reports: Sequence[Sequence[Report]],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
        outage: float | None = None,
    ) -> Decoded:
        """As `precode_batch`, with the decoded channels, which users are served, and their expected rates."""
        return Decoded(*self._run(True, _flatten(reports), len(reports), bits, analog, weights, power_limit, outage))

    def cell(self, bits: float | None = None, *, delay: float = 4e-3) -> Cell:
        """The state of moving users who share a mean of `bits` for each user and measurement.

        A report is expected to be used from `delay` seconds after its measurement.
        """
        if not isinstance(self._precoder, Slots):
            raise InputError(NO_TIME)
        return Cell(self._precoder, self.default_bits if bits is None else bits, delay)

    def _run(
        self,
        decode: bool,
        reports: Sequence[Report],
        drops: int,
        bits: Bits,
        analog: ArrayLike | None,
        weights: ArrayLike | None,
        power_limit: str,
        outage: float | None,
    ) -> list[np.ndarray]:
        """The precoders, and with `decode` the other fields of a `Decoded`."""
        check_request(power_limit, outage)
        users = _length(reports, "reports") // drops
        if self.users is not None and users != self.users:
            raise InputError(f"this bundle takes {self.users} reports a drop, with None for a missing one: got {users}")
        if not 1 <= users <= limits.MAX_USERS:
            raise InputError(f"a drop must have from 1 to {limits.MAX_USERS} reports: got {users}")
        if self.users is None and users > self._manifest.ports and self._manifest.beamforming == "near-hybrid":
            raise InputError(f"each near-field user needs one of the {self._manifest.ports} RF chains: got {users}")
        shape = (drops, users)

        budget = self._codec.budget(bits) if bits is None or type(bits) is int else self._each_budget(bits, shape)
        return self._precoder.run(decode, reports, shape, budget, analog, weights, power_limit, outage)

    def _each_budget(self, bits: Bits, shape: tuple[int, int]) -> np.ndarray:
        """int32 [drops * K]."""
        given = np.array(bits, object)
        if given.shape not in ((), shape[1:], shape):
            raise InputError(
                f"bits must be one value, or one for each of the {shape[1]} users: got shape {given.shape}"
            )
        budgets = np.array([self._codec.budget(value) for value in given.flat], np.int32)
        return np.tile(budgets, shape[0] * shape[1] // len(budgets))


def _length(items: Sequence[object], name: str) -> int:
    if not isinstance(items, (list, tuple)) and not (isinstance(items, np.ndarray) and items.ndim):
        raise InputError(f"{name} must be a list: got {type(items).__name__}")
    return len(items)


def _flatten(reports: Sequence[Sequence[Report]]) -> list[Report]:
    if not 1 <= _length(reports, "reports") <= limits.MAX_BATCH:
        raise InputError(f"a batch must have from 1 to {limits.MAX_BATCH} drops: got {len(reports)}")
    sizes = {_length(drop, "each drop's reports") for drop in reports}
    if len(sizes) > 1:
        raise InputError(f"every drop must have as many reports, with None for a missing one: got {sorted(sizes)}")
    return [report for drop in reports for report in drop]
