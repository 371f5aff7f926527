"""The energy of the stores that an earlier release steered without keeping count of it."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridsteer.audits.record import recorded_steps
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.storage import energy_after
from gridsteer.records.snapshot import by_generator
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import named


def overdrawn_stores(folder: Path, scenario: Scenario) -> Iterator[str]:
    """The first step that is recorded as within its limits while a store is outside its own."""
    network, storage = scenario.network, scenario.network.storage
    energy = storage.e_start
    for step, following in pairwise(recorded_steps(folder)):
        outputs = (by_generator(each.state.generators) for each in (step.last, following.first))
        before, after = (
            np.array([given.get(unit, (0.0,))[0] for unit in network.generators.ids])
            / network.base_mva
            for given in outputs
        )
        energy = energy_after(network, energy, before, after, scenario.step_s)
        for over, verb in ((storage.e_min - energy, "given"), (energy - storage.e_max, "taken")):
            if over[k := over.argmax()] > VIOLATION and step.result and not step.result.violated:
                yield (
                    f"step {step.last.step} is recorded as inside its limits, but by its end "
                    f"{named('generator', storage.ids[k])} has {verb} "
                    f"{over[k] * network.base_mva:.3g} MWh more than its energy allows"
                )
                return
