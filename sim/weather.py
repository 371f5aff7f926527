"""What the weather does in a step, and whether that is in the uncertainty set."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.detours import ON_THE_LINE
from gridsteer.grid.elements import Ranges
from gridsteer.grid.network import OperatingPoint
from gridsteer.scenarios.fleet import Fleet
from gridsteer.scenarios.weather import UncertainWeather
from gridsteer.sim.loads.noise import Stream
from gridsteer.sim.response import Step
from gridsteer.wire.records import StepWeather

_ROUNDING = 2 * ON_THE_LINE  # p.u.: each of two ways may skip a turn that small


def weather_end(
    weather: UncertainWeather, step: int, present: FloatArray, harm: FloatArray
) -> FloatArray:
    """What is available at the end of this step. `harm` is that of the load model."""
    if weather.spec.load.adversary:
        return _worst_end(weather, step, present, harm)
    return _drawn_end(weather, step, present)


def _drawn_end(weather: UncertainWeather, step: int, present: FloatArray) -> FloatArray:
    """It depends on the seed alone, so every policy meets the same weather."""
    spec, noise = weather.spec, weather.noise
    random = np.random.default_rng([Stream.WEATHER, spec.seed, step])
    common, *own = random.standard_normal(1 + len(noise))
    # Normal draws that are correlated by this give even ones that are correlated as stated.
    shared = min(2 * np.sin(np.pi / 6 * spec.availability.correlation), 1.0)
    error = noise * (2 * ndtr(np.sqrt(shared) * common + np.sqrt(1 - shared) * np.array(own)) - 1)
    now, then = (weather.tabled(k * spec.time.step_s) for k in (step, step + 1))
    if not weather.is_foreseen:  # the error then counts from the present one
        error = error.clip(present - now - noise, present - now + noise)
    return weather.possible(then + error * (weather.is_drawn & (then > 0)))


def _worst_end(
    weather: UncertainWeather, step: int, present: FloatArray, harm: FloatArray
) -> FloatArray:
    now_s, then_s = (k * weather.spec.time.step_s for k in (step, step + 1))
    tabled = weather.tabled(then_s)
    error = np.where((harm[weather.units] > 0) & (tabled > 0), weather.bound, -weather.bound)
    corner = weather.possible(weather.expected(now_s, present, then_s) + error)
    return np.where(weather.is_drawn, corner, tabled)


def swings(weather: UncertainWeather, ordered: FloatArray, point: OperatingPoint) -> FloatArray:
    """How each output of `point` changes in the deepest lull, and in the strongest gust."""
    case = weather.fleet.network
    error = np.zeros(len(case.generators.ids))
    error[weather.units] = weather.bound * weather.is_drawn
    rows, most = case.generator_rows(point.network), point.network.ranges_at(1.0).p_max
    wanted = np.max([ordered, point.p, case.generators.p_min[rows]], axis=0)
    ends = (np.minimum(wanted, (most + way * error[rows]).clip(0)) for way in (-1, 1))
    return np.array([(end - point.p) * (error[rows] > 0) for end in ends])


def under_weather(
    made: Step,
    weather: UncertainWeather,
    fleet: Fleet,
    step: int,
    present: FloatArray,
    end: FloatArray,
) -> Step:
    """`made` has the ranges that its state told. A unit that is out or off misses nothing."""
    case, told = fleet.network, made.start.network
    now_s, then_s = (k * weather.spec.time.step_s for k in (step, step + 1))
    coming = weather.as_it_comes(fleet, now_s, present, end)
    follows = np.isin(rows := case.generator_rows(told), weather.units)
    # Either way turns at every row of the tables, or at none.
    shares = 0.0, *(at for at, _ in coming.passing(now_s, then_s) or told.passing), 1.0
    way, misses = list[tuple[float, Ranges]](), np.zeros((len(shares), len(case.generators.ids)))
    for miss, at in zip(misses, shares, strict=True):
        said, own = told.ranges_at(at), coming.ranges(now_s + at * (then_s - now_s)).of_rows(rows)
        way.append((at, Ranges(*np.where(follows, own, said))))
        miss[rows[follows]] = own.p_max[follows] - said.p_max[follows]
    true = replace(told, coming=way[-1][1], passing=tuple(way[1:-1]))
    worst = misses[np.abs(misses[:, weather.units]).argmax(axis=0), weather.units]
    found = StepWeather(
        gen=[case.generators.ids[row] for row in weather.units],
        forecast_mw=(weather.expected(now_s, present, then_s) * case.base_mva).tolist(),
        actual_mw=(end * case.base_mva).tolist(),
        miss_mw=(worst * case.base_mva).tolist(),
        in_set=(np.abs(worst) <= weather.bound + _ROUNDING).tolist(),
    )
    return replace(made, start=replace(made.start, network=true), weather=found)


def set_fields(load_in_set: bool, step: StepWeather | None) -> dict[str, Any]:
    """Those of a step's result that say what stayed in the uncertainty set."""
    if step is None:
        return {"load_in_set": load_in_set, "outside": None, "weather": None}
    outside = ["load"] * (not load_in_set) + ["weather"] * (not all(step.in_set))
    return {"load_in_set": not outside, "outside": outside or None, "weather": step}
