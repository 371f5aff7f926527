"""Output folders: claiming one without losing anything, and writing whole files into it."""

import json
import math
import re
import shutil
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, Literal

from gridsteer.errors import GridsteerError, InputError

FORMAT = 1
JOURNAL = "journal.jsonl"
SUMMARY = "summary.json"
REPORT = "report.html"
COMPARE = "compare"
SCENARIO = "scenario"

FolderKind = Literal["run", "plan", "stress"]

# Lists the names that gridsteer may write here, so that overwriting spares a user's `loads.csv`.
_MANIFEST = ".gridsteer.json"
_PARENTS: dict[FolderKind, str] = {"run": "runs", "plan": "plans", "stress": "stress"}
_NAMES: dict[FolderKind, tuple[str, ...]] = {
    "run": (
        JOURNAL,
        "steps.csv",
        "generators.csv",
        "loads.csv",
        "buses.csv",
        "branches.csv",
        COMPARE,
    ),
    "plan": ("path.csv",),
    "stress": ("runs.csv",),
}


def prepare_output(
    out: Path | None,
    kind: FolderKind,
    name: str,
    *,
    overwrite: bool = False,
    files: Iterable[str] = (),
) -> Path:
    """A folder that is ready for the standard outputs of `kind`, and for `files`.

    Without `out` it is a new one, named after `name`. Earlier output is an error unless
    `overwrite` is set, and a file that gridsteer did not write is never replaced.
    """
    names = sorted({*_NAMES[kind], SUMMARY, REPORT, SCENARIO, *files})
    folder = Path(_PARENTS[kind]) if out is None else Path(out)
    try:
        if out is None:
            folder = _new_folder(folder, name)
        else:
            _clear(folder, names, overwrite)
        write_json(folder / _MANIFEST, {"kind": kind, "files": names})
    except (OSError, GridsteerError) as error:
        if isinstance(error, InputError):
            raise
        cause = error if isinstance(error, OSError) else error.__cause__
        reason = cause.strerror if isinstance(cause, OSError) else error
        raise InputError(f"{folder}: cannot write there: {reason}. Choose another --out") from None
    return folder


def compare_folder(folder: Path, policy: str) -> Path:
    """Where the run of another policy on the same load is recorded."""
    path = folder / COMPARE / policy
    path.mkdir(parents=True, exist_ok=True)
    return path


def compared_folders(folder: Path) -> list[Path]:
    journals = (folder / COMPARE).glob(f"*/{JOURNAL}")
    return sorted(journal.parent for journal in journals if journal.stat().st_size)


def require_own_tables(folder: Path) -> None:
    """A journal may have been copied into a folder where `loads.csv` is somebody's profile."""
    if (folder / _MANIFEST).exists():
        return
    for path in (folder / name for name in _NAMES["run"] if name.endswith(".csv")):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(5) not in (b"step,", b""):
                    raise InputError(f"{path} was not written by gridsteer. Move it away first")


def write_atomically(path: Path, text: str) -> None:
    """A reader finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        if draft.exists():
            draft.unlink()


def try_lock(file: BinaryIO) -> bool:
    """False if another has the lock. It ends with the file or the process, however that dies."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True


def cannot_write(path: Path, error: OSError) -> GridsteerError:
    return GridsteerError(f"{path}: cannot write it: {error.strerror}")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    document = _finite({"format": FORMAT, **content})
    write_atomically(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` wrote."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f'{path} was not written by gridsteer: it has no "format"')
    require_format(content["format"], path)
    return content


def require_format(found: object, path: Path) -> None:
    if found != FORMAT:
        raise InputError(
            f"{path} has format {found!r}, and this version of gridsteer reads format {FORMAT}. "
            "Upgrade gridsteer to read it"
        )


def _new_folder(parent: Path, name: str) -> Path:
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "unnamed"
    parent.mkdir(exist_ok=True)
    for number in count(1):
        folder = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _clear(folder: Path, names: list[str], overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. --out needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    present = {entry.name for entry in folder.iterdir()}
    listed = read_json(folder / _MANIFEST).get("files", []) if _MANIFEST in present else []
    ours = sorted(present.intersection(listed))
    if ours and not overwrite:
        raise InputError(
            f"{folder} already holds earlier results. "
            "Choose another --out, or pass --overwrite to replace them"
        )
    if foreign := sorted(present.intersection(names).difference(ours)):
        raise InputError(
            f"{folder} already holds {', '.join(foreign)}, which gridsteer has no record of "
            "writing and will not overwrite. Choose another --out"
        )
    for path in (folder / name for name in ours):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
