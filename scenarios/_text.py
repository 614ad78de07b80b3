"""Read a text file however it was saved."""

import codecs
from pathlib import Path

from scenarios import _limits
from scenarios._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    """The file's text with plain line ends: UTF-8, UTF-16 or UTF-32, or else Windows code page 1252."""
    try:
        with path.open("rb") as file:
            data = file.read(_limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", source=str(path)) from None
    if len(data) > _limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {_limits.FILE_BYTES // 10**6} MB", source=str(path))
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not {encoding} text; save it as UTF-8", source=str(path)) from None
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8 text", source=str(path))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if max(even, odd) > len(data[:1000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
