from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from gridsteer.agent.proof import lockstep, residuals
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.chain import check_chain, follow_line
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.powerflow import point_at, solve_power_flow
from support.proofs import audit, grid, trials

pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in subtract")


def audit_many():
    bounded = []

    @settings(max_examples=120, phases=[Phase.generate], report_multiple_bugs=False)
    @given(trials)
    def each(trial):
        bounded.append(audit(**trial))

    each()
    return bounded


def test_the_plant_stays_within_every_bound():
    bounded = audit_many()
    assert sum(bounded) > len(bounded) / 2


def without(function):
    return lambda *arguments: function(*arguments).scaled(0.0)


@pytest.mark.parametrize(
    "term",
    ["branch_term", "injection_term", "change_term", "held_voltage_term", "generation_change"],
)
def test_the_audit_fails_when_an_error_term_is_dropped(monkeypatch, term):
    monkeypatch.setattr(residuals, term, without(getattr(residuals, term)))
    with pytest.raises(AssertionError, match=r"bus|branch|generator"):
        audit_many()


@pytest.mark.parametrize("part", ["radius", "load reach", "load change", "end bend", "halfway"])
def test_the_audit_fails_when_a_part_of_the_proof_is_dropped(monkeypatch, part):
    errors, excess, build = Linearisation.errors, Headroom.excess, Linearisation.__init__

    def centred(model, residual):
        middle = errors(model, residual).middle
        return Interval(middle, middle)

    def blind_to_load(model, *arguments):
        build(model, *arguments)
        model.load_reach = 0.9 * model.load_reach

    def ends_only(headroom, middle, radius, *bends):
        return excess(headroom, middle * bool(bends), radius * bool(bends), *bends)

    monkeypatch.setattr(
        *{
            "radius": (Linearisation, "errors", centred),
            "load reach": (Linearisation, "__init__", blind_to_load),
            "load change": (lockstep, "load_change", without(lockstep.load_change)),
            "end bend": (Headroom, "excess", lambda self, *given: excess(self, *given[:2])),
            "halfway": (Headroom, "excess", ends_only),
        }[part]
    )
    with pytest.raises(AssertionError, match=r"bus|branch|generator"):
        audit_many()


@pytest.fixture
def start():
    network, _ = grid("case9", "slack")
    return solve_power_flow(network, network.dispatch)


def test_a_point_that_is_not_solved_is_refused(start):
    noise = 1 + 1e-6 * np.random.default_rng(0).normal(size=len(start.voltage))
    noisy = point_at(start.network, start.voltage * noise, start.load, start.p, start.devices)
    with pytest.raises(PowerFlowError, match="not solved"):
        Linearisation(noisy)


def test_a_start_outside_the_limits_is_never_certified(start):
    generators = start.network.generators
    tight = replace(generators, p_max=np.where([0, 1, 0], start.p - 1e-5, generators.p_max))
    problem = Problem.at(replace(start, network=replace(start.network, generators=tight)))
    proof = certify(problem, problem.model.change_to(Dispatch(start.p - 0.1, start.dispatch.v)))
    assert proof.at_end.max() < 0
    assert not proof.keeps_limits


@pytest.mark.parametrize("size", [np.nan, np.inf, 50.0])
def test_an_absurd_move_has_no_certificate(start, size):
    problem = Problem.at(start)
    with np.errstate(all="ignore"):
        assert certify(problem, np.full(len(problem.controls), size)) is None


def test_a_chain_proves_a_line_that_one_certificate_cannot(start):
    beyond = Dispatch(start.p + np.array([0, -1.5, 2.5]), start.dispatch.v + 0.2)
    end = follow_line(start, beyond).end.dispatch  # on a limit, where errors leave no room
    chain = follow_line(start, end)
    assert chain.share == 1
    assert len(chain.links) > 1
    assert check_chain(start, end, chain.links).share == 1
    assert check_chain(start, end, [1.0]).share == 0


def test_a_chain_stops_at_the_limit(start):
    chain = follow_line(start, Dispatch(start.p, start.dispatch.v + 0.2))
    assert np.abs(chain.end.voltage).max() == pytest.approx(1.1, abs=1e-5)
    assert np.abs(chain.end.voltage).max() <= 1.1 + 1e-6
