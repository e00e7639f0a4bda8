"""From a text file to lines, from a line to cells, and from a cell to a number, in the spellings of the usual tools.

`csv` splits quoted lines. No library finds the encoding, separator and decimal mark together, or reads `1,5 + 2i`.
"""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tf_edn.data.reading.variable import DamageError
from tf_edn.errors import InputError

# UTF-32's mark starts as UTF-16's does.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_HEAD_BYTES = 1 << 12
_MAX_LINE = 1 << 24
_MAX_CELL = 200
_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_UNIT = r"(?:im|[ij])"
_IMAGINARY = rf"(?:(?P<before>{_REAL})?\s*\*?\s*{_UNIT}|{_UNIT}\s*\*?\s*(?P<after>{_REAL}))"
_SIGNS = r"[+-]\s*(?:[+-]\s*)?"
_NUMBER = re.compile(rf"(?:(?P<real>[+-]?{_REAL})\s*(?=[+-]))?(?P<signs>{_SIGNS})?{_IMAGINARY}", re.ASCII)
_PLAIN = re.compile(rf"[+-]?{_REAL}", re.ASCII)
_PAIR = re.compile(rf"\(\s*([+-]?{_REAL})\s*[,;]\s*([+-]?{_REAL})\s*\)", re.ASCII)
_WRAPPED = re.compile(r"(?:(?:np\.)?complex\d*)?\((.*)\)")
_EXPONENT = re.compile(r"(?<=[\d.])(?:d|\*\^)(?=[+-]?\d)")  # Fortran's and Mathematica's
_GROUPED = {
    ".": re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[,' ’]\d{3})+(?=\.\d)|(?<![\d.,])[1-9]\d{0,2}(?:[' ’]\d{3})+(?!\d)"),
    ",": re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[.' ’]\d{3})+(?=,\d)|(?<![\d.,])[1-9]\d{0,2}(?:[' ’]\d{3})+(?!\d)"),
}
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(),]{0,100}\))")
_WORD = re.compile(r'"[^"]{0,200}"|\([^()]{0,200}\)|\S+')
# Where spaces part the cells, these ones lie within a number: 1 + 2i, 1+ 2i and 1 +2i.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) {0,4}([+-]) {1,8}(?=[-+]?[\d.ij])")
_LOOSE_IMAGINARY = re.compile(r"(?<=[\d.]) (?=[+-][\d.,]{1,40}(?:[eE][+-]?\d{1,3})?[ij](?:\s|$))")


def encoding_of(head: bytes) -> str | None:
    """None if the bytes are not text. Numbers are ASCII in all the 8-bit encodings, so one stands for the rest."""
    head = head[:_HEAD_BYTES]
    encoding = next((name for marks, name in _MARKS.items() if head.startswith(marks)), None)
    if encoding is None and 0 in head:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if 4 * head.count(0) < len(head):
            return None
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(head)
    except UnicodeError:
        if encoding is not None:
            return None
        encoding, text = "cp1252", head.decode("latin-1")
    return None if _CONTROL.search(text) else encoding or "utf-8"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1, and with its line end if it has one."""
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(_HEAD_BYTES))
    with path.open(encoding=encoding, errors="replace") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE), ""), start=1):
            if len(line) == _MAX_LINE:
                raise InputError(f"line {number} is longer than the limit of {_MAX_LINE:,} characters")
            if "\0" in line:
                raise DamageError(f"it is damaged: line {number} holds zero bytes")
            # Files that were joined have a byte-order mark at each seam, and DOS ends one with Ctrl-Z.
            yield number, line.replace("\ufeff", "").replace("\x1a", "")


@dataclass(frozen=True)
class Dialect:
    separator: str  # " " for any run of white space
    decimal: str

    def split(self, line: str) -> list[str]:
        """The cells, without quotes, padding or the empty ones at the end."""
        line = (line if line.isascii() else line.translate(_LOOK_ALIKES)).rstrip()
        if line.lstrip().startswith(("[", "{")) or line.endswith(("]", "}", "],", "},", "];")):
            line = line.strip("[]{} ").rstrip("]},; ")  # rows as Python and MATLAB print them
        if self.separator == " ":
            line = _LOOSE_IMAGINARY.sub("", _SPACED_SIGN.sub(r"\1", line.rstrip(";")))
            cells = [cell.strip('"') for cell in _WORD.findall(line)]
        elif '"' in line:
            cells = self._split_quoted(line)
        elif self.separator == "," and "(" in line:
            cells = _COMMA_OUTSIDE_BRACKETS.split(line)
        else:
            cells = line.split(self.separator)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _split_quoted(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | complex | None:
        """A complex only if the cell is spelled as one, and None if it is no number."""
        if len(cell) > _MAX_CELL or not cell:
            return None
        if (self.decimal == "." or "." not in cell) and "_" not in cell and cell.isascii():
            plain = cell if self.decimal == "." else cell.replace(",", ".")
            try:
                return complex(plain.replace("i", "j")) if plain.endswith(("i", "j", "j)")) else float(plain)
            except ValueError:
                pass
        return self._unusual_number(cell)

    def _unusual_number(self, cell: str) -> float | complex | None:
        # A spreadsheet marks text with an apostrophe, or as a formula.
        text = _EXPONENT.sub("e", cell.lower().lstrip("=").strip("'\" "))
        if self.decimal == "." and (pair := _PAIR.fullmatch(text)):
            return complex(float(pair[1]), float(pair[2]))
        text = _GROUPED[self.decimal].sub(lambda digits: re.sub(r"\D", "", digits[0]), text)
        if self.decimal == ",":
            if "." in text:
                return None
            text = text.replace(",", ".")
        if _PLAIN.fullmatch(text):
            return float(text)
        found = _NUMBER.fullmatch(wrapped[1].strip() if (wrapped := _WRAPPED.fullmatch(text)) else text)
        if found is None:
            return None
        sign = (-1) ** (found["signs"] or "").count("-")
        return complex(float(found["real"] or 0), sign * float(found["before"] or found["after"] or 1))


DIALECTS = tuple(Dialect(separator, decimal) for separator in ";\t|, " for decimal in ".,")
