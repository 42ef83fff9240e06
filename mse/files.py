"""Reading the files that users supply."""

import codecs
from pathlib import Path

from mse.errors import InputError


def read_bytes(path: Path, most: int) -> bytes:
    """A file's content, refused before it is read if it is missing or too large."""
    try:
        if not path.is_file():
            cause = "this is not an ordinary file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {cause}")
        if (size := path.stat().st_size) > most:
            raise InputError(f"{path}: the file has {size:,} bytes; the limit is {most:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(content: bytes, place: object) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252, with every line ending made a newline."""
    start = content[:200]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif start[1::2].count(0) > len(start) / 4:
        encodings = ["utf-16-le"]
    elif start[0::2].count(0) > len(start) / 4:
        encodings = ["utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise InputError(f"{place}: this is not text in UTF-8, UTF-16 or Windows-1252")
