"""What holds the dispatch back and what that is worth, as a move reports it."""

from typing import Literal, NamedTuple

from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_limits import OutageLimits
from gridsteer.agent.search.settling import SettledDispatch, settle
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import Kind, Limit
from gridsteer.scenarios.translate import bottleneck_of
from gridsteer.wire.messages import Bottleneck, CostGap

_MOST_OF_A_KIND = 20


class Stake(NamedTuple):
    """The part of a goal that is the user's, with none of the search's own pulls."""

    objective: Objective
    kind: Literal["cost", "redispatch", "distance"]  # the last is power that is left to shift


class Prices(NamedTuple):
    bottlenecks: list[Bottleneck] | None = None  # None where nothing could be priced
    cost_gap: CostGap | None = None


def prices_of(
    freedom: Freedom,
    stake: Stake,
    clear: FloatArray,
    change: FloatArray,
    solver: Solver,
    outages: OutageLimits | None,
) -> Prices:
    """For the move that makes `change`, whose search kept `clear` of each limit."""
    if (settled := settle(freedom, stake.objective, clear, solver, outages)) is None:
        return Prices()
    model = freedom.problem.model
    bottlenecks = [
        bottleneck_of(limit, None, worth * model.network.base_mva)
        if stake.kind == "distance"
        else bottleneck_of(limit, worth, None)
        for limit, worth in _worth_telling(settled)
    ]
    if stake.kind != "cost" or (now := model.point.cost_per_h) is None:
        return Prices(bottlenecks)
    intact = settle(freedom, stake.objective, clear, solver) if outages else settled
    if intact is None:
        return Prices(bottlenecks)
    reached = stake.objective.unit * stake.objective.value(model.predict(change))
    return Prices(bottlenecks, _gap(now, reached, settled, intact))


def _gap(now: float, reached: float, settled: SettledDispatch, intact: SettledDispatch) -> CostGap:
    """A dispatch that is cheaper than the settled one has yet to pay for security, or margins."""
    optimum = min(intact.value - intact.margins, reached)
    with_margins = min(intact.value, reached)
    secure = min(max(settled.value, with_margins), reached)
    return CostGap(
        opf_per_h=now + optimum,
        margins_per_h=with_margins - optimum,
        limits_per_h=secure - with_margins,
        ramps_per_h=reached - secure,
    )


def _worth_telling(settled: SettledDispatch) -> list[tuple[Limit, float]]:
    """Both ends of a branch count as one limit. No unit can be given room below zero."""
    by_name: dict[str, tuple[Limit, float]] = {}
    for limit, worth in settled.worth:
        if limit.kind is not Kind.P_MIN or limit.bound != 0:
            by_name[limit.name] = limit, float(worth) + by_name.get(limit.name, (limit, 0.0))[1]
    by_kind: dict[Kind, list[tuple[Limit, float]]] = {}
    for limit, worth in sorted(by_name.values(), key=lambda each: -each[1]):
        by_kind.setdefault(limit.kind, []).append((limit, worth))
    return [each for kind in by_kind.values() for each in kind[:_MOST_OF_A_KIND]]
