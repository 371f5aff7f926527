"""The upgraded scenario against the journal: whether it still gives the grid that was run."""

from collections.abc import Iterator
from typing import Any

from gridsteer.audits.journal import agrees
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.header import header_of
from gridsteer.wire.records import Header

_FIGURES = ("steps", "base_mva", "voltage_ramp_pu_per_step")
_TABLES = ("buses", "branches", "generators", "dc_lines", "steppers", "storage")
_ONLY_SHOWN = ("name", "x", "y", "length_km")
_UPPER = ("v_max_pu", "rating_mva", "p_max_mw", "q_max_mvar", "s_max_mva")
_LOWER = ("v_min_pu", "p_min_mw", "q_min_mvar")


def header_changes(header: Header, scenario: Scenario) -> Iterator[tuple[str, bool]]:
    """The first change in each column, and whether a claim that holds today held then too."""
    then = header.model_dump(exclude_unset=True)
    now = header_of(scenario, header.run, header.policy, ()).model_dump()
    for key in _FIGURES:
        if key in then and not agrees(then[key], now[key]):
            yield _told(f"`{key}`", then[key], now[key]), False
    curved = {
        curve.generator for curve in scenario.case.capabilities
    }  # whose ranges follow the step
    for key in (key for key in _TABLES if key in then):
        (noun, ids), *columns = then[key].items()
        if ids != (now[key] or {}).get(noun):
            yield f"its {key.replace('_', ' ')} are not those that the case has today", False
            continue
        for column, values in (each for each in columns if each[0] not in _ONLY_SHOWN):
            changes = [
                (
                    _told(f"`{column}` of {noun} {row}", old, new),
                    _is_tighter(column, old, new) or (noun == "gen" and row in curved),
                )
                for row, old, new in zip(ids, values, now[key][column] or values, strict=True)
                if not agrees(old, new)
            ]
            yield from sorted(changes, key=lambda change: change[1])[:1]


def _is_tighter(column: str, old: Any, new: Any) -> bool:
    if new is None or column not in (*_UPPER, *_LOWER):
        return False
    return old is None or (new < old if column in _UPPER else new > old)


def _told(what: str, old: object, new: object) -> str:
    old, new = (
        "none" if each is None else f"{each:.6g}" if isinstance(each, float) else each
        for each in (old, new)
    )
    return f"{what} was {old}, and is {new}"
