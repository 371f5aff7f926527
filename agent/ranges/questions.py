"""A question about headroom as users put it, and the units of the case that it means."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.scenarios.generator_names import find_generator, no_such_generator
from gridsteer.text import listed
from gridsteer.wire.headroom import HeadroomQuery

UnitNames = Id | Iterable[Id]
_AREA = re.compile(r"area[_: ]?(-?\d{1,15})", re.IGNORECASE)


def query_for(
    case: Network,
    *,
    parts: str | Iterable[str] | None = None,
    gen: UnitNames | None = None,
    weights: Mapping[Any, float] | None = None,
    transfer: str | Sequence[UnitNames] | None = None,
) -> HeadroomQuery:
    given: dict[str, Any] = {} if parts is None else {"parts": _as_list(parts)}
    if gen is not None:
        given["gen"] = _as_list(gen)
    if weights is not None:
        given["weights"] = {str(name): weight for name, weight in weights.items()}
    if transfer is not None:
        sides = _sides(transfer, case) if isinstance(transfer, str) else _as_list(transfer)
        if len(sides) != 2:
            raise InputError('transfer: give it as "A:B", or as a pair of units or lists of them')
        given["transfer"] = {"source": _as_list(sides[0]), "sink": _as_list(sides[1])}
    try:
        return HeadroomQuery(**given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(f"{first['loc'][0]}: {cause}") from None


class UnitsMeant(NamedTuple):
    """By generator of the case, in service or not."""

    asked: BoolArray
    weights: FloatArray
    sides: tuple[BoolArray, BoolArray] | None

    @classmethod
    def by(cls, query: HeadroomQuery, case: Network) -> "UnitsMeant":
        asked, sides = _units(query.gen or case.generators.ids, case, "gen"), None
        weights = sizes_of(case) if query.weights is None else np.zeros(len(asked))
        named = [(_units([k], case, "weights"), own) for k, own in (query.weights or {}).items()]
        for units, weight in sorted(named, key=lambda pair: -pair[0].sum()):  # areas come first
            weights[units] = weight
        if query.weights is not None and not weights[asked].any():
            raise InputError("weights: none of the units has a weight above zero")
        if transfer := query.transfer:
            sides = (
                _units(transfer.source, case, "transfer"),
                _units(transfer.sink, case, "transfer"),
            )
            for row in np.flatnonzero(sides[0] & sides[1])[:1]:
                raise InputError(f"transfer: {case.unit_label(row)} is on both sides")
        return cls(asked, weights * asked / (weights[asked].max() or 1.0), sides)


def sizes_of(case: Network) -> FloatArray:
    """Whatever the weather. A unit without bounds counts as the largest of the others."""
    sizes = np.maximum(abs(case.generators.p_min), abs(case.generators.p_max))
    is_finite = np.isfinite(sizes)
    return np.where(is_finite, sizes, sizes[is_finite].max(initial=0) or 1.0)


def _units(names: Iterable[Id], case: Network, field: str) -> BoolArray:
    areas = case.buses.area[case.generators.bus]
    found = np.zeros(len(areas), dtype=bool)
    for name in map(str, names):
        if (row := find_generator(name, case)) is not None:
            found[row] = True
        elif not (area := _AREA.fullmatch(name)):
            raise InputError(f"{field}: {no_such_generator(name, case)}")
        elif int(area[1]) in areas:
            found |= areas == int(area[1])
        else:
            known = listed("area", np.unique(areas))
            raise InputError(f"{field}: the case has no unit in area {area[1]}, only in {known}")
    return found


def _sides(text: str, case: Network) -> list[list[str]]:
    """An id may hold a colon, so the one that parts two lists of known names counts."""

    def is_known(name: str) -> bool:
        return find_generator(name, case) is not None or bool(_AREA.fullmatch(name))

    def names(side: str) -> list[str]:
        return [side] if is_known(side) else [name.strip() for name in side.split(",")]

    def unknown(sides: list[list[str]]) -> int:
        return sum(not is_known(name) for side in sides for name in side)

    colons = [match.start() for match in re.finditer(":", text)]
    ways = sorted(([names(text[:at]), names(text[at + 1 :])] for at in colons), key=unknown)
    if not ways or is_known(text) or not all(map(all, ways[0])):
        raise InputError(
            f'transfer: "{text[:60]}" should be FROM:TO, as in 1:2, gen:0:gen:3 or area_1:4,5'
        )
    if len(ways) > 1 and not unknown(ways[1]):
        raise InputError(f'transfer: "{text[:60]}" can be read in two ways. Give the units by id')
    return ways[0]


def _as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
