"""What a proof assumes of the grid and the meters: whether it held, and what to say of it."""

from collections.abc import Iterator

from gridsteer.grid.network import Network
from gridsteer.scenarios.error_settings import bounds_in_words, errors_to
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.log import Log
from gridsteer.sim.plant.true_grid import TrueGrid
from gridsteer.text import named, sentence
from gridsteer.wire.messages import ErrorBounds, Move
from gridsteer.wire.records import Faults, StepResult

_ROUNDING_PERCENT = 1e-4  # a case's file holds few digits


def errors_in_words(scenario: Scenario) -> str:
    bounds = bounds_in_words(errors_to(scenario.errors, scenario.network.base_mva))
    return bounds and sentence(f"proofs hold for {bounds}")


def true_case_notes(truth: TrueGrid | None) -> Iterator[str]:
    if truth and truth.other:
        excess = _beyond(truth, truth.case, ErrorBounds())
        yield (
            f"The simulator takes its branches and shunts from {truth.other.name} (plant.case), "
            "and all else from grid.case. " + (excess or "That is within [model].")
        )


def beyond_errors(
    truth: TrueGrid | None, network: Network, faults: Faults, move: Move | StepResult
) -> str | None:
    """A fault that the move names among its suspects is one that its proof allows for."""
    suspects = {(each.element, str(each.id)) for each in move.suspects or ()}
    found = [
        sentence(f"{meter.label} was broken")
        for meter in faults.broken_meters
        if (meter.element, str(meter.id)) not in suspects
    ]
    found += [
        sentence(f"{named('branch', branch)} was open, and the agent was not told")
        for branch in faults.unreported
        if ("branch", str(branch)) not in suspects
    ]
    if truth and truth.other:
        found.append(_beyond(truth, network, move.error_bounds or ErrorBounds()))
    return " ".join(filter(None, found)) or None


def _beyond(truth: TrueGrid, network: Network, allowed: ErrorBounds) -> str:
    """Of `plant.case`, against the scenario's bounds or these, whichever are wider."""
    off, found = truth.distance(network.closed), []
    for key, what, size, bounds in (
        ("impedance", "An impedance", off.impedance, allowed.impedance_percent),
        ("share", "A share of balancing", off.share, allowed.share_percent),
    ):
        bound = max(100 * getattr(truth.errors, key), bounds)
        if size == float("inf"):
            found.append("A ratio, a shift or a zero of the case differs, which no bound covers.")
        elif 100 * size > bound + _ROUNDING_PERCENT:
            found.append(f"{what} is {100 * size:.3g}% off, beyond the bound of {bound:.3g}%.")
    return " ".join(found)


class DoubtNotes:
    """Tells the event log of each change in what the moves distrust, or take on trust."""

    def __init__(self, log: Log) -> None:
        self._log, self._suspects, self._trusted = log, set[tuple[str, str]](), set[str]()

    def add(self, move: Move) -> None:
        suspects = {(each.element, str(each.id)): each.text for each in move.suspects or ()}
        if new := [text for key, text in suspects.items() if key not in self._suspects]:
            self._log.note("alarm", "suspect", " ".join(map(sentence, new)))
        elif self._suspects and not suspects:
            self._log.note("info", "suspects_cleared", "No meter or branch is suspect any more.")
        self._suspects = self._suspects | suspects.keys() if suspects else set()
        if move.on_trust and move.on_trust not in self._trusted:
            self._trusted.add(move.on_trust)
            self._log.note("warning", "on_trust", sentence(move.on_trust))
