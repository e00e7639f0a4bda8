"""A bundle's manifest and report bytes, from format.md and the standard library alone."""

import bisect
import hashlib
import itertools
import json
from pathlib import Path
from typing import Any

Manifest = dict[str, Any]
GENERATORS = {6: 0x61, 11: 0xE21}


def read_manifest(bundle: Path) -> Manifest:
    manifest = json.loads(read_checked(bundle, "manifest.json"))
    if manifest["version"] != 1:
        raise ValueError(f"this program reads bundles of format version 1, not {manifest['version']}")
    return manifest


def read_checked(bundle: Path, name: str) -> bytes:
    """Only the files that a program uses need to be present."""
    content = (bundle / name).read_bytes()
    if f"{hashlib.sha256(content).hexdigest()}  {name}" not in (bundle / "SHA256SUMS").read_text().splitlines():
        raise ValueError(f"{name} fails its checksum")
    return content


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
    if layout["coding"] == "fixed":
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
