"""The certificate for a real plant is true, and every term of it is needed."""

from dataclasses import replace

import numpy as np
import pytest

from gridsteer.agent.proof import any_order, certificate, residuals
from gridsteer.agent.proof.any_order import Sweep
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import Limiters
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.loadset import LoadSet
from support.timing import audit

TRIALS = 300
LOAD_REACH = Linearisation.load_reach._work
LOAD_WAY = Problem.load_way.func


def audit_many():
    return [audit(seed) for seed in range(TRIALS)]


def test_the_plant_stays_within_every_bound_at_the_corners_of_timing_and_load():
    assert sum(audit_many()) > TRIALS / 2


def after(owner, name, change):
    """Patch arguments that pass a function's result, and its arguments, through `change`."""
    function = getattr(owner, name)
    return owner, name, lambda *given: change(function(*given), *given)


def zeroed(found, *_):
    return found.scaled(0.0)


def flows_without(**changes):
    flows = Sweep.flows

    def spoilt(swept, ends):
        return flows(replace(swept, **{key: way(swept) for key, way in changes.items()}), ends)

    return Sweep, "flows", spoilt


def without_bend(swept):
    nothing = swept.residual.end_real.scaled(0.0)
    return replace(swept.residual, end_real=nothing, end_imaginary=nothing)


RESIDUALS = "branch_term", "injection_term", "change_term", "held_voltage_term", "generation_change"
FAULTS = {
    **{term: after(residuals, term, zeroed) for term in RESIDUALS},
    "error radius": after(Linearisation, "errors", lambda e, *_: Interval(e.middle, e.middle)),
    "load reach": (Linearisation, "load_reach", property(lambda model: 0.9 * LOAD_REACH(model))),
    "load change": (Problem, "load_way", property(lambda problem: LOAD_WAY(problem).scaled(0.0))),
    "load noise": (LoadSet, "reach", property(lambda loads: 2 * [0.0 * loads.ball.real])),
    "commands": after(any_order, "_parts", lambda parts, *_: (parts[0].scaled(0.9), parts[1])),
    "forecast": after(any_order, "_parts", lambda parts, *_: (parts[0], parts[1].scaled(0.9))),
    "order": after(Limiters, "box", lambda box, *_: Interval(box.middle, box.middle).with_zero()),
    "giving way": (Limiters, "effective", lambda self, commands, *_, **__: commands),
    "neighbours": (Limiters, "seen", lambda self, rest, _: rest),
    "flow errors": flows_without(errors=lambda swept: swept.errors.scaled(0.0)),
    "flow bend": flows_without(residual=without_bend),
    "flow across": (np, "hypot", lambda along, _: np.abs(along)),
    "idle limiters": (certificate, "IDLE", np.inf),
    "ramp": after(certificate, "_over_ramp", lambda over, *_: over - 1e-3),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_audit_fails_when_a_term_of_the_bound_is_dropped(monkeypatch, fault):
    monkeypatch.setattr(*FAULTS[fault])
    with pytest.raises(AssertionError, match=r"bus|branch|line|generator"):
        audit_many()
