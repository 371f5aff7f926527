"""Reads grid cases. Every format ends in the same checks, in `validation`."""

import gc
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gridsteer.archives import files_in, packed_folder
from gridsteer.errors import InputError
from gridsteer.files import decode_text, read_file
from gridsteer.grid.elements import PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.readers.exchange.cgmes.reading import read_cgmes
from gridsteer.grid.readers.exchange.network import read_exchange
from gridsteer.grid.readers.exchange.psse.reading import read_raw, read_rawx
from gridsteer.grid.readers.library import pandapower_net, pglib_path
from gridsteer.grid.readers.matlab.script import run_script
from gridsteer.grid.readers.matpower import read_matpower
from gridsteer.grid.readers.matpower_limits import Dialect
from gridsteer.grid.readers.sizes import MAX_FILE_BYTES, MAX_UNPACKED_BYTES

__all__ = ["case_bytes", "is_cgmes_folder", "load_case", "with_units_woken"]

_FORMS = (
    "a MATPOWER .m or .mat file, a pandapower .json file, a PSS/E .raw or .rawx file, a CGMES .zip "
    "file or folder, pandapower:NAME or pglib:NAME"
)
_EXCHANGE = {".raw": read_raw, ".rawx": read_rawx, ".zip": read_cgmes}
_CGMES_FILES = (".xml", ".zip")


def load_case(
    case: str | PathLike[str] | Any,
    relative_to: Path | None = None,
) -> Network:
    """Read a path, `pandapower:NAME`, `pglib:NAME`, or a pandapower net, which is left as it is.

    A relative path starts from the folder `relative_to`, by default the working directory.
    """
    if not isinstance(case, str | PathLike):
        if type(case).__name__ != "pandapowerNet":
            raise InputError(f"a case is {_FORMS}, or a pandapower net: not {type(case).__name__}")
        name = str(case.get("name") or "net")
        return _from_net(case, name, f"pandapower net {name}")
    library, colon, name = str(case).partition(":")
    if colon and library.lower() == "pandapower":
        return _from_net(pandapower_net(name), name, str(case))
    if colon and library.lower() == "pglib":
        return _from_file(pglib_path(name), name, str(case))
    path = (relative_to or Path()) / Path(case).expanduser()
    return _from_file(path, path.stem, str(path))


def with_units_woken(
    case: Network, content: bytes, file_name: str, woken: Collection[str]
) -> Network:
    """`case` read again, with the generators of these ids or names in service.

    `content` is its file, if it has one. A PSS/E or CGMES case stays as it is.
    """
    if isinstance(case.source, PandapowerSource):
        from gridsteer.grid.readers.pandapower.network import woken_copy

        return _from_net(woken_copy(case.source.net, woken), case.name, file_name)
    if file_name.lower().startswith("pglib:"):
        content, file_name = case_bytes(path := pglib_path(case.name)), path.name
    if not file_name.lower().endswith((".m", ".mat")):
        return case
    return _from_matpower(content, case.name, file_name, file_name.lower().endswith(".m"), woken)


def _from_matpower(
    content: bytes,
    name: str,
    origin: str,
    is_script: bool,
    woken: Collection[str] = (),
) -> Network:
    if is_script:
        text = decode_text(content, origin)
        return read_matpower(run_script(text, origin), Dialect.of(text), name, origin, woken)
    from gridsteer.grid.readers.matlab.mat_file import read_mat_file

    return read_matpower(read_mat_file(content, origin), Dialect(), name, origin, woken)


def _from_file(path: Path, name: str, origin: str) -> Network:
    """`origin` is what messages call the case."""
    suffix = ".zip" if is_cgmes_folder(path) else path.suffix.lower()
    match suffix:
        case ".raw" | ".rawx" | ".zip":
            with _without_collection():
                return read_exchange(_EXCHANGE[suffix], case_bytes(path), name, origin)
        case ".m" | ".mat":
            return _from_matpower(case_bytes(path), name, origin, suffix == ".m")
        case ".json":
            from gridsteer.grid.readers.pandapower.json_file import read_json

            net = read_json(decode_text(case_bytes(path), origin), origin)
            return _from_net(net, name, origin)
    found = "this is not a kind of case that can be read" if path.exists() else "no such case"
    raise InputError(f"{origin}: {found}. A case is {_FORMS}")


def is_cgmes_folder(path: Path) -> bool:
    return os.path.isdir(path) and bool(files_in(path, _CGMES_FILES))  # noqa: PTH112  never raises


def case_bytes(path: Path) -> bytes:
    """The file, or a folder as the archive that would hold it."""
    if is_cgmes_folder(path):
        return packed_folder(path, _CGMES_FILES, MAX_UNPACKED_BYTES)
    if not (content := read_file(path, MAX_FILE_BYTES)).strip():
        raise InputError(f"{path}: the file is empty")
    return content


@contextmanager
def _without_collection() -> Iterator[None]:
    """Python's collector would walk a large case's millions of records again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _from_net(net: Any, name: str, origin: str) -> Network:
    from gridsteer.grid.readers.pandapower.network import read_net

    network = read_net(net, name, origin)
    stores = tuple(unit for unit in network.generators.ids if str(unit).startswith("storage:"))
    return replace(network, stores=stores)
