"""The proof for a grid that is not the case is true, and every term of it is needed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridsteer.agent.judging.model_bounds import through_the_model
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof import dipoles, residuals
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.start_errors import StartErrors
from gridsteer.errors import PowerFlowError
from gridsteer.grid.limits import limits_of
from gridsteer.sim.plant import Plant
from support.inexact import ERRORS, GRIDS, RULES, Trial
from support.outages import every_outage

SEEDS = range(2 * GRIDS * len(RULES))
ACCURACY = 1e-8
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away


@cache
def tried(seed, kind, metered=1.0):
    """A trial, and the most that its true grid exceeds each limit on the way and at the end."""
    trial = Trial(seed, kind, metered)
    at_end = np.max([trial.excess(is_end=True) for _ in range(2)], axis=0)
    return trial, np.max([at_end, trial.excess(is_end=False)], axis=0), at_end


def rebuilt(problem, spoil):
    model = problem.model
    model = Linearisation(model.point, model.forecast, model.loads, spoil(model.start_errors))
    return replace(problem, headroom=Headroom(model))


def require_within(excess, bound, limits):
    broken = np.flatnonzero(excess > bound + ACCURACY)
    assert not len(broken), f"a bound is broken at {limits[broken[0]].name}"


def audited(seed, kind, metered=1.0, spoil=lambda errors: errors):
    trial, during, at_end = tried(seed, kind, metered)
    if (proof := certify(rebuilt(trial.problem, spoil), trial.change)) is None:
        return False
    require_within(during, proof.during, trial.problem.limits)
    require_within(at_end, proof.at_end, trial.problem.limits)
    return True


@pytest.mark.parametrize("kind", ERRORS)
def test_the_true_grid_stays_within_every_bound(kind):
    assert sum(audited(seed, kind) for seed in SEEDS) > len(SEEDS) / 2


def is_bounded(trial, known):
    return known.widened(ACCURACY).holds(trial.readings.at.at(trial.start))


def test_what_no_meter_reads_is_bounded_through_the_model():
    assert all(is_bounded(k := tried(seed, "all", 0.3)[0], k.narrowed.known) for seed in SEEDS)
    assert sum(audited(seed, "all", 0.3) for seed in SEEDS) > len(SEEDS) / 2
    assert all(bounded_by_the_model_alone())


def bounded_by_the_model_alone():
    for trial in (tried(seed, kind)[0] for kind in ("impedance", "all") for seed in SEEDS[::3]):
        if found := through_the_model(trial.readings, trial.narrowed.known):
            yield is_bounded(trial, found)


def test_pandapower_finds_the_same_true_grids():
    for trial in (tried(seed, "share")[0] for seed in range(GRIDS)):
        end = Plant(trial.true, trial.rules).solve(*(moment := trial.moment(is_end=True)))
        own = trial.solved(trial.true, *moment, trial.start)
        assert np.abs(end.voltage) == pytest.approx(np.abs(own.voltage), abs=1e-7)


@cache
def after_outages(seed, kind):
    trial = Trial(seed, kind, moves=0.3)
    rule, found = every_outage(trial.true), {}
    for outage in rule.listed(trial.true):
        after, (setpoints, load) = outage.applied_to(rule.emergency(trial.true)), trial.moment(True)
        try:
            point = trial.solved(after, after.surviving(setpoints, trial.true), load, trial.start)
            found[outage] = limits_of(after).excess(point)
        except PowerFlowError:
            found[outage] = np.inf
    return trial, rule, found


def audited_outages(seed, kind, tier, spoil=lambda errors: errors):
    trial, rule, seen = after_outages(seed, kind)
    proofs = OutageProofs(rebuilt(trial.problem, spoil), rule)
    if tier == "screen":
        proofs.own_bounds = lambda outages, _: {}
    bounds = (proofs.bounds if tier == "screen" else proofs.own_bounds)(
        proofs.outages, trial.setpoints
    )
    proven = [outage for outage, found in bounds.items() if found and found.is_proof]
    for outage, after in zip(proven, map(proofs.aftermath, proven), strict=True):
        excess = np.where(after.judged, seen[outage], -np.inf)
        require_within(excess, bounds[outage].during[after.places], after.limits)
    return len(proven)


@pytest.mark.parametrize("tier", ["screen", "own"])
@pytest.mark.parametrize("kind", ["impedance", "share", "flows", "outputs", "all"])
def test_so_it_does_after_every_outage(kind, tier):
    assert sum(audited_outages(seed, kind, tier) for seed in SEEDS[1::5])


def without(name):
    return lambda errors: replace(errors, **{name: 0 * getattr(errors, name)})


def without_part(name):
    def spoil(errors):
        cases = (k._replace(**{name: getattr(k, name).scaled(0.0)}) for k in errors.cases)
        return replace(errors, cases=tuple(cases))

    return spoil


# How to leave each one out, and the error that then shows it.
TERMS = {
    "voltage": (lambda errors: replace(errors, voltage=errors.voltage.scaled(0.0)), "voltmeters"),
    "angle": (without("angle"), "impedance"),
    "zeta": (without("zeta"), "impedance"),
    "flow": (without("flow"), "flows"),
    "loose": (without("loose"), "flows"),
    "injection": (without("injection"), "loads"),
    "load share": (without("load_share"), "loads"),
    "share": (without("share"), "share"),
    "output": (without_part("output"), "outputs"),
    "command": (without_part("command"), "all"),
    "cases": (lambda errors: replace(errors, cases=errors.cases[:1]), "all"),
}


@pytest.mark.parametrize("term", TERMS)
def test_the_audit_fails_when_an_error_is_left_out(term):
    spoil, kind = TERMS[term]
    with pytest.raises(AssertionError, match="a bound is broken"):
        [audited(seed, kind, spoil=spoil) for seed in SEEDS]


def test_the_audit_fails_when_the_dipoles_are_left_out(monkeypatch):
    monkeypatch.setattr(dipoles.Dipoles, "reach", lambda *_: 0.0)
    assert not all(bounded_by_the_model_alone())


@pytest.mark.parametrize("part", [1, 1j])
def test_a_dipole_moves_its_own_flow_by_just_what_is_allowed_for(part):
    model = tried(GRIDS, "impedance")[0].problem.model
    layout, series, count = model.layout, model.start_errors.series, len(model.coupling) // 2
    for row in range(count):
        xi, drawn = part * (np.arange(count) == row), np.zeros(model.network.bus_count, complex)
        drawn[layout.near_bus[[row, row + count]]] = series[row] * part * np.array([-1, 1])
        w = model.end_changes(model.response(model.stacked(drawn)))[row]
        change = w - series[row] * part / model.coupling[row]
        reach, own = model.dipoles.reach(xi + 0j), model.dipoles.on_own_flows(xi + 0j)[row]
        allowed = (
            reach[layout.end_log_ratio[row]] + own.real,
            reach[layout.end_angle[row]] + own.imag,
        )
        assert allowed == pytest.approx((abs(change.real), abs(change.imag)), abs=1e-5)


@pytest.mark.parametrize("term", ["turned", "unbalanced", "balancing", "lost flow"])
def test_the_audit_of_outages_fails_when_an_error_is_left_out(monkeypatch, term):
    carried, summed = StartErrors.after_outage, residuals.coupling_errors
    if term == "lost flow":
        monkeypatch.setattr(residuals, "coupling_errors", lambda *given: summed(*given[:3], None))
    else:
        monkeypatch.setattr(StartErrors, "after_outage", lambda *k: without(term)(carried(*k)))
    tier = "screen" if term == "lost flow" else "own"
    with pytest.raises(AssertionError, match="a bound is broken"):
        for kind in ("impedance", "share", "flows", "outputs"):
            [audited_outages(seed, kind, tier) for seed in SEEDS[1::5]]
