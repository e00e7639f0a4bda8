"""A bundle's manifest and report bytes, from format.md and the standard library alone."""

import bisect
import codecs
import hashlib
import itertools
import json
import operator
import re
import sys
from pathlib import Path
from typing import Any

Manifest = dict[str, Any]
GENERATORS = {6: 0x61, 11: 0xE21}
# The rules for a bundle's test vectors.
NEAR_TIE, LEAST_EQUAL_REPORTS, EQUAL_OUTPUT = -1, 0.75, 1e-2
NR_EDGES, NR_PAYLOADS = 20, range(32, 1025)


def read_manifest(bundle: Path) -> Manifest:
    manifest = json.loads(read_checked(bundle, "manifest.json"))
    if manifest["version"] not in (1, 2, 3):
        raise ValueError(f"this program reads bundles of format versions 1 to 3, not {manifest['version']}")
    return manifest


def read_checked(bundle: Path, name: str) -> bytes:
    """Only the files that a program uses need to be present."""
    content = (bundle / name).read_bytes()
    if f"{hashlib.sha256(content).hexdigest()}  {name}" not in (bundle / "SHA256SUMS").read_text().splitlines():
        raise ValueError(f"{name} fails its checksum")
    return content


def read_vectors(bundle: Path, manifest: Manifest) -> bytes | None:
    """The .npz file of test vectors, or None and a warning if there is none."""
    name = manifest.get("vectors")
    if name is not None and (bundle / name).exists():
        return read_checked(bundle, name)
    remedy = "export the bundle again" if name is None else f"copy {name} with the bundle"
    print(f"warning: there are no test vectors to check this runtime with: {remedy}", file=sys.stderr)
    return None


def parse_reports(content: bytes) -> list[bytes | None]:
    """The reports of a text file, with None for each "-"."""
    # PowerShell's > writes UTF-16, and Python's csv module on Windows doubles each carriage return.
    lines = re.split(r"\r*\n|\r", _decode(content).rstrip())
    reports: list[bytes | None] = []
    for number, line in enumerate(lines if lines != [""] else [], start=1):
        words = [word.strip('"').lower().removeprefix("0x") for word in line.split()]
        if not words:
            raise ValueError(f"line {number} of the reports is blank: write - for a missing report, or remove the line")
        # Spaces part either the bytes of one report, or several reports.
        for word in ["".join(words)] if all(len(word) == 2 for word in words) else words:
            if not re.fullmatch(r"-|([0-9a-f]{2})+", word):
                raise ValueError(f"line {number} of the reports is neither bytes in hexadecimal nor -: {line[:60]!a}")
            reports.append(None if word == "-" else bytes.fromhex(word))
    return reports


def with_band_and_bits(manifest: Manifest, edges: str | None, bits: int | None) -> Manifest:
    """An NR bundle's manifest as that of one band and one fixed length. Any other bundle's stays as it is."""
    layout = manifest["layout"]
    if layout["coding"] != "staged":
        if edges is not None:
            raise ValueError("this bundle is tied to its band, so leave --edges out")
        return manifest
    bounds = manifest["band"]["edges"] if edges is None else [int(edge) for edge in edges.split(",")]
    if bounds != sorted(set(bounds)) or bounds[0] != 0 or not 24 <= bounds[-1] <= 275 or len(bounds) > NR_EDGES:
        raise ValueError(f"--edges must be up to {NR_EDGES} numbers that rise from 0 to the 24 to 275 blocks")
    payloads = {size + _crc_bits(manifest, size): size for size in NR_PAYLOADS}
    if bits is not None and bits not in payloads:
        raise ValueError(f"--bits must be from {min(payloads)} to {max(payloads)}: got {bits}")
    payload = sum(layout["fields"][layout["default"]]) if bits is None else payloads[bits]
    left, step = payload - sum(layout["header"]), layout["stage_bits"]
    widths = [*layout["header"], *(min(max(left - at * step, 0), step) for at in range(layout["stages"]))]
    return manifest | {
        "band": {"samples": bounds[-1], "edges": bounds},
        "layout": {"coding": "fixed", "fields": [widths], "default": 0},
        "band_inputs": {"edges": bounds + bounds[-1:] * (NR_EDGES - len(bounds)), "bits": [payload]},
    }


def find_budget(manifest: Manifest, bits: int | None) -> int:
    """The position in the layout of `bits` on air."""
    layout = manifest["layout"]
    if bits is None:
        return layout.get("default", 0)
    offered = [sum(widths) + _crc_bits(manifest, sum(widths)) for widths in layout.get("fields", [])]
    if bits not in offered:
        raise ValueError(f"the bundle's budgets are {offered}: got {bits}")
    return offered.index(bits)


def write_report(manifest: Manifest, budget: int, indices: list[int]) -> bytes:
    layout = manifest["layout"]
    fixed = layout["coding"] == "fixed"
    counts = [1 << width for width in layout["fields"][budget]] if fixed else list(map(len, layout["frequencies"]))
    if len(indices) != len(counts):
        raise ValueError(f"a report has {len(counts)} indices: got {len(indices)}")
    indices = list(map(operator.index, indices))  # NumPy's integers would overflow in the shifts
    for field, (index, count) in enumerate(zip(indices, counts, strict=True)):
        if not 0 <= index < count:
            raise ValueError(f"index {field} must be from 0 to {count - 1}: got {index}")

    if fixed:
        payload, size = 0, 0
        for index, width in zip(indices, layout["fields"][budget], strict=True):
            payload, size = payload << width | index, size + width
        return _frame(payload, size, _crc_bits(manifest, size))

    low, span, precision = 0, 2**64 - 1, 64
    for index, edges in zip(indices, map(_edges, layout["frequencies"]), strict=True):
        if len(edges) > 2:
            unit = span >> 24
            low, span = low + unit * edges[index], unit * (edges[index + 1] - edges[index])
            if span < 2**32:
                low, span, precision = low << 32, span << 32, precision + 32
    point = -(-low >> 32) << 32
    length = 3 if manifest["crc"] else 1
    while True:
        degree = _crc_bits(manifest, 8 * length - 6)
        size = 8 * length - degree
        payload = -(-point << size >> precision)
        if payload << precision < low + span << size:
            return _frame(payload, size, degree)
        length += 1


def read_report(manifest: Manifest, budget: int, report: bytes) -> list[int] | None:
    """The indices, or None if the report is damaged."""
    layout, value = manifest["layout"], int.from_bytes(report, "big")
    if layout["coding"] == "fixed":
        widths = layout["fields"][budget]
        degree = _crc_bits(manifest, sum(widths))
        bits = sum(widths) + degree
        if len(report) != (bits + 7) // 8:
            raise ValueError(f"a report of {bits} bits is {(bits + 7) // 8} bytes long: got {len(report)}")
        value >>= -bits % 8
        ends = zip(widths, itertools.accumulate(widths), strict=True)
        return None if _remainder(value, degree) else [value >> bits - end & (1 << width) - 1 for width, end in ends]

    if not (3 if manifest["crc"] else 1) <= len(report) <= 25 * len(layout["frequencies"]) // 8 + 12:
        return None
    degree = _crc_bits(manifest, 8 * len(report) - 6)
    if _remainder(value, degree):
        return None
    payload, size = value >> degree, 8 * len(report) - degree
    words = (payload << 32 * count >> size & 0xFFFFFFFF for count in itertools.count(1))
    offset, span, indices = next(words) << 32 | next(words), 2**64 - 1, []
    for edges in map(_edges, layout["frequencies"]):
        index = 0
        if len(edges) > 2:
            unit = span >> 24
            if offset // unit >= 2**24:
                return None
            index = bisect.bisect_right(edges, offset // unit) - 1
            offset, span = offset - unit * edges[index], unit * (edges[index + 1] - edges[index])
            if span < 2**32:
                offset, span = offset << 32 | next(words), span << 32
        indices.append(index)
    return indices


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    # Files that were joined have a byte-order mark at each seam, and DOS ends one with Ctrl-Z.
    return content.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")


def _edges(counts: list[int]) -> list[int]:
    spare, total = 2**24 - len(counts), sum(counts)
    return [at + running * spare // total for at, running in enumerate(itertools.accumulate(counts, initial=0))]


def _crc_bits(manifest: Manifest, payload_bits: int) -> int:
    if not manifest["crc"] or payload_bits < 12:
        return 0
    return 6 if payload_bits < 20 else 11


def _remainder(value: int, degree: int) -> int:
    if not degree:
        return 0
    for power in reversed(range(degree, value.bit_length())):
        if value >> power & 1:
            value ^= GENERATORS[degree] << power - degree
    return value


def _frame(payload: int, size: int, degree: int) -> bytes:
    value, bits = payload << degree | _remainder(payload << degree, degree), size + degree
    return (value << -bits % 8).to_bytes((bits + 7) // 8, "big")
