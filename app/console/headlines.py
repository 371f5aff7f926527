"""The three answers at the top of the page: is it safe, where is it going, what is in the way."""

from dataclasses import dataclass
from typing import Literal

from gridsteer.console.run_view import RunView, ShownMove
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.wording import conclusion, relative_cost
from gridsteer.text import counted, listed, sentence
from gridsteer.wire.messages import most_urgent
from gridsteer.wire.records import End

_GOALS = {
    "opf": "the cheapest dispatch",
    "least-generation": "least generation",
    "schedule": "the scheduled dispatch",
}


@dataclass(frozen=True)
class Headline:
    tone: Literal["good", "warn", "bad", "plain"]
    headline: str
    detail: str = ""
    limit: str = ""  # its name
    limit_id: dict[str, object] | None = None  # for the diagram to point at


def safety(view: RunView, now: Snapshot) -> Headline:
    account, reading, last = view.account, now.reading, view.account.last
    if account.end:
        return _verdict(view, account.end)
    lost = account.alarms.supply.standing
    if alarm := account.alarms.violations.standing:
        count = counted(reading.violated_limits or 1, "limit")
        worst = now.violations[0].text if now.violations else alarm.text
        headline = f"Not safe: {count} violated" + ", load lost" * bool(lost)
        return Headline("bad", headline, " ".join((sentence(worst), *alarm.causes)))
    if now.dark:
        amount = f"{reading.lost_load_mw:,.4g} MW of" if reading.lost_load_mw else "No"
        rest = lost.causes if lost and lost.causes else ["The rest is inside all limits."]
        detail = " ".join((f"No supply at {listed('bus', now.dark, 4)}.", *rest))
        return Headline("bad" if lost else "warn", f"{amount} load is lost", detail)
    if last and last.violated:
        detail = f"During step {last.step}, {last.worst_limit} was exceeded."
        return Headline("warn", "Back inside all limits", detail)
    if view.offer is None:
        return Headline("plain", "Inside all limits", "No move is proven yet.")
    move = view.offer.move
    # What `plant.case` does to a proof shows only in a step's result, and lasts.
    is_void = reading.faults or (
        last and last.beyond_errors and not (now.before and now.before.faults)
    )
    what = "Holding is" if view.offer.source in ("hold", "held") else "The next move is"
    if not view.offer.is_next:
        what = "The last step was"
    if move.suspects:
        proven = "proven all the same" if move.status == "certified" else "not certified"
        detail = f"{sentence(move.suspects[0].text)} {what} {proven}."
        return Headline("warn", "Inside limits, readings at odds", detail)
    if move.status == "certified" and is_void:
        detail = "The grid or a meter is further off than the proof allows for."
        return Headline("warn", "Inside limits, not proven", detail)
    if move.status == "certified" and account.header.security and not move.secure:
        none = (
            "Its outages were not judged."
            if move.outages is None
            else "No outage is left to judge."
        )
        return Headline(
            "warn",
            "Inside limits, not secure",
            most_urgent(move.outages).text if move.outages else none,
        )
    if move.status == "certified":
        also = ", and to survive every listed outage" * bool(move.secure)
        return Headline(
            "good", "Safe: inside all limits", f"{what} proven to keep every limit{also}."
        )
    if move.status == "partial":
        detail = f"{what} proven for {int(100 * move.covers)}% of the expected load change."
        return Headline("warn", "Inside limits, thin margin", detail)
    return Headline("warn", "Inside limits, not proven", f"{what} not proven to keep them.")


def _verdict(view: RunView, end: End) -> Headline:
    """The report's own, unless this console has missed a part of the run."""
    summary = view.account.summary()
    if summary.steps == end.steps:
        found = conclusion(summary, view.compared)
        return Headline(found.tone, found.headline, "\n".join(found.details))
    detail = (
        f"This console saw only {summary.steps:,} of them, {summary.violating_steps:,} with a "
        f"violation. The run's report has its verdict. {sentence(end.reason)}"
    )
    tone: Literal["bad", "warn"] = "bad" if conclusion(summary).tone == "bad" else "warn"
    return Headline(tone, f"The run has ended after {counted(end.steps, 'step')}.", detail.strip())


def course(view: RunView, now: Snapshot) -> Headline:
    account, reading, state = view.account, now.reading, now.state
    if account.end:
        return Headline(
            "plain", "The run has ended", f"After {counted(account.end.steps, 'step')}."
        )
    if account.control and account.control.hold:
        return Headline(
            "warn", "Nowhere: on hold", "Setpoints stay where they are until you resume."
        )
    if view.offer and view.offer.move.status == "recovering":
        return Headline("warn", "Steering back to safety", _recovery(view.offer))
    if view.offer and view.offer.move.shortfall:
        return Headline("warn", "Toward a shortfall", view.offer.move.shortfall.text)
    if view.offer and (way := view.offer.move.way_to_security):
        return Headline("warn", "To a secure dispatch", way)
    standing, to_go = account.standing, now.totals.distance_mw or 0.0
    if standing.gap is None:
        if standing.reached:
            return Headline("plain", "At the lowest safe cost", "Following the load.")
        return Headline("plain", "To a lower cost", "Each move lowers the cost as far as is safe.")
    goal = (
        "the schedule"
        if state.target_is_power_only
        else _GOALS.get(reading.goal, "the target dispatch")
    )
    distance = f"{to_go:,.{0 if to_go >= 10 else 1}f} MW"
    if reading.obstacles and not standing.reached:
        return Headline("warn", f"Short of {goal}", f"Outputs are {distance} from it in all.")
    if state.target_is_power_only:
        detail = f"Outputs are {distance} from it in all, losses included."
        return Headline("plain", f"{'Following' if standing.reached else 'To'} {goal}", detail)
    if reading.obstacles:
        return Headline("warn", f"Near {goal}", f"Outputs are {distance} from it in all.")
    if standing.reached:
        detail = (
            "Following the load." if standing.gap.closed else "As near as the safety margins allow."
        )
        return Headline("plain", f"At {goal}", detail)
    detail = f"{distance} of output still to change"
    if gap := relative_cost(reading.cost_per_h, reading.target_cost_per_h):
        detail += f"; cost {gap} the target's"
    return Headline("plain", f"To {goal}", f"{detail}.")


def obstacle(view: RunView, now: Snapshot) -> Headline:
    account, tightest = view.account, now.reading.tightest
    if found := account.hindrance(view.offer.move if view.offer and not account.end else None):
        at = found.at.model_dump() if found.at else None
        tone: Literal["warn", "plain"] = "plain" if found.kind == "limit" else "warn"
        return Headline("bad" if now.violations else tone, found.title, found.text, found.limit, at)
    detail = f"Closest is {tightest[0].limit}, at {tightest[0].loading:.1%}." if tightest else ""
    return Headline("plain", "Nothing", detail)


def _recovery(offer: ShownMove) -> str:
    if not offer.is_next:
        return "Recovery comes before the target."
    left = sum(bound.at_end > 0 for bound in offer.move.excesses)
    if left:
        return f"After this move, {counted(left, 'limit')} may be violated."
    return "This move ends inside every limit."
