"""The `[security]` table: from the names that a user gives to the outages of a network."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Literal, get_args

from pydantic import Field, StrictBool, field_validator

from gridsteer.errors import InputError
from gridsteer.grid.closing import closable
from gridsteer.grid.limits import Element
from gridsteer.grid.network import Network
from gridsteer.grid.outages import Outage, branch_outages, generator_outages, labels, outage_name
from gridsteer.grid.security import SecurityRule
from gridsteer.grid.trips import ANY_CIRCUIT, trippable
from gridsteer.scenarios.section import Settings
from gridsteer.scenarios.tables.table import quoted
from gridsteer.wire.messages import MAX_NAME_LENGTH

Group = Literal["branches", "generators", "all"]
SPLITS = "splits"  # in `exclude`: any branch that is the only way to some buses


class OutageSettings(Settings):
    """Elements that are lost together."""

    name: Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
    elements: Annotated[tuple[str, ...], Field(min_length=1, max_length=100)]

    @field_validator("elements", mode="before")
    @classmethod
    def _in_quotes(cls, given: object) -> object:
        if not isinstance(given, list | tuple) or not all(isinstance(n, str) for n in given):
            raise ValueError('must be a list of names in quotes, such as ["branch:3", "branch:4"]')
        return [name.strip() for name in given]


class SecuritySettings(Settings):
    outages: tuple[str, ...] = ()  # groups and names
    outage: tuple[OutageSettings, ...] = ()  # these count whatever `outages` lists
    exclude: tuple[str, ...] = ()
    rating_percent: Annotated[float, Field(ge=10, le=1e4)] | None = None
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.5)] | None = None
    enforce: StrictBool = True
    max_lost_load_mw: Annotated[float, Field(ge=0)] | None = None

    @field_validator("outages", "exclude", mode="before")
    @classmethod
    def _one_or_many(cls, given: object) -> object:
        names = given.split(",") if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise ValueError(
                'must be "branches", "generators", "all", or a list of names in quotes, '
                'such as ["branch:38", "generator:5"]'
            )
        return [name.strip() for name in names]


def security_of(settings: SecuritySettings, network: Network) -> SecurityRule | None:
    """None if no outage is asked for. Raises InputError for a name that the case lacks."""
    if not (settings.outages or settings.outage):
        if settings.model_fields_set - {"outages"} and "outages" not in settings.model_fields_set:
            raise InputError('security.outages: this key is required. For example: "branches"')
        return None
    elements, branches, generators = (
        _elements(network),
        branch_outages(network),
        generator_outages(network),
    )
    known = elements | {outage.name: [outage] for outage in branches}
    spares = [
        Outage(Element("branch", k.id, k.label), (f"{k.id}{ANY_CIRCUIT}",))
        for k in closable(network).values()
    ]
    branches += [each for each in spares if each.name not in known]  # they count once closed
    known |= {"branches": branches, "generators": generators, "all": branches + generators}
    sets = []
    for table in settings.outage:
        if table.name in known:
            raise InputError(f"security.outage.name: {quoted(table.name)} names another outage")
        sets.append(_lost_together(table, elements, network))
        known[table.name] = sets[-1:]
    excludable = {each.name: [each] for each in spares} | known
    left_out = set(_named(settings.exclude, excludable | {SPLITS: []}, network, "security.exclude"))
    asked = dict.fromkeys((*_named(settings.outages, known, network, "security.outages"), *sets))
    security = SecurityRule(
        tuple(outage for outage in asked if outage not in left_out),
        settings.rating_percent,
        settings.voltage_margin_pu,
        settings.enforce,
        tuple(outage for outage in asked if outage in left_out),
        SPLITS not in settings.exclude,
        None if (most := settings.max_lost_load_mw) is None else most / network.base_mva,
    )
    if not security.listed(network):
        cause = "each one splits the grid" if security.outages else "security.exclude has them all"
        raise InputError(f"security.outages: no outage is left to prove, since {cause}")
    return security


def _elements(network: Network) -> dict[str, list[Outage]]:
    """Each thing that can trip, by every name that it has."""
    outages = (*map(Outage.of, trippable(network).values()), *generator_outages(network))
    known = {outage.name: [outage] for outage in outages}
    for name, row in network.generator_position.items():
        if (own := outage_name("generator", network.generators.ids[row])) in known:
            known.setdefault(outage_name("generator", name), known[own])
    return known


def _lost_together(
    table: OutageSettings, elements: dict[str, list[Outage]], network: Network
) -> Outage:
    key = f"security.outage {quoted(table.name)}"
    parts = dict.fromkeys(_named(table.elements, elements, network, key))
    return Outage(
        Element("set", table.name, f"{table.name} ({labels(parts, most=4)})"),
        tuple(branch for part in parts for branch in part.branches),
        tuple(unit for part in parts for unit in part.generators),
    )


def _named(
    names: Iterable[str], known: dict[str, list[Outage]], network: Network, key: str
) -> list[Outage]:
    idle = {outage_name("branch", each) for each in network.idle_branches}
    idle |= {outage_name("generator", each) for each in network.idle_generators}
    found = []
    for name in names:
        if name in known:
            found += known[name]
        elif name not in idle:
            raise InputError(
                f"{key}: the case has no outage {quoted(name)}. {_advice(name, known)}"
            )
        elif key != "security.exclude":
            raise InputError(f"{key}: {name} is out of service in the case itself")
    return found


def _advice(name: str, known: dict[str, list[Outage]]) -> str:
    """A name with the same number is nearer than one that is merely spelt alike."""
    number = name.replace(" ", ":").rpartition(":")[2]
    same_number = [each for each in known if each.rpartition(":")[2] == number]
    nearest = get_close_matches(name.lower(), same_number or known, 1, 0.0)[0]
    label = "" if nearest in (*get_args(Group), SPLITS) else f", {known[nearest][0].element.label}"
    return f"The nearest is {nearest}{label}"
