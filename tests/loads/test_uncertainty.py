import numpy as np
import pytest

from gridsteer.errors import InputError
from support.variability import nine_bus_scenario


def reach_mw(scenario):
    p, q = scenario.uncertainty.about(scenario.network.load, 0.0).reach
    return 100 * p, 100 * q


@pytest.mark.parametrize(
    ("each", "together", "expected"), [(0, 0, 0.8), (2, 0.1, 2.3), (0.2, 1, 1.5)]
)
def test_the_default_set_holds_the_noise_and_is_never_empty(tmp_path, each, together, expected):
    noise = {"each_load_percent": each, "all_loads_percent": together}
    assert reach_mw(nine_bus_scenario(tmp_path, load=noise))[0][6] == pytest.approx(expected)


def test_an_empty_set_is_not_silent(tmp_path):
    zero = {"each_load_percent": 0, "all_loads_percent": 0}
    assert any("set is empty" in n for n in nine_bus_scenario(tmp_path, uncertainty=zero).notes)


def test_bounds_for_a_bus_an_area_and_q_add_up(tmp_path):
    area = int(nine_bus_scenario(tmp_path).network.buses.area[0])
    settings = {
        "each_q_percent": 10,
        "bus": [{"id": 6, "percent": 2}, {"id": 3, "p_mw": 5, "q_mvar": 1}],
        "area": [{"id": area, "p_mw": 31.5}],
        "scale": 2,
    }
    p, q = reach_mw(nine_bus_scenario(tmp_path, uncertainty=settings))
    assert p[[3, 4, 6]] == pytest.approx([10, 2 * 90 * 0.108, 2 * 100 * 0.123])
    assert q[[3, 6]] == pytest.approx([2, 2 * 35 * 0.223])


def test_an_ellipsoid_asks_less_of_the_generators_than_its_box(tmp_path):
    def largest_total(shape):
        settings = {"shape": shape, "each_load_percent": 1, "all_loads_percent": 0}
        scenario = nine_bus_scenario(tmp_path, uncertainty=settings)
        return (
            scenario.uncertainty.about(scenario.network.load, 0.0)
            .furthest(np.ones(9) + 0j)
            .real.sum()
        )

    assert largest_total("box") == pytest.approx(0.0315)
    assert largest_total("ellipsoid") == pytest.approx(np.linalg.norm([0.009, 0.01, 0.0125]))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bus": [{"id": 77, "p_mw": 1}]}, "no bus 77"),
        ({"area": [{"id": 77, "percent": 1}]}, "no area 77"),
        ({"bus": [{"id": 4}, {"id": "4"}]}, "bus 4 is listed twice"),
    ],
)
def test_a_set_that_does_not_fit_the_case_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        nine_bus_scenario(tmp_path, uncertainty=settings)
