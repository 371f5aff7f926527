"""Output folders: claiming one without losing anything, and writing whole files into it."""

import json
import math
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, Literal

from gridsteer.errors import GridsteerError, InputError
from gridsteer.records.disk import GrowingFile, drafts, is_locked, writing

FORMAT = 2
JOURNAL = "journal.jsonl"
SUMMARY = "summary.json"
REPORT = "report.html"
COMPARE = "compare"
SCENARIO = "scenario"

FolderKind = Literal["run", "plan", "stress", "comparison"]

# Lists the names that gridsteer may write here, so that overwriting spares a user's `loads.csv`.
_MANIFEST = ".gridsteer.json"
_LOCK = ".gridsteer.lock"  # empty, and locked for as long as a job is at work here
_PARENTS: dict[FolderKind, str] = {
    "run": "runs",
    "plan": "plans",
    "stress": "stress",
    "comparison": "comparisons",
}
_NAMES: dict[FolderKind, tuple[str, ...]] = {
    "run": (
        JOURNAL,
        "steps.csv",
        "generators.csv",
        "loads.csv",
        "buses.csv",
        "branches.csv",
        "energy.csv",
        "bottlenecks.csv",
        "weather.csv",
        COMPARE,
        SCENARIO,
    ),
    "plan": ("path.csv", SCENARIO),
    "stress": ("runs.csv", SCENARIO),
    "comparison": ("runs.csv", "differences.csv", "bottlenecks.csv"),
}


@contextmanager
def claimed_output(
    out: Path | None,
    kind: FolderKind,
    name: str,
    *,
    overwrite: bool = False,
    files: Iterable[str] = (),
) -> Iterator[Path]:
    """A folder that is ready for the standard outputs of `kind`, and for `files`.

    Without `out` it is a new one, named after `name`. Earlier output is an error unless
    `overwrite` is set, and a file that gridsteer did not write is never replaced. Meanwhile, no
    other job can claim the folder.
    """
    names = sorted({*_NAMES[kind], SUMMARY, REPORT, *files})
    folder = Path(_PARENTS[kind]) if out is None else Path(out)
    with ExitStack() as stack:
        try:
            if out is None:
                folder = _new_folder(folder, name)
            elif folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file. --out needs a folder")
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / _LOCK).exists():
                _replaceable(folder, names, overwrite)  # a refusal leaves no lock file behind
            stack.enter_context(exclusive(folder))
            _remove(_replaceable(folder, names, overwrite))
            write_json(folder / _MANIFEST, {"kind": kind, "files": names})
        except InputError:
            raise
        except (OSError, GridsteerError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            reason = cause.strerror if isinstance(cause, OSError) else error
            raise InputError(
                f"{folder}: cannot write there: {reason}. Choose another --out"
            ) from None
        yield folder


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keeps other jobs out of `folder`. It is an error if one is there already."""
    with GrowingFile(folder / _LOCK, "ab") as lock:
        if not lock.try_lock():
            raise InputError(
                f"another run or stress test is writing to {folder}. "
                "Wait for it to end, or choose another --out"
            )
        yield


def is_being_written(folder: Path) -> bool:
    """Whether a job has this folder, or the one that it is compared in. With no locks, never."""
    whole = folder.resolve()
    is_compared = whole.parent.name == COMPARE and is_locked(whole.parents[1] / _LOCK)
    return is_compared or is_locked(whole / _LOCK)


def remove_output(folder: Path) -> None:
    """For a claimed folder whose job never began. What cannot be removed stays."""
    with suppress(OSError):
        _remove(_replaceable(folder, [], overwrite=True))


def remove_if_unused(folder: Path) -> None:
    with suppress(OSError):
        if {entry.name for entry in folder.iterdir()} <= {_MANIFEST, _LOCK}:
            shutil.rmtree(folder)


def compare_folder(folder: Path, policy: str) -> Path:
    """Where the run of another policy on the same load is recorded."""
    path = folder / COMPARE / policy
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
    return path


def compared_folders(folder: Path) -> list[Path]:
    journals = (folder / COMPARE).glob(f"*/{JOURNAL}")
    return sorted(journal.parent for journal in journals if journal.stat().st_size)


def adopt_tables(folder: Path, names: Iterable[str]) -> list[str]:
    """Lists tables as gridsteer's, and returns the names that files of the user's have taken.

    A journal may have been copied into a folder where `loads.csv` is somebody's profile.
    """
    manifest = _manifest(folder)
    listed = manifest.get("files", [])
    unlisted = [name for name in names if name not in listed]
    taken = [name for name in unlisted if _is_users_file(folder / name)]
    if taken and not manifest:
        raise InputError(f"{folder / taken[0]} was not written by gridsteer. Move it away first")
    if manifest and (added := set(unlisted) - set(taken)):
        write_json(folder / _MANIFEST, manifest | {"files": sorted({*listed, *added})})
    return taken


def _is_users_file(path: Path) -> bool:
    """Whether something other than a run's table stands under a table's name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5) not in (b"step,", b"")


def listed_files(folder: Path) -> list[str]:
    """The names that gridsteer may have written here."""
    return list(_manifest(folder).get("files", []))


def kind_of(folder: Path) -> str:
    """ "" unless gridsteer has written there."""
    return str(_manifest(folder).get("kind", ""))


def _manifest(folder: Path) -> dict[str, Any]:
    return read_json(folder / _MANIFEST) if (folder / _MANIFEST).exists() else {}


def write_atomically(path: Path, text: str) -> None:
    """A reader finds the old file or the new one, never a part."""
    with drafts() as beside, writing(path):
        beside(path).write_text(text, encoding="utf-8")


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
    if found not in range(1, FORMAT + 1):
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


def _replaceable(folder: Path, names: list[str], overwrite: bool) -> list[Path]:
    """The earlier output, if it may go and nothing else is in the way of `names`."""
    present = {entry.name for entry in folder.iterdir()}
    ours = sorted(present.intersection(listed_files(folder)))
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
    return [folder / name for name in ours]


def _remove(paths: list[Path]) -> None:
    for path in paths:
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
