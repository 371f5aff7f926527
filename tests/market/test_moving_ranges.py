"""The certificate against pandapower's model, where ranges move and a DC line is steered."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.elements import DcLines, Ranges
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.sim.plant import Plant
from support.nine_bus import nine_bus_net
from support.timing import GRIDS, PLANT_ACCURACY, posed

SEEDS = range(3 * GRIDS)


def moving(seed):
    """A problem of `timing`, in which every unit's range but the first's moves, with a DC line."""
    (problem, change), random = posed(seed), np.random.default_rng(seed)
    point, network = problem.model.point, problem.model.network
    now, count = network.ranges_at(0.0), len(point.p)
    shifts = [random.choice([0, 0.02, -0.02], count) * (np.arange(count) > 0) for _ in "pq"]
    coming = Ranges(*(end + shifts[k // 2] for k, end in enumerate(now)))
    ends = np.array([[0], [network.bus_count - 2]])
    line = DcLines(
        ("dcline:1",), *ends, *np.array([[0.0], [-1.0], [1.0], [0.95], [1.05]]), np.zeros((1, 2))
    )
    network = replace(
        network.with_ranges(now, coming, np.ones(count, bool)), steered_lines=line, dc_lines=line
    )
    start = solve_power_flow(network, point.dispatch.with_devices(dc=random.choice([0, 0.04], 1)))
    model = problem.model
    problem = Problem.at(start, model.forecast, model.loads, step_s=60.0, rules=problem.rules)
    moved = problem.model.dispatch(np.append(0.3 * change, [0, 0]))
    return problem, problem.model.change_to(moved.with_devices(dc=random.choice([0, 0.1, -0.1], 1)))


def audited(seed):
    (problem, change), random = moving(seed), np.random.default_rng(seed)
    if (proof := certify(problem, change)) is None:
        return False
    model, controls, limits = problem.model, problem.controls, problem.limits
    plant, way = (
        Plant(model.network, problem.rules),
        controls.change(problem.present, model.dispatch(change)),
    )
    for moment in range(5):
        aim = random.normal(size=len(model.forecast)) * model.point.load
        noise = 0 * aim if model.loads.is_empty else model.loads.furthest(aim)
        if moment == 0:
            shares = trend = progress = 1.0
        elif problem.rules.any_order:
            shares, (trend, progress) = (
                random.integers(2, size=len(way)),
                random.integers(2, size=2),
            )
        else:
            shares = trend = progress = random.random()
            noise = progress * noise
        setpoints = controls.with_values(
            problem.present, controls.values(problem.present) + shares * way
        )
        if np.isscalar(shares):  # a line that reverses does so evenly
            setpoints = problem.present.toward(model.dispatch(change), shares)
        excess = limits.excess(
            plant.solve(setpoints, model.point.load + trend * model.forecast + noise, progress)
        )
        for bound in [proof.during, proof.at_end][: 1 + (moment == 0)]:
            broken = np.flatnonzero(excess > bound + PLANT_ACCURACY)
            assert not len(broken), limits[broken[0]].name
    return True


def test_the_plant_stays_within_every_bound():
    assert sum(map(audited, SEEDS)) > len(SEEDS) / 2


def test_that_audit_would_catch_a_proof_that_takes_ranges_to_stand_still(monkeypatch):
    from gridsteer.agent.proof import headroom

    build = headroom.Headroom.__init__

    def still(self, model, *more):
        build(self, model, *more)
        self.room, self.opening = self.room - self.opening[: self.range_count], 0 * self.opening

    monkeypatch.setattr(headroom.Headroom, "__init__", still)
    with pytest.raises(AssertionError):
        sum(map(audited, SEEDS))


@pytest.mark.parametrize("p_mw", [20.0, -20.0])
def test_a_pandapower_dc_line_is_what_runpp_solves_at_any_flow(p_mw):
    net = nine_bus_net(hole=False)
    limits = {
        f"{m}_q_{end}_mvar": q for m, q in (("min", -90), ("max", 90)) for end in ("from", "to")
    }
    pp.create_dcline(net, 4, 6, p_mw, 2.0, 0.5, 1.0, 1.01, max_p_mw=50, **limits)
    keys = {"controls.dc_lines": True, "grid.balancing": "slack"}
    network = gridsteer.scenario_for_case(net, keys).network
    for sent in (p_mw, 2 * p_mw):
        net.dcline["p_mw"] = sent
        pp.runpp(net, numba=False)
        dispatch = network.dispatch.with_devices(
            dc=net.res_dcline.p_from_mw.to_numpy() / net.sn_mva
        )
        for point in (
            solve_power_flow(network, dispatch),
            Plant(network).solve(dispatch, network.load),
        ):
            assert np.abs(point.voltage) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
            assert point.p[0] * net.sn_mva == pytest.approx(net.res_ext_grid.p_mw.item(), abs=1e-4)
