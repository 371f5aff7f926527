"""What a transformer end's tap changers do at their present steps.

The formulas are those of ENTSO-E's "Phase Shift Transformers Modelling".
"""

from cmath import phase, rect
from math import atan, radians, sin, tan
from typing import NamedTuple

from gridsteer.grid.readers.exchange.cgmes.objects import Item

_CHANGERS = (
    "RatioTapChanger", "PhaseTapChangerLinear", "PhaseTapChangerSymmetrical",
    "PhaseTapChangerAsymmetrical", "PhaseTapChangerTabular",
)  # fmt: skip


class Tap(NamedTuple):
    """Factors: on the end's rated voltage, and on the transformer's r, x, g and b."""

    turns: complex = 1
    r: float = 1
    x: float = 1
    g: float = 1
    b: float = 1

    def times(self, other: "Tap") -> "Tap":
        factors = (own * theirs for own, theirs in zip(self[1:], other[1:], strict=True))
        return Tap(self.turns * other.turns, *factors)


def tap_of(end: Item, reactance: float) -> Tap:
    """`reactance` is what a phase shifter's xMin and xMax replace, in ohms."""
    total = Tap()
    for changer in end.having("TransformerEnd", *_CHANGERS):
        if not (tap := _at_present_step(changer, reactance)).turns:
            raise changer.refusal("has a ratio of 0 at its present step")
        total = total.times(tap)
    return total


def is_regulating(end: Item) -> bool:
    return any(
        changer.flag("controlEnabled", False) and control.flag("enabled", True)
        for changer in end.having("TransformerEnd", *_CHANGERS)
        if (control := changer.link("TapChangerControl"))
    )


def _at_present_step(changer: Item, reactance: float) -> Tap:
    solved = [each.number("position") for each in changer.having("TapChanger", "SvTapStep")]
    step = changer.number("step", solved[0] if solved else changer.number("normalStep", 0))
    for kind in ("RatioTapChangerTable", "PhaseTapChangerTable"):
        if table := changer.link(kind):
            return _from_table(changer, table.having(kind, f"{kind}Point"), step)
    turns = _turns(changer, step)
    if changer.kind == "RatioTapChanger" or not reactance:
        return Tap(turns)
    least, most = changer.number("xMin", 0) or reactance, changer.number("xMax", 0)
    widest = max(
        (phase(_turns(changer, changer.number(end))) for end in ("highStep", "lowStep")), key=abs
    )
    if most < least or not (whole := _travel(changer, widest)):
        return Tap(turns)
    present = least + (most - least) * (_travel(changer, phase(turns)) / whole) ** 2
    return Tap(turns, x=present / reactance)


def _from_table(changer: Item, points: list[Item], step: float) -> Tap:
    for point in points:
        if point.number("step") == round(step):
            turns = rect(point.number("ratio", 1), radians(point.number("angle", 0)))
            return Tap(turns, *(1 + point.number(name, 0) / 100 for name in "rxgb"))
    raise changer.refusal(f"is at step {step:g}, which is not in its table")


def _turns(changer: Item, step: float) -> complex:
    steps = step - changer.number("neutralStep")
    match changer.kind:
        case "RatioTapChanger":
            return 1 + steps * changer.number("stepVoltageIncrement") / 100
        case "PhaseTapChangerLinear":
            return rect(1, radians(steps * changer.number("stepPhaseShiftIncrement")))
        case "PhaseTapChangerSymmetrical":
            return rect(1, 2 * atan(steps * changer.number("voltageStepIncrement") / 200))
    boost = steps * changer.number("voltageStepIncrement") / 100
    return 1 + rect(boost, radians(changer.number("windingConnectionAngle")))


def _travel(changer: Item, angle: float) -> float:
    """The reactance rises with the square of this."""
    if changer.kind != "PhaseTapChangerAsymmetrical":
        return sin(angle / 2)
    winding = rect(1, radians(changer.number("windingConnectionAngle")))
    return tan(angle) and tan(angle) / (winding.imag - tan(angle) * winding.real)
