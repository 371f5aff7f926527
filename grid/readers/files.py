"""Opening a case file, whatever saved it."""

import codecs
from pathlib import Path

from gridsteer.errors import InputError
from gridsteer.grid.readers.sizes import MAX_FILE_BYTES


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file has {size / 1e6:,.0f} MB, and the limit for a case is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB"
            )
        if not path.is_file():
            raise InputError(f"{path}: this is not a file")
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if not content.strip():
        raise InputError(f"{path}: the file is empty")
    return content


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252 text, with every kind of line end made a newline."""
    content = read_bytes(path)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
