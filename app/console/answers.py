"""The three answers at the top of the page: is it safe, where is it going, what is in the way."""

from dataclasses import dataclass
from typing import Literal

from gridsteer.console.board import Board, Offer
from gridsteer.records.arrival import balancing_shares, gap_to
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.tables import by_generator
from gridsteer.records.wording import relative_cost
from gridsteer.text import counted, sentence
from gridsteer.wire.records import LimitReading

_GOALS = {
    "opf": "the cheapest dispatch",
    "least-generation": "least generation",
    "schedule": "the scheduled dispatch",
}
_KINDS = {
    "rating": "Flow on",
    "Vmax": "High voltage at",
    "Vmin": "Low voltage at",
    "Pmax": "Full output of",
    "Pmin": "Least output of",
    "Qmax": "Reactive power at",
    "Qmin": "Reactive power at",
    "angle max": "Angle across",
    "angle min": "Angle across",
    "ramp": "Ramp rate of",
}
_FAILURES = {
    "diverged": "Power flow lost",
    "islanded": "The grid has split",
    "failed": "The run failed",
}


@dataclass(frozen=True)
class Answer:
    tone: Literal["good", "warn", "bad", "plain"]
    headline: str
    detail: str = ""
    limit: str = ""  # for the diagram to point at


def safety(board: Board, now: Snapshot) -> Answer:
    if board.end and board.end.cause in _FAILURES:
        return Answer("bad", _FAILURES[board.end.cause], sentence(board.end.reason))
    reading, last = now.reading, board.last_result
    if reading.violated_limits:
        count = counted(reading.violated_limits, "limit")
        return Answer("bad", f"Not safe: {count} violated", sentence(_worst(now).text))
    if last and last.violated:
        detail = f"During step {last.step}, {last.worst_limit} was exceeded."
        return Answer("warn", "Back inside all limits", detail)
    if board.end or board.offer is None:
        return Answer("plain", "Inside all limits", "" if board.end else "No move is proven yet.")
    move = board.offer.move
    what = "Holding is" if board.offer.source in ("hold", "held") else "The next move is"
    if not board.offer.is_next:
        what = "The last step was"
    if move.status == "certified":
        return Answer("good", "Safe: inside all limits", f"{what} proven to keep every limit.")
    if move.status == "partial":
        detail = f"{what} proven for {int(100 * move.covers)}% of the expected load change."
        return Answer("warn", "Inside limits, thin margin", detail)
    return Answer("warn", "Inside limits, not proven", f"{what} not proven to keep them.")


def course(board: Board, now: Snapshot) -> Answer:
    reading, state = now.reading, now.state
    if board.end:
        return Answer("plain", "The run has ended", f"After {counted(board.end.steps, 'step')}.")
    if board.control and board.control.hold:
        return Answer("warn", "Nowhere: on hold", "Outputs stay where they are until you resume.")
    if board.offer and board.offer.move.status == "recovering":
        return Answer("warn", "Steering back to safety", _recovery(board.offer))
    if state.target is None:
        if board.arrival.holds_in(now):
            return Answer("plain", "At the lowest safe cost", "Following the load.")
        return Answer("plain", "To a lower cost", "Each move lowers the cost as far as is safe.")
    goal = _GOALS.get(reading.goal, "the target dispatch")
    table = board.header.generators
    shares = balancing_shares(state, dict(zip(table.gen, table.share, strict=True)))
    if gap_to(state.target, reading.setpoints, shares).closed:
        return Answer("plain", f"At {goal}", "Following the load.")
    if board.arrival.holds_in(now):
        return Answer("plain", f"At {goal}", "As near as the safety margins allow.")
    outputs, targets = by_generator(state.generators), by_generator(state.target)
    to_go = sum(abs(targets[gen][0] - outputs[gen][0]) for gen in outputs.keys() & targets.keys())
    detail = f"{to_go:,.{0 if to_go >= 10 else 1}f} MW of output still to change"
    if gap := relative_cost(reading.cost_per_h, reading.target_cost_per_h):
        detail += f"; cost {gap} the target's"
    return Answer("plain", f"To {goal}", f"{detail}.")


def obstacle(board: Board, now: Snapshot) -> Answer:
    tightest = now.reading.tightest
    if now.reading.violated_limits:
        worst = _worst(now)
        detail = f"It is exceeded by {worst.excess:.3g} {worst.unit}."
        return Answer("bad", _in_plain_words(worst.limit), detail, worst.limit)
    move = board.offer.move if board.offer and not board.end else None
    if move and move.binding:
        first, *others = by_interest(move.binding)
        more = f", with {counted(len(others), 'other limit')}" if others else ""
        return Answer("plain", _in_plain_words(first), f"It cuts the move short{more}.", first)
    if move and move.status != "certified" and move.reason:
        return Answer("warn", "No full proof", sentence(move.reason))
    detail = f"Closest is {tightest[0].limit}, at {tightest[0].loading:.1%}." if tightest else ""
    return Answer("plain", "Nothing", detail)


def by_interest(limits: list[str]) -> list[str]:
    """Some generator is always at the end of its range, and that is seldom the news."""
    return sorted(limits, key=lambda name: name.endswith(("Pmax", "Pmin")))


def _worst(now: Snapshot) -> LimitReading:
    return max(now.reading.tightest, key=lambda limit: limit.excess_pu)


def _recovery(offer: Offer) -> str:
    if not offer.is_next:
        return "Recovery comes before the target."
    left = sum(bound.at_end > 0 for bound in offer.move.excesses)
    if left:
        return f"After this move, {counted(left, 'limit')} may still be violated."
    return "This move ends inside every limit."


def _in_plain_words(limit: str) -> str:
    for kind, words in _KINDS.items():
        if limit.endswith(f" {kind}"):
            return f"{words} {limit.removesuffix(kind).strip()}"
    return limit
