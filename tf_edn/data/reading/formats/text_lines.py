"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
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
