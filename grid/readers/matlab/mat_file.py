"""A case in one of MATLAB's binary .mat files, as `savecase` writes it."""

import io
import struct as binary
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridsteer.errors import InputError
from gridsteer.grid.readers.matlab.workspace import Struct, Value
from gridsteer.grid.readers.sizes import MAX_ARRAY, MAX_NESTING

_HEADER_BYTES, _COMPRESSED = 128, 15
_MAX_UNPACKED_BYTES = 8 * MAX_ARRAY


def read_mat_file(content: bytes, origin: str) -> Struct:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{origin}: version 7.3 of the .mat format cannot be read. In MATLAB, run "
            "save('case.mat', 'mpc', '-v7')"
        )
    try:
        too_large = _unpacked_bytes(content) > _MAX_UNPACKED_BYTES
        file: Any = io.BytesIO(content)
        with warnings.catch_warnings(action="ignore"):
            variables = {} if too_large else loadmat(file)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError(
            f"{origin}: this is not a .mat file that can be read ({error}). "
            "From Octave, save with -v7"
        ) from None
    if too_large:
        raise InputError(f"{origin}: it unpacks to more than {_MAX_UNPACKED_BYTES // 10**6} MB")
    cases = [name for name, value in variables.items() if {"bus", "branch"} <= set(_members(value))]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{origin}: it holds several cases ({', '.join(cases)}). Call one mpc")
    if cases:
        return Struct(_fields(_members(variables["mpc" if "mpc" in cases else cases[0]])))
    if "bus" in variables:
        return Struct(_fields(variables)).of_version_1()
    raise InputError(
        f"{origin}: this is not a MATPOWER case: no variable has a bus and a branch table"
    )


def _unpacked_bytes(content: bytes) -> int:
    """Counted a piece at a time, and no further than the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, total = _HEADER_BYTES, 0
    while order and position + 8 <= len(content) and total <= _MAX_UNPACKED_BYTES:
        kind, size = binary.unpack_from(f"{order}II", content, position)
        element, position = content[position + 8 : position + 8 + size], position + 8 + size
        unpacker = zlib.decompressobj()
        for start in range(0, len(element) if kind == _COMPRESSED else 0, 2**14):
            total += len(unpacker.decompress(element[start : start + 2**14]))
            if total > _MAX_UNPACKED_BYTES:
                break
    return total


def _members(value: Any) -> dict[str, Any]:
    is_struct = isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
    return {name: value.flat[0][name] for name in value.dtype.names} if is_struct else {}


def _fields(members: dict[str, Any]) -> dict[str, Value]:
    return {name: _value(member, 0) for name, member in members.items()}


def _value(member: Any, depth: int) -> Value:
    if not isinstance(member, np.ndarray) or depth > MAX_NESTING:
        return "unread"
    if member.dtype.kind == "c" and not member.imag.any():
        member = member.real
    if member.dtype.kind in "biuf" and member.ndim == 2:
        return np.asarray(member, dtype=float)
    if member.dtype.kind == "U":
        return "".join(member.flat) if member.size <= 1 else [[str(text)] for text in member.flat]
    if member.dtype.kind == "O" and member.ndim == 2 and member.size:
        return [[_value(cell, depth + 1) for cell in row] for row in member]
    return "unread" if member.size else ""
