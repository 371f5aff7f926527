"""Several files as one: a folder or a zip archive, read within a limit on its unpacked size."""

import bz2
import io
import lzma
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from gridsteer.errors import InputError
from gridsteer.files import read_file

ZIP_MARK = b"PK\x03\x04"

_MAX_MEMBERS = 10_000
_MAX_DEPTH = 2  # CGMES comes as a zip of zips
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
# zipfile bounds what it inflates from these, and from no other method.
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def packed(files: Mapping[str, bytes], *, compress: bool = True) -> bytes:
    """The same files always give the same bytes."""
    content, method = io.BytesIO(), zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(content, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name], method)
    return content.getvalue()


def files_in(folder: Path, endings: tuple[str, ...]) -> list[Path]:
    try:
        inside = sorted(path for path in folder.iterdir() if _is_wanted(path.name, endings))
        return [path for path in inside if path.is_file()]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None


def packed_folder(folder: Path, endings: tuple[str, ...], limit: int) -> bytes:
    """The files of a folder that end so, as an archive."""
    paths = files_in(folder, endings)
    if sum(path.stat().st_size for path in paths) > limit:
        raise InputError(f"{folder} holds more than the limit of {limit / 1e6:,.0f} MB")
    return packed({path.name: read_file(path, limit) for path in paths})


def open_archive(data: bytes, name: str, limit: int) -> zipfile.ZipFile:
    """No member yields more than its stated size, so the stated sizes are all to check."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (*_DAMAGE, NotImplementedError):
        raise InputError(f"{name} is not a zip archive, or is cut short") from None
    members = archive.infolist()
    if len(members) > _MAX_MEMBERS:
        raise InputError(f"{name} holds more than the limit of {_MAX_MEMBERS:,} files")
    if sum(member.file_size for member in members) > limit:
        raise _too_large(name, limit)
    if any(member.compress_type not in _BOUNDED or member.flag_bits & 1 for member in members):
        raise InputError(f"{name} is encrypted or packed by a rare method. Save it as a plain zip")
    return archive


def unpacked(data: bytes, name: str, endings: tuple[str, ...], limit: int) -> dict[str, bytes]:
    """The members that end so, by their own names, including those of archives inside."""
    found: dict[str, bytes] = {}
    waiting, left = [(data, name, 1)], limit
    while waiting:
        content, place, depth = waiting.pop()
        archive = open_archive(content, place, limit)
        if (left := left - sum(member.file_size for member in archive.infolist())) < 0:
            raise _too_large(name, limit)
        for member in archive.infolist():
            own = PurePosixPath(member.filename.replace("\\", "/")).name
            if not _is_wanted(own, (*endings, ".zip") if depth < _MAX_DEPTH else endings):
                continue
            try:
                with archive.open(member) as file:
                    inner = file.read(member.file_size + 1)
            except (*_DAMAGE, NotImplementedError):
                raise InputError(f"{place}: {own} is damaged") from None
            if own.lower().endswith(".zip"):
                waiting.append((inner, f"{place}: {own}", depth + 1))
            elif found.setdefault(own, inner) != inner:
                raise InputError(f"{name} holds two different files named {own}. Keep one")
    return found


def from_bz2(data: bytes, name: str, limit: int) -> bytes:
    stream = bz2.BZ2File(io.BytesIO(data))
    try:
        content = stream.read(limit + 1)
    except _DAMAGE:
        raise InputError(f"{name} is damaged or cut short") from None
    if len(content) > limit:
        raise _too_large(name, limit)
    return content


def _is_wanted(name: str, endings: tuple[str, ...]) -> bool:
    return name.lower().endswith(endings) and not name.startswith(".")  # macOS adds ._ files


def _too_large(name: str, limit: int) -> InputError:
    return InputError(f"{name} unpacks to more than the limit of {limit / 1e6:,.0f} MB")
