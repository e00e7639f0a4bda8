"""Rays, and the channels that they give on any band and array and along any path (TR 38.901 7.5, step 11)."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tf_edn.channels.analog import SPEED_OF_LIGHT
from tf_edn.channels.geometry import phasors

# The direct path, 20 clusters, and two more sub-clusters for each of the strongest two.
TAPS, RAYS_PER_TAP = 25, 20
USER = np.dtype(
    [
        # [receive element: V, H][field in the panel's frame: zenith, azimuth][real, imaginary]. 0 for an absent ray.
        ("gain", "<f2", (TAPS, RAYS_PER_TAP, 2, 2, 2)),
        ("departure", "<f2", (TAPS, RAYS_PER_TAP, 2)),  # direction cosines along the panel's rows and up its columns
        ("arrival", "<f2", (TAPS, RAYS_PER_TAP, 3)),  # unit vectors, with z up
        ("delay", "<f4", (TAPS,)),  # seconds
        ("device_axis", "<f4", (3,)),  # along the user's row of elements
        ("path_gain_db", "<f4"),  # with shadow fading
        ("indoor", "?"),
    ]
)
# Users times instants in one step, which keeps the work in the processor's cache.
_AT_ONCE = 16


class Panel(NamedTuple):
    """The base station's ports, in the order (polarisation, column, row). Columns are half a wavelength apart."""

    columns: int = 8
    rows: int = 2
    polarisations: int = 2  # vertical, or slanted by ∓45°
    elements_per_port: int = 4  # neighbours in a column, fed in phase
    vertical_spacing: float = 0.8  # between elements, in wavelengths


@dataclass(frozen=True, eq=False)
class Rays:
    """A `USER` record for each of U users, on a `carrier` in hertz. Index it like an array to pick users."""

    users: np.ndarray
    carrier: float

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(self.users[chosen], self.carrier)

    def channels(
        self, frequencies: np.ndarray, panel: Panel, antennas: int, moved: np.ndarray | None = None
    ) -> np.ndarray:
        """Complex64 [U, T, F, M, N] with y = Hx, without path loss.

            H(t, f) = Σ gain · a_M(arrival) a_N(departure)ᵀ · exp(j2π (arrival · moved(t) / λ - f · delay))

        `frequencies` [F] are hertz from the carrier. `moved` [U, T, 3] is each user's displacement in metres, and
        without it T = 1. The M `antennas` are in a row half a wavelength apart: vertical, or if M is even, M/2
        vertical ones and then M/2 horizontal ones in the same places.
        """
        moved = np.zeros((len(self), 1, 3)) if moved is None else moved
        times, ports = moved.shape[1], panel.polarisations * panel.columns * panel.rows
        result = np.empty((len(self), times, len(frequencies), antennas * ports), np.complex64)
        step = max(1, _AT_ONCE // times)
        for start in range(0, len(self), step):
            lot = slice(start, start + step)
            taps = _taps(self.users[lot], panel, antennas, moved[lot] * (self.carrier / SPEED_OF_LIGHT))
            delayed = _phasor(-np.asarray(frequencies)[:, None] * self.users["delay"][lot, None, None])
            np.matmul(delayed, taps, out=result[lot])
        return result.reshape(*result.shape[:3], antennas, ports)


def centred(count: int, spacing: float) -> np.ndarray:
    """`count` points `spacing` apart around zero: the frequencies of a band's samples, or the places of elements."""
    return (np.arange(count) - (count - 1) / 2) * spacing


def _taps(users: np.ndarray, panel: Panel, antennas: int, wavelengths_moved: np.ndarray) -> np.ndarray:
    """The sum of each delay's rays, [U, T, TAPS, M·N]."""
    count, times = wavelengths_moved.shape[:2]
    gain, departure, arrival = (
        np.moveaxis(users[name].astype(np.float32).reshape(count, TAPS * RAYS_PER_TAP, -1), 1, 2)
        for name in ("gain", "departure", "arrival")
    )
    zenith, azimuth = np.moveaxis((gain[:, ::2] + 1j * gain[:, 1::2]).reshape(count, 2, 2, -1), 2, 0)
    slanted = [(zenith - azimuth) * 0.5**0.5, (zenith + azimuth) * 0.5**0.5] if panel.polarisations == 2 else [zenith]
    fields = 1 if antennas % 2 else 2
    device = _steering((users["device_axis"][:, None] @ arrival)[:, 0], antennas // fields, 0.5)
    across = _steering(departure[:, 0], panel.columns, 0.5)
    port = _steering(departure[:, 1], panel.elements_per_port, panel.vertical_spacing).real.sum(1, keepdims=True)
    down = _steering(-departure[:, 1], panel.rows, panel.elements_per_port * panel.vertical_spacing)
    down *= port * panel.elements_per_port**-0.5
    # [U, receive field, receive place, polarisation, row, ray]
    static = (
        np.stack(slanted, 2)[:, :fields, None, :, None] * device[:, None, :, None, None] * down[:, None, None, None]
    )
    moving = static.reshape(count, 1, -1, static.shape[-1]) * _phasor(wavelengths_moved @ arrival)[:, :, None]
    left, right = (part.reshape(count, -1, TAPS, RAYS_PER_TAP) for part in (moving, across))
    taps = left.transpose(0, 2, 1, 3) @ np.ascontiguousarray(right.transpose(0, 2, 3, 1))
    taps = taps.reshape(count, TAPS, times, -1, panel.rows, panel.columns).transpose(0, 2, 1, 3, 5, 4)
    return taps.reshape(count, times, TAPS, -1)


def _steering(cosines: np.ndarray, count: int, spacing: float) -> np.ndarray:
    return _phasor(centred(count, spacing).astype(np.float32)[:, None] * cosines[:, None])


def _phasor(turns: np.ndarray) -> np.ndarray:
    return phasors((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))
