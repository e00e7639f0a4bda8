"""A bundle's list of SHA-256 checksums, in the form that `sha256sum --check` reads."""

import hashlib
from pathlib import Path

from tf_edn.errors import InputError

CHECKSUM_FILE = "SHA256SUMS"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_checksums(folder: Path) -> None:
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    lines = [f"{file_digest(folder / name)}  {name}\n" for name in names if name != CHECKSUM_FILE]
    (folder / CHECKSUM_FILE).write_bytes("".join(lines).encode())


def parse_checksums(text: bytes) -> dict[str, str]:
    """Each file's digest, by its name."""
    lines = [line.partition("  ") for line in text.decode(errors="replace").splitlines()]
    if not text.endswith(b"\n") or not all(len(digest) == 64 and name.isprintable() for digest, _, name in lines):
        raise InputError(f"{CHECKSUM_FILE} is damaged")
    return {name: digest for digest, _, name in lines}
