"""Finding a bundle, and trusting none of its files before their checksums hold."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from tf_edn import limits
from tf_edn.band import Band
from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import FixedLayout, StagedLayout
from tf_edn.runtime.checksums import CHECKSUM_FILE, file_digest, parse_checksums
from tf_edn.runtime.manifest import MANIFEST_FILE, Manifest, parse_manifest

PRETRAINED = Path(__file__).parent.parent / "pretrained"


def pretrained_names() -> tuple[str, ...]:
    """The bundles inside the package, which load by name."""
    return tuple(sorted(path.parent.name for path in PRETRAINED.glob(f"*/{MANIFEST_FILE}")))


@dataclass(frozen=True, eq=False)
class Bundle:
    path: Path
    manifest: Manifest
    checksums: dict[str, str]

    @classmethod
    def open(cls, bundle: "str | os.PathLike[str] | Self") -> Self:
        """Check a bundle, given as its folder, its run's folder or a pretrained name."""
        if not isinstance(bundle, str | os.PathLike):
            if isinstance(bundle, cls):
                return bundle
            raise InputError(f"a bundle is a folder or a pretrained name: got {type(bundle).__name__}")
        folder = _locate(Path(bundle).expanduser()).resolve()
        try:
            # The version comes first: a newer format may keep its checksums another way.
            manifest = parse_manifest(_inside(folder, MANIFEST_FILE, limits.MAX_MANIFEST_BYTES).read_bytes())
            checksums = parse_checksums(_inside(folder, CHECKSUM_FILE, limits.MAX_MANIFEST_BYTES).read_bytes())
            # The manifest does not name the record, which a list that was cut short would otherwise lose unnoticed.
            record = [path.name for path in folder.glob("trained_on.npz")]
            for name in [*_named_files(manifest), *record, *checksums]:
                _inside(folder, name)
                if name not in checksums:
                    raise InputError(f"{name} has no checksum")
            for name, digest in checksums.items():
                if file_digest(folder / name) != digest:
                    raise InputError(f"{name} fails its checksum, so it was cut short or altered")
        except InputError as error:
            raise InputError(f"cannot load the bundle {bundle}: {error}") from None
        return cls(folder, manifest, checksums)

    @property
    def encoder_identity(self) -> str:
        """The hash of the codec's weights, as they were when it was last trained."""
        # The weights come first, because two exports of one run need not give the same bytes.
        files = "".join(self.checksums[name] for name in self.manifest.encoders)
        return str(self.manifest.training.get("encoder_weights", files))

    @property
    def codec_id(self) -> str:
        """12 hexadecimal digits that stand for what the bits mean: the codec's weights, the fields and the ports."""
        manifest = self.manifest
        array = manifest.config.get("system", {}).get("array", {})
        fields = manifest.layout.fields if isinstance(manifest.layout, FixedLayout) else manifest.layout.frequencies
        if isinstance(manifest.layout, StagedLayout):  # it reads any length, whichever are its budgets
            fields = (manifest.layout.header,)
        meaning = [self.encoder_identity, fields, manifest.crc, array.get("rows", 1), array.get("polarisations", 1)]
        return hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:12]

    def on(self, band: Band | None) -> Self:
        """The bundle as it serves `band`. None is its own."""
        if band is not None and not isinstance(band, Band):
            raise InputError(f"`band` must be a Band, such as Band.nr(106): got {band!r:.40}")
        if band is None or band == self.manifest.band:
            return self
        if not self.manifest.any_band:
            own = f"only {self.manifest.band}" if self.manifest.band else "narrowband"
            raise InputError(f"this bundle is for {own}: leave `band` out, or load nr-32 or nr-64, which serve any")
        if not band.is_nr:
            raise InputError(f"`band` must be an NR one, from Band.nr: got {band}")
        return replace(self, manifest=replace(self.manifest, band=band))

    def report_codec(self, band: Band, checksum: bool) -> ReportCodec:
        """How reports become bytes. A `checksum` is keyed by the codec and the `band`."""
        if not isinstance(checksum, bool):
            raise InputError(f"`checksum` must be True or False: got {checksum!r:.40}")
        key = " ".join(map(str, (self.codec_id, *band.edges))).encode() if checksum else None
        return ReportCodec(self.manifest.layout, self.manifest.crc, key)

    def require(self, side: str) -> None:
        """Refuse a bundle that lacks the "user" or the "station" end."""
        if self.manifest.side not in (None, side):
            raise InputError(f"{self.path} holds only the {self.manifest.side}'s end: export one with `side={side!r}`")

    def read(self, name: str) -> bytes:
        """A file's content, checked again because the folder may have been exported anew since `open`."""
        content = _inside(self.path, name).read_bytes()
        if hashlib.sha256(content).hexdigest() != self.checksums[name]:
            raise InputError(f"{self.path / name} changed after the bundle was loaded: load it again")
        return content


def _locate(path: Path) -> Path:
    for folder in (path, path / "bundle"):
        if (folder / MANIFEST_FILE).is_file():
            return folder
    names = pretrained_names()
    if path.exists():
        hidden = f"; the pretrained one is at {PRETRAINED / path}" if str(path) in names else ""
        raise InputError(f"{path} is not a bundle: expected a folder that holds {MANIFEST_FILE}{hidden}")
    if str(path) not in names:
        raise InputError(f"no bundle at {path}, nor a pretrained one of that name ({', '.join(names) or 'none'})")
    return PRETRAINED / path


def _named_files(manifest: Manifest) -> list[str]:
    names = [MANIFEST_FILE, *manifest.station_files, *manifest.encoders]
    names += [name for name in (manifest.weights, manifest.vectors, manifest.kernel) if name is not None]
    names += manifest.predictors
    names += [name for variant in manifest.device_encoders.values() for name in variant.files]
    return names if manifest.saved_model is None else [*names, f"{manifest.saved_model}/saved_model.pb"]


def _inside(folder: Path, name: str, limit: int = limits.MAX_BUNDLE_FILE_BYTES) -> Path:
    """The regular file `name` of the resolved `folder`."""
    if not isinstance(name, str) or not name.isprintable() or not (folder / name).resolve().is_relative_to(folder):
        raise InputError(f"{name!r:.80} is not a file name inside the bundle")
    path = folder / name
    if not path.is_file():
        raise InputError(f"{name} is missing")
    if path.stat().st_size > limit:
        raise InputError(f"{name} is larger than the limit of {limit >> 20} MiB")
    return path
