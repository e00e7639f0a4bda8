"""The one value that says what the system is: users, ports, receive antennas, layers and the band."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tf_edn import limits
from tf_edn.band import NARROWBAND, Band
from tf_edn.config.section import Antennas, Decibels, NonNegative, Section
from tf_edn.errors import InputError

_USUAL_SUBBANDS = 13


class Array(Section):
    """The base station's antennas, half a wavelength apart.

    A panel's port is (polarisation * columns + column) * rows + row.
    """

    # With "unknown", the codec learns the geometry from the data.
    kind: Literal["ula", "panel", "unknown"] = "ula"
    # All ports, of both polarisations.
    antennas: Antennas = 64
    rows: Antennas = 1
    polarisations: Literal[1, 2] = 1

    @property
    def columns(self) -> int:
        return self.antennas // (self.rows * self.polarisations)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.antennas % (self.rows * self.polarisations):
            raise ValueError(
                f"{self.antennas} antennas do not fill {self.rows} rows and {self.polarisations} polarisations"
            )
        if self.kind == "ula" and self.columns != self.antennas:
            raise ValueError("a ula has one row and one polarisation: use kind 'panel'")
        return self


class BandSettings(Section):
    """F frequency samples in S equal `subbands`, or with a `subband_size` the resource blocks of an NR carrier."""

    samples: Annotated[int, Field(ge=1, le=limits.MAX_SAMPLES)] = 52
    # None is 13, or as many as the `subband_size` makes.
    subbands: Annotated[int, Field(ge=1, le=limits.MAX_SUBBANDS)] | None = None
    subband_size: int | None = None
    # The number of an NR carrier's first block on the common grid.
    start: int = 0

    @classmethod
    def of(cls, band: Band) -> Self:
        """The settings of an NR carrier's `band`."""
        if isinstance(band, Band):
            size = int(band.widths.max())
            if band == Band.nr(band.samples, size, start := size - band.edges[1]):
                return cls(samples=band.samples, subband_size=size, start=start)
        raise InputError(f"`band` should be an NR carrier's, such as Band.nr(106): got {band!r:.80}")

    @property
    def grid(self) -> Band:
        if self.subband_size is None:
            return Band(self.samples, self.subbands or _USUAL_SUBBANDS)
        return Band.nr(self.samples, self.subband_size, self.start)

    @model_validator(mode="after")
    def _check_and_count_subbands(self) -> Self:
        wanted = self.subbands or _USUAL_SUBBANDS
        if self.subband_size is None and self.samples % wanted:
            fitting = [count for count in range(1, limits.MAX_SUBBANDS + 1) if self.samples % count == 0]
            nearest = sorted(sorted(fitting, key=lambda count: abs(count - wanted))[:3])
            raise ValueError(
                f"{self.samples} samples do not divide into {wanted} equal subbands: "
                f"subbands could be {' or '.join(map(str, nearest))}, or give an NR carrier's subband_size"
            )
        if self.subband_size is None and self.start:
            raise ValueError("start places an NR carrier's subbands, so it needs a subband_size")
        if self.subbands not in (None, count := self.grid.subbands):
            raise ValueError(f"a subband_size of {self.subband_size} makes {count} subbands, not {self.subbands}")
        self.__dict__["subbands"] = count
        return self


class System(Section):
    """K users with M antennas each, who get up to L layers from N ports on a band of F samples in S subbands.

    Inside the package a channel is [K, F, M, N] and a precoder [S, K, N, L], with F = S = 1 in narrowband. Only what a
    caller passes or gets lacks the band axis there: `band_axis` and `channel_shape` describe that edge.
    """

    users: Annotated[int, Field(ge=1, le=limits.MAX_USERS)] = 16
    user_antennas: Annotated[int, Field(ge=1, le=limits.MAX_USER_ANTENNAS)] = 1
    array: Array = Array()
    beamforming: Literal["digital", "far-hybrid", "near-hybrid"] = "digital"
    # N in a hybrid system. A near-hybrid one needs one for each user.
    rf_chains: Antennas = 16
    snr_db: Decibels = 15.0
    # The variance of the error in a user's estimate, on the noise-normalised channel.
    estimation_error: NonNegative = 0.1
    # None is narrowband.
    band: BandSettings | None = None

    @property
    def wideband(self) -> bool:
        return self.band is not None

    @property
    def grid(self) -> Band:
        """The band with its subband edges."""
        return self.band.grid if self.band else NARROWBAND

    @property
    def subbands(self) -> int:
        return self.grid.subbands

    @property
    def samples(self) -> int:
        return self.grid.samples

    @property
    def layers(self) -> int:
        """L, the columns of each user's precoder. A layer that is not sent is a zero column."""
        return self.user_antennas

    def band_axis(self, length: int) -> tuple[int, ...]:
        """An axis of samples or subbands as a caller sees it: (length,), or () in narrowband."""
        return (length,) * self.wideband

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """One user's channel as a caller sees it: [F, M, N], or [M, N] in narrowband."""
        return (*self.band_axis(self.samples), self.user_antennas, self.ports)

    @property
    def hybrid(self) -> bool:
        return self.beamforming != "digital"

    @property
    def ports(self) -> int:
        """N, the width of the channel that a user sees."""
        return self.rf_chains if self.hybrid else self.array.antennas
