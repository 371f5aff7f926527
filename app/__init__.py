"""Steer a power grid to a desired dispatch, with a proof that no limit is violated on the way.

The names in `__all__` are the public API, with those of `gridsteer.grid2op` and `gridsteer.mosaik`.
Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridsteer.agent.live import Agent
    from gridsteer.calibration.api import fit_errors
    from gridsteer.calibration.result import ErrorFit, WeatherFit
    from gridsteer.calibration.weather import fit_weather
    from gridsteer.comparison.api import ComparisonResult, compare
    from gridsteer.errors import GridsteerError, InputError
    from gridsteer.grid.network import Network
    from gridsteer.grid.readers import load_case
    from gridsteer.plans.api import plan
    from gridsteer.plans.frames import PlanResult
    from gridsteer.runs.api import run
    from gridsteer.runs.result import RunResult
    from gridsteer.scenarios.loading import load_scenario, scenario_for_case
    from gridsteer.scenarios.scenario import Scenario
    from gridsteer.stress import StressResult, stress_test
    from gridsteer.wire.headroom import HeadroomResult
    from gridsteer.wire.messages import Move, State

__all__ = [
    "Agent",
    "ComparisonResult",
    "ErrorFit",
    "GridsteerError",
    "HeadroomResult",
    "InputError",
    "Move",
    "Network",
    "PlanResult",
    "RunResult",
    "Scenario",
    "State",
    "StressResult",
    "WeatherFit",
    "compare",
    "fit_errors",
    "fit_weather",
    "load_case",
    "load_scenario",
    "plan",
    "run",
    "scenario_for_case",
    "stress_test",
]

# Each name is imported on first use, so that the command line starts at once.
_HOMES = {
    "agent.live": ("Agent",),
    "calibration.api": ("fit_errors",),
    "calibration.result": ("ErrorFit", "WeatherFit"),
    "calibration.weather": ("fit_weather",),
    "comparison.api": ("ComparisonResult", "compare"),
    "errors": ("GridsteerError", "InputError"),
    "grid.network": ("Network",),
    "grid.readers": ("load_case",),
    "plans.api": ("plan",),
    "plans.frames": ("PlanResult",),
    "runs.result": ("RunResult",),
    "runs.api": ("run",),
    "scenarios.loading": ("load_scenario", "scenario_for_case"),
    "scenarios.scenario": ("Scenario",),
    "stress": ("StressResult", "stress_test"),
    "wire.headroom": ("HeadroomResult",),
    "wire.messages": ("Move", "State"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"gridsteer.{home}"), name)
        raise AttributeError(f"module 'gridsteer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
