"""The three answers at the top of the page: is it safe, where is it going, what is in the way."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal

from gridsteer.console.devices import drawn_branches
from gridsteer.console.run_view import RunView, ShownMove
from gridsteer.records.arrival import gap_to
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.wording import relative_cost
from gridsteer.text import counted, listed, named, sentence
from gridsteer.wire.messages import LimitId, Move
from gridsteer.wire.records import Header, LimitReading

_GOALS = {
    "opf": "the cheapest dispatch",
    "least-generation": "least generation",
    "schedule": "the scheduled dispatch",
}
_KINDS = {
    "flow": "Flow on",
    "v_max": "High voltage at",
    "v_min": "Low voltage at",
    "p_max": "Full output of",
    "p_min": "Least output of",
    "q_max": "Reactive power at",
    "q_min": "Reactive power at",
    "angle_max": "Angle across",
    "angle_min": "Angle across",
    "p_ramp": "Ramp rate of",
    "v_ramp": "Voltage ramp at",
}
_FAILURES = {
    "diverged": "Power flow lost",
    "islanded": "The grid has split",
    "failed": "The run failed",
}


@dataclass(frozen=True)
class Headline:
    tone: Literal["good", "warn", "bad", "plain"]
    headline: str
    detail: str = ""
    limit: str = ""  # its name
    limit_id: dict[str, object] | None = None  # for the diagram to point at


def safety(view: RunView, now: Snapshot) -> Headline:
    if view.end and view.end.cause in _FAILURES:
        return Headline("bad", _FAILURES[view.end.cause], sentence(view.end.reason))
    reading, last = now.reading, view.last_result
    if reading.violated_limits:
        count = counted(reading.violated_limits, "limit")
        cause = f" Step {view.upset.step}: {view.upset.text}" if view.upset else ""
        return Headline("bad", f"Not safe: {count} violated", sentence(_worst(now).text) + cause)
    if dark := now.state.out_of_service and now.state.out_of_service.buses:
        lost = (
            f"{reading.lost_load_mw or 0:,.4g} MW of load is lost"
            if reading.lost_load_mw
            else "No load is lost"
        )
        detail = f"No supply at {listed('bus', dark, 4)}. The rest is inside all limits."
        return Headline("bad" if reading.lost_load_mw else "warn", lost, detail)
    if last and last.violated:
        detail = f"During step {last.step}, {last.worst_limit} was exceeded."
        return Headline("warn", "Back inside all limits", detail)
    is_insecure = view.offer is not None and view.offer.move.secure is False
    if view.offer is None or (view.end and not is_insecure):
        return Headline("plain", "Inside all limits", "" if view.end else "No move is proven yet.")
    move = view.offer.move
    what = "Holding is" if view.offer.source in ("hold", "held") else "The next move is"
    if not view.offer.is_next:
        what = "The last step was"
    if move.status == "certified" and view.header.security and not move.secure:
        worst = move.outages[0].text if move.outages else "Its outages were not judged."
        return Headline("warn", "Inside limits, not secure", worst)
    if move.status == "certified":
        also = ", and to survive every listed outage" * bool(move.secure)
        return Headline(
            "good", "Safe: inside all limits", f"{what} proven to keep every limit{also}."
        )
    if move.status == "partial":
        detail = f"{what} proven for {int(100 * move.covers)}% of the expected load change."
        return Headline("warn", "Inside limits, thin margin", detail)
    return Headline("warn", "Inside limits, not proven", f"{what} not proven to keep them.")


def course(view: RunView, now: Snapshot) -> Headline:
    reading, state = now.reading, now.state
    if view.end:
        return Headline("plain", "The run has ended", f"After {counted(view.end.steps, 'step')}.")
    if view.control and view.control.hold:
        return Headline("warn", "Nowhere: on hold", "Outputs stay where they are until you resume.")
    if view.offer and view.offer.move.status == "recovering":
        return Headline("warn", "Steering back to safety", _recovery(view.offer))
    if view.offer and view.offer.move.shortfall:
        return Headline("warn", "Toward a shortfall", view.offer.move.shortfall.text)
    if view.offer and (way := view.offer.move.way_to_security):
        return Headline("warn", "To a secure dispatch", way)
    if state.target is None:
        if view.arrival.holds_in(now):
            return Headline("plain", "At the lowest safe cost", "Following the load.")
        return Headline("plain", "To a lower cost", "Each move lowers the cost as far as is safe.")
    if state.target_is_power_only:
        detail = (
            f"Outputs are {now.totals.distance_mw or 0:,.0f} MW from it in all, losses included."
        )
        verb = "Following" if view.arrival.holds_in(now) else "To"
        return Headline("plain", f"{verb} the schedule", detail)
    goal = _GOALS.get(reading.goal, "the target dispatch")
    if gap_to(state.target, reading.setpoints, now.shares).closed:
        return Headline("plain", f"At {goal}", "Following the load.")
    if view.arrival.holds_in(now):
        return Headline("plain", f"At {goal}", "As near as the safety margins allow.")
    to_go = now.totals.distance_mw or 0.0
    detail = f"{to_go:,.{0 if to_go >= 10 else 1}f} MW of output still to change"
    if gap := relative_cost(reading.cost_per_h, reading.target_cost_per_h):
        detail += f"; cost {gap} the target's"
    return Headline("plain", f"To {goal}", f"{detail}.")


def obstacle(view: RunView, now: Snapshot) -> Headline:
    def about(
        name: str, limit: LimitId | None, tone: Literal["bad", "plain"], detail: str
    ) -> Headline:
        words = _in_plain_words(view.header, name, limit)
        return Headline(tone, words, detail, name, limit.model_dump() if limit else None)

    tightest = now.reading.tightest
    if now.reading.violated_limits:
        worst = _worst(now)
        detail = f"It is exceeded by {worst.excess:.3g} {worst.unit}."
        return about(worst.limit, worst.id, "bad", detail)
    move = view.offer.move if view.offer and not view.end else None
    if move and move.binding:
        first, *others = by_interest(move)
        more = f", with {counted(len(others), 'other limit')}" if others else ""
        lost = (each for each in move.outages or () if first[1] and each.outage == first[1].outage)
        case = next((f" if {named(each.element, each.id)} trips" for each in lost), "")
        subject = f"Its emergency limit{case}" if first[1] and first[1].outage else "It"
        return about(*first, "plain", f"{subject} cuts the move short{more}.")
    if move and move.status != "certified" and move.reason:
        return Headline("warn", "No full proof", sentence(move.reason))
    detail = f"Closest is {tightest[0].limit}, at {tightest[0].loading:.1%}." if tightest else ""
    return Headline("plain", "Nothing", detail)


def by_interest(move: Move) -> list[tuple[str, LimitId | None]]:
    """What cut it short. Some generator is always at the end of its range: seldom the news."""
    binding = zip_longest(move.binding, (move.binding_ids or [])[: len(move.binding)])
    return sorted(
        binding, key=lambda pair: pair[1] is not None and pair[1].kind in ("p_max", "p_min")
    )


def _worst(now: Snapshot) -> LimitReading:
    return max(now.reading.tightest, key=lambda limit: limit.excess_pu)


def _recovery(offer: ShownMove) -> str:
    if not offer.is_next:
        return "Recovery comes before the target."
    left = sum(bound.at_end > 0 for bound in offer.move.excesses)
    if left:
        return f"After this move, {counted(left, 'limit')} may still be violated."
    return "This move ends inside every limit."


def _in_plain_words(header: Header, name: str, limit: LimitId | None) -> str:
    if limit is None or limit.kind not in _KINDS:
        return name
    branches, ends = drawn_branches(header), ""
    if limit.element == "branch" and limit.id in branches.branch:
        row = branches.branch.index(limit.id)
        ends = f" ({branches.from_bus[row]}-{branches.to_bus[row]})"
    return f"{_KINDS[limit.kind]} {named(limit.element, limit.id)}{ends}"
