"""How the steps of a run went, counted."""

from collections import Counter

from gridsteer.wire.records import StepResult


class StepCounts:
    """`of` counts the steps of each status and origin, and of each mark that `add` names."""

    def __init__(self) -> None:
        self.of: Counter[str] = Counter()
        self.last_of: dict[str, int] = {}  # the last such step
        self.worst: StepResult | None = None
        self.decide_ms = 0.0
        self.shield_max: tuple[float, float] | None = None  # in MW and p.u.

    def add(self, result: StepResult) -> None:
        marks = {
            "steps": True,
            result.status: True,
            result.origin: True,
            "violating": result.violated,
            "broken": result.violated and result.is_promised,
            "broken outage": result.broken_outages,
            "secure": result.secure,
            "insecure": result.secure is False,
            "outside": not result.load_in_set,
            "apart": result.out_of_lockstep,
            "stuck": result.stuck,
            "shielded": result.shield and result.shield.stepped_in,
        }
        for mark in filter(marks.get, marks):
            self.of[mark] += 1
            self.last_of[mark] = result.step
        self.decide_ms += result.decide_ms
        if shield := result.shield:
            p_mw, v_pu = self.shield_max or (0.0, 0.0)
            self.shield_max = max(p_mw, shield.p_mw), max(v_pu, shield.v_pu)
        worst = self.worst.worst_excess_pu if self.worst else None
        if result.worst_excess_pu is not None and (worst is None or result.worst_excess_pu > worst):
            self.worst = result
