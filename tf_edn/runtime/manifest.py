"""What a bundle says about itself. The JSON form is specified in export/format.md."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.band import NARROWBAND, Band
from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import EntropyLayout, FixedLayout, ReportLayout, StagedLayout
from tf_edn.runtime.checksums import write_checksums

BUNDLE_VERSION = 3
MANIFEST_FILE = "manifest.json"
SIDES = ("user", "station")
POWER_LIMITS = ("total", "per-antenna")
# The first release wrote none of these.
_OPTIONAL = ("band", "precoder", "schedulers", "weights", "vectors", "decoder", "kernel", "predictors")


@dataclass(frozen=True)
class DeviceEncoder:
    """One TFLite variant of the encoder."""

    files: tuple[str, ...]  # one for each budget
    figures: dict[str, Any] = field(default_factory=dict)  # such as its size, operations and loss of rate


@dataclass(frozen=True, kw_only=True, eq=False)
class Manifest:
    """File names are relative to the bundle, with forward slashes."""

    architecture: str
    users: int | None  # None for any number
    user_antennas: int
    ports: int
    antennas: int
    beamforming: str = "digital"
    band: Band | None = None
    layout: ReportLayout
    crc: bool = False
    # ONNX: one for each budget, or with a staged layout `encode`'s and a stream's. None at the station's end alone.
    encoders: tuple[str, ...]
    base_station: str | None  # ONNX, or None in a bundle of the user's end
    precoder: str | None = None  # the same without its `channel` output, and so faster
    schedulers: dict[str, str] = field(default_factory=dict)  # ONNX with weights and rates, by power limit
    decoder: str | None = None  # ONNX with a staged layout: from a report to what the base station's graphs take
    kernel: str | None = None  # the weights of the decoder and the base station, for the native kernel
    predictors: tuple[str, ...] = ()  # with a staged layout, the predictor and the tracker: ONNX, then any TFLite
    saved_model: str | None = None
    device_encoders: dict[str, DeviceEncoder] = field(default_factory=dict)  # by variant, such as "int8"
    weights: str | None = None  # the Keras model's, for fine-tuning and exporting again
    vectors: str | None = None  # test vectors
    data_scale: float | None = None
    analog: np.ndarray | None = None  # complex [antennas, N], where it is the same in every drop
    config: dict[str, Any] = field(default_factory=dict)
    training: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_range("user_antennas", self.user_antennas, 1, limits.MAX_USER_ANTENNAS)
        _check_range("ports", self.ports, 1, limits.MAX_ANTENNAS)
        _check_range("antennas", self.antennas, 1, limits.MAX_ANTENNAS)
        if self.users is not None:
            _check_range("users", self.users, 1, limits.MAX_USERS)
        if self.schedulers and "total" not in self.schedulers:
            raise InputError("schedulers must name a file for the 'total' power limit")
        if len(self.encoders) != _check_layout(self.layout) and (self.encoders or self.base_station is None):
            raise InputError("encoders must name one file for each budget")
        if self.any_band and self.base_station is not None and None in (self.decoder, self.kernel):
            raise InputError("a staged layout needs a decoder and a kernel")
        if self.analog is not None and self.analog.shape != (self.antennas, self.ports):
            raise InputError(f"analog must have shape {(self.antennas, self.ports)}: got {self.analog.shape}")

    @property
    def version(self) -> int:
        """The oldest format whose readers understand this bundle."""
        return 3 if self.side or self.any_band or not self.grid.even else 2 if self.band else 1

    @property
    def side(self) -> str | None:
        """The one end that the bundle holds, "user" or "station", or None if it has both."""
        return "user" if self.base_station is None else None if self.encoders else "station"

    @property
    def station_files(self) -> list[str]:
        """The base station's ONNX graphs."""
        names = self.base_station, *self.schedulers.values(), self.precoder, self.decoder
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def any_band(self) -> bool:
        """Whether it serves every NR band, and reports of every length. `band` is then only the default."""
        return isinstance(self.layout, StagedLayout)

    @property
    def grid(self) -> Band:
        """The band with its subband edges, in narrowband too."""
        return self.band or NARROWBAND

    def band_axis(self, length: int) -> tuple[int, ...]:
        """An axis of samples or subbands as a caller sees it: (length,), or () in narrowband."""
        return (length,) * (self.band is not None)

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """What an encoder takes: (M, N), or (F, M, N) in wideband."""
        return (*self.band_axis(self.grid.samples), self.user_antennas, self.ports)

    @property
    def hybrid(self) -> bool:
        return self.beamforming != "digital"

    @property
    def budgets(self) -> tuple[int, ...]:
        """Bits on air, in the layout's order; () if reports vary in length."""
        return ReportCodec(self.layout, self.crc).budgets


def signature_name(power_limit: str | None) -> str:
    """The SavedModel's signature for a scheduler's power limit, or with None for the plain base station."""
    return "serving_default" if power_limit is None else f"schedule_{power_limit.replace('-', '_')}"


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest, then the checksums of everything in `folder`. Call it last."""
    entries: dict[str, Any] = {"version": manifest.version} | asdict(replace(manifest, band=None))
    if manifest.band is not None:
        entries["band"] = manifest.band._asdict() | {"edges": manifest.band.edges}
    codings = {FixedLayout: "fixed", StagedLayout: "staged", EntropyLayout: "range"}
    entries["layout"] = {
        "coding": next(codings[kind] for kind in type(manifest.layout).mro() if kind in codings)
    } | entries["layout"]
    if manifest.analog is not None:
        entries["analog"] = np.stack([manifest.analog.real, manifest.analog.imag], -1)
    # One entry a line keeps long tables from burying the rest.
    lines = [
        f'  "{key}": {json.dumps(value, allow_nan=False, default=lambda array: array.tolist())}'
        for key, value in entries.items()
    ]
    (folder / MANIFEST_FILE).write_bytes(("{\n" + ",\n".join(lines) + "\n}\n").encode())
    write_checksums(folder)


def parse_manifest(text: bytes) -> Manifest:
    """The inverse of `write_manifest`. Entries that this release does not know are ignored."""
    try:
        entries = json.loads(text)
        if entries["version"] > BUNDLE_VERSION:
            raise InputError(
                f"its format version {entries['version']} is newer than this release's {BUNDLE_VERSION}: upgrade tf-edn"
            )
        entries["layout"] = _parse_layout(entries["layout"])
        entries["encoders"] = tuple(entries["encoders"])
        entries["device_encoders"] = {
            name: DeviceEncoder(tuple(variant["files"]), variant["figures"])
            for name, variant in entries["device_encoders"].items()
        }
        if entries["analog"] is not None:
            entries["analog"] = np.array(entries["analog"], np.float32).view(np.complex64)[..., 0]
        if entries.get("band") is not None:
            entries["band"] = Band(
                entries["band"]["samples"], entries["band"]["subbands"], entries["band"].get("edges")
            )
        entries["predictors"] = tuple(entries.get("predictors", ()))
        entries["schedulers"] = dict(entries.get("schedulers", {}))
        names = [known.name for known in fields(Manifest) if known.name in entries or known.name not in _OPTIONAL]
        return Manifest(**{name: entries[name] for name in names})
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{MANIFEST_FILE} has no entry {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{MANIFEST_FILE} is damaged: {error}") from None


def _parse_layout(entry: dict[str, Any]) -> ReportLayout:
    if entry["coding"] == "fixed":
        return FixedLayout(tuple(map(tuple, entry["fields"])), entry["default"])
    if entry["coding"] == "staged":
        fields = tuple(map(tuple, entry["fields"]))
        return StagedLayout(fields, entry["default"], tuple(entry["header"]), entry["stage_bits"], entry["stages"])
    if entry["coding"] == "range":
        return EntropyLayout(tuple(map(tuple, entry["frequencies"])))
    raise InputError(f"layout.coding must be 'fixed', 'staged' or 'range': got {entry['coding']!r:.40}")


def _check_layout(layout: ReportLayout) -> int:
    """The number of encoders that a sound layout needs."""
    if isinstance(layout, EntropyLayout):
        _check_range("the number of entropy tables", len(layout.frequencies), 1, 1 << 16)
        for table in layout.frequencies:
            _check_range("an entropy table's length", len(table), 1, 1 << 16)
            _check_range("an entropy table's least count", min(table), 1, 1 << 39)
            _check_range("an entropy table's total", sum(table), 1, 1 << 39)
        return 1
    _check_range("the default budget", layout.default, 0, len(layout.fields) - 1)
    for widths in layout.fields:
        _check_range("a report's fields", len(widths), 1, 4 * limits.MAX_REPORT_BITS)
        _check_range("a report's payload bits", sum(widths), 1, limits.MAX_REPORT_BITS)
        for width in widths:
            _check_range("a field's width", width, 0, 31)
    return 2 if isinstance(layout, StagedLayout) else len(layout.fields)


def _check_range(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be an integer from {low} to {high}: got {value!r:.40}")
