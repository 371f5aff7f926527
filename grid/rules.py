"""How a plant behaves within a step. A proof is for one such plant, and says which."""

from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.limits import Kind, Limits


@dataclass(frozen=True)
class PlantRules:
    any_order: bool = False  # each output leaves its measured value in its own time, or never
    q_limiters: bool = False  # a bus at a reactive limit lets its voltage go
    p_limiters: bool = False  # a unit stops at a power limit, and the others make up its share
    output_ramps: bool = False  # ramps bound the change of output, balancing included

    @property
    def has_limiters(self) -> bool:
        return self.q_limiters or self.p_limiters

    def guarded(self, limits: Limits) -> BoolArray:
        """The limits that have a limiter."""
        found, block = np.zeros(len(limits), dtype=bool), limits.block
        found[block[Kind.P_MAX].start : block[Kind.P_MIN].stop] = self.p_limiters
        found[block[Kind.Q_MAX].start : block[Kind.Q_MIN].stop] = self.q_limiters
        return found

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
