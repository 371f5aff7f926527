"""The most that any one outage would cut off, over a run or a plan."""

from dataclasses import dataclass

from gridsteer.grid.security import cut_off_power


@dataclass
class CutOffs:
    """Its fields are keys of a summary."""

    cut_off_load_mw: float = 0.0
    cut_off_load_by: str = ""
    cut_off_generation_mw: float = 0.0
    cut_off_generation_by: str = ""

    def add(self, outage: str, load_mw: float | None, generation_mw: float | None) -> None:
        if load_mw and load_mw > self.cut_off_load_mw:
            self.cut_off_load_mw, self.cut_off_load_by = load_mw, outage
        if generation_mw and generation_mw > self.cut_off_generation_mw:
            self.cut_off_generation_mw, self.cut_off_generation_by = generation_mw, outage

    def __str__(self) -> str:
        parts = (
            (cut_off_power(self.cut_off_load_mw, 0), self.cut_off_load_by),
            (cut_off_power(0, self.cut_off_generation_mw), self.cut_off_generation_by),
        )
        most = ", and ".join(f"{power}, by {outage}" for power, outage in parts if power)
        return most and f"The most that one outage would cut off is {most}."
