"""From a line of text to cells, and from a cell to a number, in the spellings of the usual tools."""

import csv
import re
from dataclasses import dataclass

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
