"""Headroom at the steps of a run that is over."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path

from gridsteer import progress
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.errors import GridsteerError, InputError
from gridsteer.records.csvfile import Row, write_csv
from gridsteer.records.folder import (
    COMPARE,
    JOURNAL,
    SCENARIO,
    adopt_tables,
    kind_of,
    listed_files,
)
from gridsteer.records.journal import read_header, read_journal
from gridsteer.records.snapshot import Pairing
from gridsteer.records.wording import WITHOUT_SECURITY
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import counted, listed
from gridsteer.upgrade.folder import is_earlier, upgrade
from gridsteer.wire.headroom import HeadroomQuery
from gridsteer.wire.messages import State

BANDS = "bands.csv"
BAND_COLUMNS = ("step", "gen", "now_mw", "min_mw", "max_mw", "limit", "secure", "why_none")
_OTHER_KINDS = {"plan": "a plan", "stress": "a stress test", "comparison": "a comparison"}


def scenario_of(folder: Path) -> Scenario:
    """That of a run's folder, or of a run that it is compared with."""
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}. Give the output folder of a run")
    if not (folder / JOURNAL).exists():
        kind = _OTHER_KINDS.get(kind_of(folder))
        cause = f"holds {kind}, which has no states" if kind else f"has no {JOURNAL}"
        raise InputError(f"{folder} {cause}. Headroom needs the folder of `gridsteer run` or `sim`")
    if not (folder / SCENARIO).is_dir():
        if (whole := folder.resolve()).parent.name != COMPARE:
            raise InputError(f"{folder}: its {SCENARIO} folder is missing, and headroom needs it")
        without = {"security": None} if whole.name == WITHOUT_SECURITY else {}
        return scenario_of(whole.parents[1]).with_overrides(without)
    return upgrade(folder).scenario() if is_earlier(folder) else load_scenario(folder / SCENARIO)


def recorded_states(folder: Path) -> Iterator[State]:
    """The one that each step began in, as the agent read it, after any action of an operator."""
    pairing, last = Pairing(), None
    for snapshot in filter(None, map(pairing.add, read_journal(folder))):
        if last and last.step != snapshot.step:
            yield last
        last = snapshot.as_read
    if last and not last.final:
        yield last


def state_at(states: Iterable[State], step: int | None) -> State:
    """By default, that of the last step."""
    last = None
    for last in states:
        if last.step == step:
            return last
    if last is None or step is not None:
        raise no_such_step(step or 0, last.step if last else None)
    return last


def no_such_step(step: int, last: int | None) -> InputError:
    own = "It has none" if last is None else f"Its steps are 0 to {last}"
    return InputError(f"the run has no step {step}. {own}")


def band_rows(scenario: Scenario, states: Iterable[State], query: HeadroomQuery) -> Iterator[Row]:
    """A step without a proof has one row, which says why."""
    finder, query = HeadroomFinder(scenario), query.model_copy(update={"parts": ["together"]})
    for state in states:
        try:
            found = finder.find(query, state)
        except InputError:
            raise
        except GridsteerError as error:
            yield state.step, *[None] * (len(BAND_COLUMNS) - 2), str(error)
            continue
        bands = found.together
        assert bands is not None
        columns = bands.gen, bands.now_mw, bands.min_mw, bands.max_mw
        yield from zip(repeat(state.step), *columns, *map(repeat, (bands.limit, found.secure, "")))


def write_bands(folder: Path, scenario: Scenario, query: HeadroomQuery) -> str:
    """Returns what was done, in words. The table is the run's own, so a new run removes it."""
    if (folder / BANDS).exists() and BANDS not in listed_files(folder):
        raise InputError(f"{folder / BANDS} was not written by gridsteer. Move it away first")
    states = progress.counted(recorded_states(folder), read_header(folder).steps, "bands of steps")
    rows = list(band_rows(scenario, states, query))
    adopt_tables(folder, [BANDS])
    write_csv(folder / BANDS, BAND_COLUMNS, rows)
    steps = {step for step, *_ in rows}
    without = {step: why for step, *_, why in rows if why}
    insecure = {step for step, *_, secure, _ in rows if secure is False}
    lines = [f"{len(steps) - len(without):,} of {counted(len(steps), 'step')} have bands."]
    if without:
        first, why = next(iter(without.items()))
        lines.append(f"There are none in {listed('step', without)}. In step {first}, {why}.")
    if insecure:
        lines.append(f"In {counted(len(insecure), 'step')} they are not proven for every outage.")
    return "\n".join((*lines, f"Bands: {folder / BANDS}"))
