import numpy as np
import pytest

from gridsteer import InputError, load_scenario

mosaik_api_v3 = pytest.importorskip("mosaik_api_v3", reason="needs the mosaik extra")
from gridsteer.mosaik import MosaikSimulator  # noqa: E402

TINY = load_scenario("tiny")


def started(**options):
    simulator = MosaikSimulator()
    simulator.init("steer", scenario=TINY, **options)
    simulator.create(1, "Agent")
    return simulator


def measurements():
    units = {"ext_grid:0": 71.9547, "gen:0": 163, "gen:1": 85}
    loads = {4: (90, 30), 6: (100, 35), 8: (125, 50)}
    return {
        **{f"generator-{k}": {"p_mw": {"a": p}, "v_pu": {"a": 1}} for k, p in units.items()},
        **{f"bus-{k}": {"p_mw": {"a": p}, "q_mvar": {"a": q}} for k, (p, q) in loads.items()},
    }


def move_for(inputs, **options):
    simulator = started(**options)
    simulator.step(0, inputs, 0)
    return simulator.get_data({"agent": ["move"]})["agent"]["move"]


def test_loads_from_several_sources_add_up():
    split = measurements()
    split["bus-4"]["p_mw"] = {"homes": np.float32(100), "roofs": -10, "not yet": None}
    assert move_for(split) == move_for(measurements())
    assert move_for(split)["status"] == "certified"


def test_a_forecast_and_any_other_field_reach_the_agent():
    seen, inputs = [], measurements()
    inputs["bus-4"]["forecast_p_mw"] = {"a": 95}
    inputs["agent"] = {"state": {"a": {"out_of_service": {"branches": np.array(["line:4"])}}}}
    move = move_for(inputs, controller=lambda state: seen.append(state) or state.generators)
    assert seen[0].forecast.p_mw == [95, 100, 125]
    assert seen[0].out_of_service.branches == ["line:4"]
    assert "does not match the model" in move["reason"]  # the outputs are those of the whole grid


def test_a_step_is_counted_in_the_world_s_own_ticks():
    assert started(time_resolution=60).step(10, measurements(), 0) == 15
    with pytest.raises(InputError, match="no multiple of mosaik's time_resolution, 7"):
        started(time_resolution=7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"generator-gen:0": {}}, "step 0: .*0 is in service but not listed"),
        ({"generator-gen:0": {"p_mw": {"a": 1}}}, "nothing gives v_pu to generator-gen:0"),
        ({"bus-4": {"vm_pu": {"a": 1, "b": 1}}}, "bus-4 gets vm_pu from 2 sources"),
        ({"bus-4": {"p_mw": {"a": "high"}}}, "bus-4 gets 'high' as p_mw"),
        ({"bus-4": {"p_mw": {"a": float("nan")}}}, "must be a finite number"),
        ({"agent": {"state": {"a": {"targt": {}}}}}, "did you mean target"),
        ({"bus-4": {"va_deg": {"a": 1}}}, "nothing gives vm_pu to bus-4"),
        (
            {"bus-4": {"forecast_p_mw": {"a": 1}}, "agent": {"state": {"a": {"loads": {}}}}},
            "the forecast belongs there too",
        ),
        ({"agent": {"state": {"a": 3}}}, "state takes a dict"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        move_for(measurements() | change)
