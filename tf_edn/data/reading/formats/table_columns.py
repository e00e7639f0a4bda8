"""Which of a table's numeric columns are the channel, and which pairs of them are one complex value."""

import re
from collections import Counter

import numpy as np

from tf_edn.data.reading.pairs import JOINS, POLAR_WORDS
from tf_edn.data.reading.variable import Variable

# A part's name at either end of a heading, or as a word within it: re0, h0_re, Re(h0), h0.real, I0 and Q0.
_PART_WORDS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_LEAST_COUNTED_ROWS = 3


def without_labels(
    values: np.ndarray, is_complex: np.ndarray, names: list[str] | None
) -> tuple[np.ndarray, list[str] | None, list[str]]:
    """The table and its headings without row numbers, positions and the like, and notes on what was left out.

    values: [rows, columns]. is_complex: [columns], whether any of a column's cells is spelled as complex.
    """
    label = np.zeros(values.shape[1], bool)
    if values.shape[1] > 1 and not is_complex[0]:
        headed_apart = names is not None and _pattern(names[0]) not in map(_pattern, names[1:])
        enough = len(values) >= _LEAST_COUNTED_ROWS or headed_apart or (is_complex[1:].all() and len(values) > 1)
        label[0] = enough and any(np.array_equal(values[:, 0], np.arange(len(values)) + start) for start in (0, 1))
    numbered = bool(label[0])
    if names is not None and is_complex.any():
        patterns = {_pattern(name) for name, kept in zip(names, is_complex, strict=True) if kept}
        # Headings that share nothing, such as A, B and C, say nothing about a real column among them.
        if max(Counter(map(_pattern, np.array(names)[is_complex])).values()) > 1 or is_complex.sum() == 1:
            label |= ~is_complex & [_pattern(name) not in patterns for name in names]
    notes = ["left out its first column, which numbers the rows"] * numbered
    if others := [names[column] for column in np.flatnonzero(label)[numbered:]] if names else []:
        notes.append(f"left out the real columns {', '.join(repr(name[:40]) for name in others[:8])}")
    if is_complex.any() and len(values) > 1 and (real := np.flatnonzero(~is_complex & ~label)).size:
        notes.append(f"column {real[0] + 1} of its numbers is real in every row: check that it is part of the channel")
    kept = np.flatnonzero(~label)
    return values[:, kept] if label.any() else values, names and [names[column] for column in kept], notes


def joined_by_header(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]] | None:
    """The complex table [rows, pairs] and its headings, if the headings pair its columns as parts or as polar."""
    for words in (*_PART_WORDS, *POLAR_WORDS):
        real, imaginary = (_headed(names, word) for word in words)
        # Each imaginary column must belong to a real one. Others, such as a position, may stand beside them.
        if real and sorted(real.values()) == sorted(imaginary.values()):
            by_rest = sorted(imaginary, key=imaginary.__getitem__)
            twin = dict(zip(sorted(real, key=real.__getitem__), by_rest, strict=True))
            sides = (list(real), [twin[column] for column in real])
            parts = (Variable.of(word, values[:, side]) for word, side in zip(words, sides, strict=True))
            joined = JOINS["@" if words in POLAR_WORDS else ","](*parts)
            return joined.read((slice(None), slice(None))), list(real.values())
    return None


def in_numbered_order(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The table with columns such as p0, p1, p10, p2 in the order of their numbers, and a note if they moved."""
    numbers = [int(found[0]) for name in names if len(found := re.findall(r"[0-9]{1,9}", name)) == 1]
    if len(set(numbers)) < len(names) or len(set(map(_pattern, names))) > 1 or numbers == sorted(numbers):
        return values, []
    return values[:, np.argsort(numbers)], ["put its columns in the order of the numbers in their headings"]


def _headed(names: list[str], word: str) -> dict[int, str]:
    """The columns whose heading has the word, each with the rest of its heading."""
    pattern = re.compile(rf"(?<![a-z]){word}(?![a-z])")
    # The capital in hRe or ReH parts words too.
    parted = (re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names)
    return {column: pattern.sub("", name, count=1) for column, name in enumerate(parted) if pattern.search(name)}


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name.lower())
