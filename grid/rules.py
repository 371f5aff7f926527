"""How a plant behaves within a step. A proof is for one such plant, and says which."""

from dataclasses import dataclass

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.limits import Kind, Limits


@dataclass(frozen=True)
class PlantRules:
    any_order: bool = False  # each setpoint leaves the one in force in its own time, or never
    q_limiters: bool = False  # a bus at a reactive limit lets its voltage go
    p_limiters: bool = False  # a unit stops at a power limit, and the others make up its share
    output_ramps: bool = False  # ramps bound the change of output, balancing included

    @property
    def has_limiters(self) -> bool:
        return self.q_limiters or self.p_limiters

    def guarded(self, limits: Limits) -> BoolArray:
        """The limits that have a limiter."""
        power, reactive = (Kind.P_MAX, Kind.P_MIN), (Kind.Q_MAX, Kind.Q_MIN)
        return limits.of_kinds(*power * self.p_limiters, *reactive * self.q_limiters)

    def describe(self) -> str:
        """One line for people."""
        kinds = [kind for kind, has in (("P", self.p_limiters), ("Q", self.q_limiters)) if has]
        parts = (
            "setpoints arrive in any order" if self.any_order else "all setpoints move together",
            f"units stop at their {' and '.join(kinds)} limits"
            if kinds
            else "no unit has a limiter",
            f"ramps bound {'outputs' if self.output_ramps else 'setpoints'}",
        )
        name = {IDEAL: "an ideal plant:", REAL: "a real plant:"}.get(self, "a plant where")
        return f"Proofs are for {name} {parts[0]}, {parts[1]}, and {parts[2]}."


IDEAL, REAL = PlantRules(), PlantRules(True, True, True, True)
