"""Reading the files that users supply."""

import math
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from mse.common.errors import InputError

_RANKS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2}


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
    # Tables of numbers look like noise to the library, so no reading is ruled out as noise. Its
    # own favourite is not taken either: in a short file that often turns UTF-8's "µ" into "Âµ".
    readings = from_bytes(
        content, cp_isolation=list(_RANKS), threshold=math.inf, preemptive_behaviour=False
    )
    as_text = [reading for reading in readings if "\0" not in str(reading)]
    if not as_text:
        raise InputError(f"{place}: this is not text in UTF-8, UTF-16 or Windows-1252")
    text = str(min(as_text, key=_rank))
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _rank(reading: CharsetMatch) -> tuple[int, int]:
    """Lower is likelier. Of UTF-16's two byte orders, only the right one has line breaks."""
    return _RANKS[reading.encoding], -str(reading).count("\n")
