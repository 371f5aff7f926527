# ruff: noqa: E501
import numpy as np
import pytest

import gridsteer
from gridsteer.archives import packed
from gridsteer.errors import InputError
from gridsteer.grid.readers import load_case
from gridsteer.grid.trips import tripped
from gridsteer.scenarios.loading import scenario_for_case
from support.cases import saved
from support.exchange import cim, magnitudes, profile, solved, two_nodes

AMPERES = 1000 / np.sqrt(3)  # of 1 p.u.
KINDS = (
    cim("OperationalLimitType", "patl", kind="#K.patl"),
    cim("OperationalLimitType", "tatl", limitType="#K.tatl", acceptableDuration=900),
    cim("OperationalLimitType", "tc", kind="#K.tc"),
    cim("OperationalLimitType", "high", kind="#K.highVoltage", isInfiniteDuration="true"),
    cim("OperationalLimitType", "dip", direction="#K.low", isInfiniteDuration="false"),
)


@pytest.fixture
def read(tmp_path):
    return lambda *more: load_case(saved(tmp_path, two_nodes(*KINDS, *more), "model.zip"))


def limit(kind, name, type_, place, **values):
    owner = {"Terminal" if place[-1].isdigit() else "Equipment": f"#{place}"}
    links = {"OperationalLimitSet": f"#{name}-set", "OperationalLimitType": f"#{type_}"}
    return cim("OperationalLimitSet", f"{name}-set", **owner) + cim(kind, name, **links, **values)


def transformer(*nodes):
    reactances = [10, 0] if len(nodes) == 2 else [10] * 3
    ends = (
        cim("PowerTransformerEnd", f"e{k}", PowerTransformer="#t", Terminal=f"#t{k}", endNumber=k, ratedU=100, x=x)
        for k, x in enumerate(reactances, 1)
    )  # fmt: skip
    return cim("PowerTransformer", "t", *nodes) + "".join(ends)


def opened(*terminals):
    return "".join(cim("Terminal", f"#{terminal}", connected="false") for terminal in terminals)


def test_the_ssh_profile_overrides_a_limit_and_a_tatl_is_the_emergency_one(read):
    network = read(
        limit("CurrentLimit", "i", "patl", "l1", normalValue=2 * AMPERES, value=3 * AMPERES),
        cim("CurrentLimit", "#i", value=AMPERES / 2),
        limit("CurrentLimit", "long", "tatl", "l", value=0.7 * AMPERES),
        limit("CurrentLimit", "short", "tatl", "l1", value=0.9 * AMPERES),
        limit("CurrentLimit", "trip", "tc", "l1", value=0.1 * AMPERES),
        limit("VoltageLimit", "v", "high", "l1", normalValue=108, value=103),
        limit("VoltageLimit", "w", "dip", "load", value=88),
    )
    branches, buses = network.branches, network.buses
    assert (branches.rating_from[0], branches.emergency_from[0]) == pytest.approx((0.5, 0.7))
    assert (branches.rating_to[0], branches.rates_current[0]) == (pytest.approx(0.7), True)
    assert (buses.v_max[0], buses.v_min[1], buses.emergency_v_min[1]) == (1.03, 0.9, 0.88)


SHIFTER = {"neutralStep": 0, "lowStep": -10, "highStep": 10, "xMin": 10, "xMax": 20}
POINT = {"PhaseTapChangerTable": "#table", "step": 5, "ratio": 1.01, "x": 50, "angle": 2}


@pytest.mark.parametrize(
    ("kind", "values", "x", "tap", "degrees"),
    [
        ("Ratio", {"TransformerEnd": "#e1", "stepVoltageIncrement": 2}, 0.1, 1.1, 0),
        ("Ratio", {"TransformerEnd": "#e2", "stepVoltageIncrement": 2}, 0.121, 1 / 1.1, 0),
        ("Tabular", {"PhaseTapChangerTable": "#table"}, 0.15, 1.01, 2),
        ("Linear", {"stepPhaseShiftIncrement": 1}, 0.12505, 1, 5),
        ("Symmetrical", {"voltageStepIncrement": 1, "step": 10}, 0.2, 1, 5.7248),
        ("Asymmetrical", {"voltageStepIncrement": 2, "windingConnectionAngle": 90}, 0.125, 1.005, 5.7106),
    ],
)  # fmt: skip
def test_a_tap_changes_the_ratio_the_angle_and_the_impedance(read, kind, values, x, tap, degrees):
    kind = "RatioTapChanger" if kind == "Ratio" else f"PhaseTapChanger{kind}"
    changer = cim(kind, "tap", **{"TransformerEnd": "#e1", "step": 5, **SHIFTER, **values})
    table = cim("PhaseTapChangerTable", "table"), cim("PhaseTapChangerTablePoint", "p", **POINT)
    source = read(transformer("a", "b"), changer, *table).source
    found = source.impedance[1].imag, source.tap[1], np.degrees(source.shift[1])
    assert found == pytest.approx((x, tap, degrees), abs=1e-4)


def test_a_tap_is_where_its_control_took_it_if_the_stored_voltages_say_so(read):
    values = {"TransformerEnd": "#e1", "stepVoltageIncrement": 1, "neutralStep": 0}
    parts = transformer("a", "b"), cim("RatioTapChanger", "tap", step=0, **values)
    moved = read(*parts, cim("RatioTapChanger", "#tap", step=4))
    stored = [
        cim("SvVoltage", f"v{k}", TopologicalNode=f"#{k}", v=100 * abs(v), angle=np.angle(v, True))
        for k, v in zip("ab", solved(moved).voltage, strict=True)
    ]
    stored.append(cim("SvTapStep", "sv", TapChanger="#tap", position=4))
    assert read(*parts, *stored).source.tap[1] == 1
    control = cim("RatioTapChanger", "#tap", controlEnabled="true")
    assert read(*parts, *stored, control).source.tap[1] == pytest.approx(1.04)


@pytest.mark.parametrize("end", ["m1", "m2"])
def test_a_line_that_is_open_at_one_end_still_charges(read, end):
    network = read(cim("ACLineSegment", "m", "a", "b", r=0, x=10, bch=0.002), opened(end))
    assert network.idle_branches == ("m",)
    assert network.buses.shunt[int(end == "m1")] == pytest.approx(0.1j + 1 / (0.1j + 1 / 0.1j))


def test_a_transformer_with_three_windings_is_lost_whole_and_may_have_one_open(read):
    assert tripped(read(transformer("a", "b", "c")), ["t"]).branches.ids == ("l",)
    assert read(transformer("a", "b", "c"), opened("t3")).branches.ids == ("l", "t:1", "t:2")


def test_a_rated_switch_is_a_branch_and_another_merges_its_nodes(read):
    parts = cim("Breaker", "s", "b", "c"), cim("EnergyConsumer", "more", "c", p=5, q=0)
    assert read(*parts).merged_buses == {"c": 1}
    rated = read(*parts, limit("ApparentPowerLimit", "x", "patl", "s", value=30)).branches
    assert (rated.ids, rated.rating_from[1]) == (("l", "s"), 0.3)


def test_a_rating_that_no_flow_is_known_for_is_named(read):
    notes = read(
        cim("Breaker", "s", "b", "b"), limit("CurrentLimit", "x", "patl", "s", value=9)
    ).notes
    assert any("ratings of s are not used" in note for note in notes)


def test_a_switch_that_the_ssh_profile_opens_splits_its_node(read):
    places = {"l2": "x", "load1": "x", "s1": "x", "s2": "y", "m2": "y"}
    parts = [
        cim("Breaker", "s", "b", "b"),
        cim("ACLineSegment", "m", "a", "b", r=1, x=10),
        *(cim("ConnectivityNode", node, TopologicalNode="#b") for node in "xy"),
        *(cim("Terminal", f"#{k}", ConnectivityNode=f"#{node}") for k, node in places.items()),
    ]
    assert read(*parts).buses.ids == ("a", "b")
    assert read(*parts, cim("Breaker", "#s", open="true")).branches.to_bus.tolist() == [1, 2]


def test_machines_share_their_units_range_and_a_condenser_has_none(read):
    second = cim("SynchronousMachine", "h", "a", p=-10, q=0, ratedS=50, GeneratingUnit="#plant")
    units = read(second).generators
    assert [*units.p_min, *units.p_max] == pytest.approx([0.15, 0.05, 1.5, 0.5])
    units = read(
        second, cim("SynchronousMachine", "#h", p=0, operatingMode="#K.condenser")
    ).generators
    assert [*units.p_min, *units.p_max] == pytest.approx([0.2, 0, 1.5, 0])


def test_a_limit_at_a_machines_terminal_holds(read):
    network = read(
        limit("ActivePowerLimit", "x", "patl", "g1", value=80),
        limit("ApparentPowerLimit", "y", "patl", "g", value=100),
    )
    assert network.generators.p_max[0] == 0.8
    (curve,) = network.capabilities
    assert np.interp(0.8, curve.p, curve.q_max) == pytest.approx(0.598, abs=0.002)


def test_an_equivalent_that_regulates_is_a_generator_with_its_limits(read):
    values = {"p": 60, "q": 15, "minP": -100, "maxP": 100, "minQ": -50, "maxQ": 50}
    control = {"regulationCapability": "true", "regulationStatus": "true", "regulationTarget": 99}
    units = read(cim("EquivalentInjection", "e", "b", **values, **control)).generators
    found = units.p_set[1], units.p_min[1], units.p_max[1], units.q_max[1], units.v_set[1]
    assert found == pytest.approx((-0.6, -1, 1, 0.5, 0.99))
    assert read(cim("EquivalentInjection", "e", "b", **values)).load[1] == pytest.approx(
        1.1 + 0.25j
    )


def test_motors_are_loads_and_a_load_may_depend_on_the_voltage(read):
    network = read(
        cim("AsynchronousMachine", "m", "b", p=10, q=5),
        cim("LoadResponseCharacteristic", "r", exponentModel="true", pVoltageExponent=1, qVoltageExponent=2),
        cim("EnergyConsumer", "#load", LoadResponse="#r"),
    )  # fmt: skip
    drawn = network.buses.drawn(network.load, np.full(2, 0.9))[1]
    assert drawn == pytest.approx(0.1 + 0.05j + 0.45 + 0.081j)


@pytest.mark.parametrize("slope", [0, 0.05])
def test_an_svc_holds_its_voltage_less_its_slope(read, tmp_path, slope):
    network = read(
        cim("RegulatingControl", "c1", mode="#K.voltage", Terminal="#svc1", targetValue=101),
        cim("StaticVarCompensator", "svc", "b", RegulatingControl="#c1", slope=slope, capacitiveRating=200, inductiveRating=-400),
    )  # fmt: skip
    point = solved(network)
    current = point.q[network.generators.bus[1]] / 1.01
    assert magnitudes(network)[1] == pytest.approx(1.01 - slope * current)
    assert network.generators.q_max[1] == pytest.approx(1.01**2 / (2 + slope))
    keys = {"target.dispatch": "case", "time.steps": 1}
    result = gridsteer.run(scenario_for_case(tmp_path / "model.zip", keys))
    assert (result.steps.status == "certified").all()


def test_a_dc_link_has_its_losses_and_trips_with_its_converters(read):
    joints = [("v", "x"), ("w", "y"), ("v", "earth"), ("other", "earth"), ("ground", "earth")]
    network = read(
        cim("VsConverter", "v", "a", pPccControl="#K.pPcc", targetPpcc=20, qPccControl="#K.reactivePcc", targetQpcc=3),
        cim("VsConverter", "w", "b", pPccControl="#K.udc", targetUdc=100, idleLoss=0.5, qPccControl="#K.voltagePcc", targetUpcc=101),
        cim("DCLineSegment", "dc", resistance=5),
        cim("DCGround", "ground"),
        cim("VsConverter", "other", "a"),
        *(cim("ACDCConverterDCTerminal", f"{k}-{node}", DCConductingEquipment=f"#{k}", DCNode=f"#{node}") for k, node in joints),
        *(cim("DCTerminal", f"dc-{node}", DCConductingEquipment="#dc", DCNode=f"#{node}") for node in "xy"),
    )  # fmt: skip
    current = (np.sqrt(100**2 + 4 * 5 * 20) - 100) / 10
    assert network.buses.transfer == pytest.approx([-0.2 - 0.03j, current - 0.005])
    assert magnitudes(network)[1] == pytest.approx(1.01)
    assert tripped(network, ["dcline:dc"]).generators.ids == ("g",)


@pytest.mark.parametrize("kind", ["StaticVarCompensator", "VsConverter", "Novelty", "ConformLoad"])
def test_what_is_out_of_service_never_stops_a_model(read, kind):
    for out in (cim("Equipment", "#x", inService="false"), opened("x1")):
        assert magnitudes(read(cim(kind, "x", "b"), out)) == pytest.approx(magnitudes(read()))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (cim("Novelty", "x", "b"), "Novelty x is equipment that cannot be modelled"),
        (cim("ConformLoad", "x", "b"), "ConformLoad x has no power. Is its SSH"),
        (cim("ConformLoad", "x", "z", p=1), "TopologicalNode z, which is not in the model"),
        (cim("ACLineSegment", "#l", x="1,5"), 'l has x = "1,5", which is not a finite number'),
        ("".join(cim("EnergyConsumer", "#load", p=p) for p in (1, 2)), "two values of p"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, more, words):
    with pytest.raises(InputError, match=f"model.zip: .*{words}"):
        read(more)


def test_a_machine_holds_the_bus_that_its_control_names(read):
    network = read(cim("RegulatingControl", "#avr", Terminal="#l2"))
    assert [network.buses.ids[row] for row in network.held_buses] == ["b"]


def test_an_entity_is_never_expanded(tmp_path):
    content = b'<!DOCTYPE r [<!ENTITY a "aaaa">]>' + profile("&a;")
    with pytest.raises(InputError, match="DOCTYPE"):
        load_case(saved(tmp_path, packed({"EQ.xml": content}), "model.zip"))
