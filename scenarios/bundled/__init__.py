"""The scenarios that come with gridsteer. This module is light, so listing them is instant."""

import tomllib
from difflib import get_close_matches
from pathlib import Path

from gridsteer.errors import InputError

_FOLDER = Path(__file__).parent


def bundled_files() -> dict[str, Path]:
    """Each scenario's file by its name, `demo` first."""
    paths = sorted(_FOLDER.glob("*.toml"), key=lambda path: (path.stem != "demo", path.stem))
    return {path.stem: path for path in paths}


def descriptions() -> dict[str, str]:
    return {
        name: tomllib.loads(path.read_text("utf-8"))["description"]
        for name, path in bundled_files().items()
    }


def unknown_scenario(name: str) -> InputError:
    names = list(bundled_files())
    hint = "".join(f" Did you mean {close}?" for close in get_close_matches(name, names, 1))
    return InputError(
        f'there is no scenario "{name}".{hint} The bundled ones are {", ".join(names)}'
    )


def copy_out(name: str, destination: Path) -> list[Path]:
    """Copy a scenario and its tables to a folder, or beside a new .toml file. The scenario first.

    Nothing is overwritten, and if anything is in the way nothing is written.
    """
    if name not in bundled_files():
        raise unknown_scenario(name)
    source = bundled_files()[name]
    scenario = destination if destination.suffix == ".toml" else destination / source.name
    text = source.read_text("utf-8")
    copies = {scenario: source.read_bytes()}
    try:
        for table in sorted(
            each for kind in ("csv", "m", "json") for each in _FOLDER.glob(f"*.{kind}")
        ):
            copy = scenario.parent / table.name
            if f'"{table.name}"' in text and not _holds(copy, table.read_bytes()):
                copies[copy] = table.read_bytes()
        for path in copies:
            if path.exists() or path.is_symlink():
                raise InputError(
                    f"{path} exists already, so nothing was copied. Choose another place"
                )
        scenario.parent.mkdir(parents=True, exist_ok=True)
        for path, data in copies.items():
            with path.open("xb") as file:
                file.write(data)
    except OSError as error:
        raise InputError(f"cannot write to {scenario.parent}: {error.strerror}") from None
    return list(copies)


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data
