"""A run's summary in plain words, for the terminal, the report and the console."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Literal, NamedTuple

from gridsteer.grid.limits import REACHED_MW, REACHED_PU
from gridsteer.records.alarms import Alarm
from gridsteer.records.bottlenecks import COST_PARTS, CostSplit, RankedBottleneck
from gridsteer.records.cut_offs import CutOffs
from gridsteer.records.summary import Summary
from gridsteer.text import all_named, counted, duration, listed, missed_weather, sentence
from gridsteer.wire.messages import redispatch_needed

WITHOUT_SECURITY = "without-n-1"  # stands for the policy of the run that shows what N-1 costs
_NAMED = 3  # of the limits that remain violated, and of the alarms
LIMITERS = {"p_max": "Pmax", "p_min": "Pmin", "q_max": "Qmax", "q_min": "Qmin"}
CAUSES = {
    "no_solution": "no power flow solution",
    "violates": "beyond an emergency limit",
    "loses_load": "too much load cut off",
    "beyond_proof": "safe, but beyond the proof",
    "not_judged": "not judged",
}
_FAILURES = ("diverged", "islanded", "failed")
_SPELLS = {
    "violation": "Outside the limits",
    "lost_load": "Load was lost",
    "suspect": "The readings were at odds",
}
_STOPS = {
    "diverged": "The power flow diverged",
    "islanded": "A loss of supply ended the run",
    "stopped": "The run was stopped",
    "failed": "The run failed",
    "unfinished": "The record ends",
}


class Conclusion(NamedTuple):
    tone: Literal["good", "warn", "bad"]
    headline: str
    details: list[str]


def conclusion(summary: Summary, compared: Sequence[Summary] = ()) -> Conclusion:
    return Conclusion(_tone(summary), _headline(summary), _details(summary, compared))


def describe(summary: Summary, compared: Sequence[Summary] = ()) -> str:
    _, headline, details = conclusion(summary, compared)
    return "\n".join((headline, *details))


def _tone(summary: Summary) -> Literal["good", "warn", "bad"]:
    is_harmed = summary.is_violated or summary.lost_load or summary.broken_certificates
    if is_harmed or summary.outcome in _FAILURES:
        return "bad"
    is_proven = summary.certified_steps == summary.steps and summary.last_insecure_step is None
    is_proven &= not (summary.steps_beyond_errors or summary.alarms)
    return "good" if summary.outcome == "finished" and is_proven else "warn"


def _headline(summary: Summary) -> str:
    steps, violating = summary.steps, summary.violating_steps
    if summary.outcome in _FAILURES or not steps:
        harm = (
            ("Limits were violated.", summary.is_violated),
            ("Load was lost.", summary.lost_load),
        )
        return " ".join((_stop(summary), *(text for text, is_so in harm if is_so and not steps)))
    also = ", and load was lost." if summary.lost_load else "."
    if violating:
        return f"Limits were violated in {violating:,} of {counted(steps, 'step')}{also}"
    if summary.violating_states:
        return (
            f"Limits were violated, though in none of the {counted(steps, 'finished step')}{also}"
        )
    kept = f"limit was violated in {counted(steps, 'step')} ({_period(summary)})."
    return f"Load was lost, though no {kept}" if summary.lost_load else f"No {kept}"


def _details(summary: Summary, compared: Sequence[Summary]) -> list[str]:
    lines = []
    if summary.broken_certificates:
        broken = broken_promises(summary.broken_certificates, summary.broken_outage_proofs)
        lines.append(
            f"DEFECT: {broken} with the load inside the uncertainty set. "
            "Please report this, with the folder."
        )
    if summary.outcome != "finished":
        stop = "" if _headline(summary).startswith(_stop(summary)) else _stop(summary)
        causes = (_causes(each) for each in summary.alarms if each.kind == "collapse")
        reason = "" if _says_who_stopped(summary) else sentence(summary.reason)
        lines.append(_joined(stop, reason, *causes))
    lines += [_violations(summary), *_alarms(summary, "violation")]
    lines += [_supply(summary), *_alarms(summary, "lost_load"), *_alarms(summary, "suspect")]
    if summary.steps:
        lines += [
            _proofs(summary),
            _joined(summary.plant, summary.errors),
            *_doubts(summary),
            _joined(summary.security, summary.later_security),
            _security(summary),
            _cut_offs(summary),
            _limiters(summary),
            _shield(summary),
            _opf(summary),
            _joined(_arrival(summary), summary.obstacle),
            _market(summary),
            _outages(summary),
            _devices(summary),
            _joined(_cost(summary), _cost_split(summary)),
            _bottlenecks(summary),
        ]
    lines += [_comparison(summary, other) for other in compared]
    return [line for line in lines if line]


def span(alarm: Alarm) -> str:
    if alarm.until_step is None:
        return f"from step {alarm.step} to the end"
    if alarm.until_step == alarm.step:
        return f"in step {alarm.step}"
    return f"from step {alarm.step} to step {alarm.until_step}"


def energy(mwh: float) -> str:
    return f"{mwh:,.1f} MWh" if abs(mwh) >= 1 or abs(mwh) < 5e-4 else f"{mwh:.3f} MWh"


def broken_promises(broken: int, of_outages: int) -> str:
    kinds = (
        (broken - of_outages, "proven step", "violated a limit"),
        (of_outages, "step", "failed an outage that was called proven"),
    )
    return " and ".join(f"{counted(count, noun)} {what}" for count, noun, what in kinds if count)


def price_of_security(summary: Summary, other: Summary) -> str:
    """ "" unless `other` is the same run without N-1, and the two costs can be compared."""
    if other.policy != WITHOUT_SECURITY or other.steps != summary.steps:
        return ""
    gap = relative_cost(summary.cost, other.cost)
    return gap and f"The cost is {gap} that of the same run without N-1, {money(other.cost or 0)}."


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.2f}"


def price(amount: float | None) -> str:
    """Money, or MW, that may be little."""
    return "" if amount is None else f"{amount:.2g}" if 0 < abs(amount) < 0.1 else money(amount)


def why_no_prices(summary: Summary) -> str:
    """ "" if a bottleneck of the run has a price."""
    if any(each.saving is not None for each in summary.bottlenecks or ()):
        return ""
    if summary.bottlenecks == []:
        is_whole = summary.priced_steps == summary.steps
        when = f", in the {counted(summary.priced_steps or 0, 'step')} with prices" * (not is_whole)
        return f"No limit would hold the dispatch back once it had settled{when}."
    if summary.steps and summary.cost is None:
        return "The case has no costs, so no limit has a price. [[generator]] can give it some."
    if summary.bottlenecks:
        return "The moves aimed at a target, not at a lower cost, so no limit has a price."
    return "The moves of this run do not say which limits held them back, so none has a price."


def relative_cost(cost: float | None, other: float | None) -> str:
    """As in "0.42% above", or "" where the two cannot be compared."""
    if cost is None or not other:
        return ""
    if abs(cost / other - 1) < 5e-5:
        return "within 0.01% of"
    return f"{abs(cost / other - 1):.2%} {'above' if cost >= other else 'below'}"


def _says_who_stopped(summary: Summary) -> bool:
    return summary.reason.endswith("stopped the run")


def _stop(summary: Summary) -> str:
    stop = _STOPS.get(summary.outcome, "The run ended")
    stop = summary.reason.capitalize() if _says_who_stopped(summary) else stop
    return f"{stop} after {summary.steps:,} of {counted(summary.planned_steps, 'step')}."


def _worst(summary: Summary) -> str:
    amount = summary.worst_excess or f"{summary.worst_excess_pu or 0:.3g} p.u."
    return f"{summary.worst_limit}, exceeded by {amount} in step {summary.worst_step}"


def _period(summary: Summary) -> str:
    return duration(summary.steps * summary.step_s)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _violations(summary: Summary) -> str:
    remaining = summary.remaining_violations
    parts = [f"The worst was {_worst(summary)}."] if summary.violating_steps else []
    if (stray := summary.worst_state_violation) and stray not in remaining:
        parts.append(sentence(f"between steps, a limit was violated: {stray}"))
    if remaining:
        more = summary.violated_limits - _NAMED
        which = "; ".join(remaining[:_NAMED]) + f"; and {more:,} more" * (more > 0)
        parts.append(sentence(f"at the end the grid was outside its limits: {which}"))
    elif summary.is_violated:
        parts.append("At the end the grid was inside all limits.")
    return _joined(*parts)


def _alarms(summary: Summary, kind: str) -> list[str]:
    """The first few, and the last."""
    own = [each for each in summary.alarms if each.kind == kind]
    lines = [
        _joined(f"{_SPELLS[kind]} {span(each)}.", each.text * (kind == "suspect"), _causes(each))
        for each in own
    ]
    if len(lines) > _NAMED + 1:
        lines[_NAMED - 1 : -1] = [f"The report lists {len(lines) - _NAMED:,} more such spells."]
    return lines


def _causes(alarm: Alarm) -> str:
    if not alarm.causes:
        return ""
    is_first = any(each.startswith(f"Step {alarm.step}:") for each in alarm.causes)
    what = "Cause" if is_first or alarm.kind in ("collapse", "suspect") else "Later cause"
    return f"{what}, {' '.join(alarm.causes).replace('Step', 'step', 1)}"


def _doubts(summary: Summary) -> list[str]:
    lines = (
        (
            "The grid or a meter was beyond the errors that the proofs allow for in {}.",
            summary.steps_beyond_errors,
            summary.beyond_errors,
        ),
        ("The proof rested on trust in {}.", summary.on_trust_steps, summary.on_trust),
        ("One missing meter cost most in {}.", summary.missing_meter_steps, summary.missing_meter),
    )
    return [f"{opening.format(counted(n, 'step'))} {text}" for opening, n, text in lines if n]


def _supply(summary: Summary) -> str:
    dark, served = summary.unsupplied_buses, energy(summary.lost_load_mwh)
    end = "At the end every bus had a supply." if summary.lost_load else ""
    if dark:
        load = f"{summary.lost_load_mw:,.4g} MW of" if summary.lost_load_mw else "no"
        end = f"At the end there was no supply at {listed('bus', dark)}, with {load} load."
    return _joined(f"Load that was not served: {served}." if summary.lost_load_mwh else "", end)


def _outages(summary: Summary) -> str:
    by_unit = summary.outage_mwh_by_unit
    if not by_unit:
        return ""
    which = all_named("generator", sorted(by_unit, key=lambda unit: -by_unit[unit]))
    return f"Lost to outages: {energy(summary.outage_mwh)} that {which} would have given."


def _devices(summary: Summary) -> str:
    steps = (summary.tap_steps, "tap step"), (summary.shunt_steps, "shunt step")
    parts = [sentence(" and ".join(counted(n, noun) for n, noun in steps if n is not None))]
    if summary.end_energy_mwh is not None:
        parts.append(
            f"Stored energy went from {summary.start_energy_mwh:,.4g} to "
            f"{summary.end_energy_mwh:,.4g} MWh."
        )
    return " ".join(filter(None, parts))


def _proofs(summary: Summary) -> str:
    others = {
        "certified for part of the uncertainty set": summary.partial_steps,
        "recovering": summary.recovering_steps,
        "uncertified": summary.uncertified_steps,
    }
    if summary.certified_steps == summary.steps:
        text = "Every step was certified."
    elif summary.uncertified_steps == summary.steps:
        text = "No step was certified."
    else:
        rest = ", ".join(f"{count:,} {name}" for name, count in others.items() if count)
        text = f"Certified: {summary.certified_steps:,} of {summary.steps:,} steps; {rest}."
    outside = summary.steps_outside_set
    asides = (
        (f"{_what_left_the_set(summary)} left the uncertainty set in {{}}.", outside),
        (
            "Setpoints did not move together in {}, which these proofs do not cover; "
            'uncertainty.timing = "any-order" does.',
            summary.steps_out_of_lockstep,
        ),
        ("A generator was stuck in {}.", summary.stuck_steps),
        ("The operator forced the move in {}.", summary.forced_steps),
        ("The answer came too late in {}.", summary.late_steps),
    )
    return " ".join([text, *(aside.format(counted(n, "step")) for aside, n in asides if n)])


def _what_left_the_set(summary: Summary) -> str:
    if not (weather := summary.steps_weather_outside_set):
        return "The load"
    return "The weather" if weather == summary.steps_outside_set else "The load or the weather"


def _security(summary: Summary) -> str:
    last, unproven = summary.last_insecure_step, summary.unproven_outages
    if summary.secure_steps is None or last is None:
        return summary.security and "Every step was secure."
    text = f"Secure: {summary.secure_steps:,} of {counted(summary.steps, 'step')}"
    if not summary.ends_insecure:
        return f"{text}, and all from step {last + 1} on."
    if not unproven:
        return f"{text}. The last had no outage left to judge."
    needed = redispatch_needed(summary.to_secure_mw)
    if not (incurable := summary.incurable_outages):
        text += f". Not proven in the last step: {listed('', unproven, 5)}."
        return _joined(text, summary.worst_outage, needed)
    text += f". Not proven in the last step: {counted(len(unproven), 'outage')}."
    by_cause = (
        f"{listed('', names, 5)} ({words})"
        for cause, words in CAUSES.items()
        if (names := [name for name in incurable if summary.outage_causes.get(name) == cause])
    )
    no_cure = f"No cure was found for {len(incurable):,}: {'; '.join(by_cause)}."
    if not (others := [name for name in unproven if name not in incurable]):
        return _joined(text, no_cure, summary.worst_outage)
    to_cure = f"{len(others):,} may yet be cured: {listed('', others, 5)}."
    return _joined(text, to_cure, summary.worst_outage, needed, no_cure)


def _cut_offs(summary: Summary) -> str:
    return str(CutOffs(*(getattr(summary, each.name) for each in fields(CutOffs))))


def _limiters(summary: Summary) -> str:
    held = [
        f"{all_named('generator', ids)} at {LIMITERS.get(kind, kind)}"
        for kind, ids in summary.at_limiter.items()
    ]
    return f"At a limiter at the end: {'; '.join(held)}." if held else ""


def _shield(summary: Summary) -> str:
    if not summary.shielded_steps:
        return "" if summary.shielded_steps is None else "The shield never had to step in."
    return (
        f"The shield stepped in at {summary.shielded_steps:,} of {counted(summary.steps, 'step')}, "
        f"and changed a setpoint by up to {summary.shield_max_mw:.4g} MW and "
        f"{summary.shield_max_pu:.2g} p.u."
    )


def _opf(summary: Summary) -> str:
    if not summary.opf_failures:
        return ""
    times = "" if summary.opf_failures == 1 else f" {summary.opf_failures:,} times"
    return f"The OPF failed{times}, and the last target stood meanwhile. The event log says why."


def _arrival(summary: Summary) -> str:
    first = summary.first_reached_s
    is_insecure = bool(summary.security_enforced and summary.unproven_outages)
    if summary.target_gap_mw is None:
        if summary.reached and first is not None:
            return f"The dispatch settled after {duration(first)}: moves only followed the load."
        return f"The dispatch had not settled{' at a secure point' * is_insecure} at the end."
    if summary.target_gap_pu is None:  # a schedule of power alone
        did = "followed" if summary.reached else "did not all follow"
        off = f"{summary.target_distance_mw or 0:,.1f} MW from it in all, losses included"
        return f"At the end the units {did} the schedule. Their outputs were {off}."
    p_mw, v_pu = summary.target_gap_mw, summary.target_gap_pu
    gap = f"{math.ceil(p_mw * 10) / 10:,.1f} MW and {math.ceil(v_pu * 1e4) / 1e4:.4f} p.u."
    left = f"At the end, setpoints were up to {gap} from it."
    if first is None:
        return f"The target was not reached{' in a secure step' * is_insecure}. {left}"
    reached = f"The target was reached after {duration(first)}"
    if not summary.reached:
        return f"{reached}, but not kept. {left}"
    if summary.obstacle:
        off = f"{summary.target_distance_mw or 0:,.1f} MW from it in all"
        return f"{reached}, apart from balancing: at the end, outputs were {off}."
    if p_mw <= REACHED_MW and v_pu <= REACHED_PU:
        return f"{reached}."
    return f"{reached}, as nearly as the safety margins allow. {left}"


def _market(summary: Summary) -> str:
    parts = []
    if summary.redispatch_mwh is not None:
        price = (
            ""
            if summary.redispatch_cost is None
            else f", at a cost of {money(summary.redispatch_cost)}"
        )
        parts.append(f"Redispatch: {energy(summary.redispatch_mwh)}{price}.")
        if losses := summary.redispatch_losses_mwh:
            parts.append(f"Of that, {energy(losses)} made up for losses.")
    if summary.available_mwh:
        share = (summary.curtailed_mwh or 0) / summary.available_mwh
        allowed = f"{share:.1%} of the {energy(summary.available_mwh)} that the weather allowed"
        parts.append(f"Curtailed: {energy(summary.curtailed_mwh or 0)}, {allowed}.")
    if miss := summary.worst_weather_miss:
        parts.append(
            f"The weather's largest miss for a unit's size was in step {miss.step}: "
            f"{missed_weather(miss.gen, miss.mw)}, {miss.percent:.3g}% of its size."
        )
    if summary.starts or summary.stops:
        parts.append(
            f"{counted(summary.starts or 0, 'start')} and {counted(summary.stops or 0, 'stop')}."
        )
    if summary.shortfall_warnings:
        parts.append(
            "The agent warned of a later step that could not be met. The event log says why."
        )
    return " ".join(parts)


def _cost(summary: Summary) -> str:
    if summary.cost is None:
        return ""
    gap = relative_cost(summary.cost, summary.target_cost)
    other = "being at the target throughout"
    if summary.target_cost_lags:
        other = "the target's setpoints, which did not follow every change of load"
    total = f"Cost: {money(summary.cost)} over {_period(summary)}"
    return total + (f", {gap} that of {other}." if gap else ".")


def costs_above_opf(summary: Summary, split: CostSplit) -> list[tuple[str, float, str]]:
    """Each part's name, its cost and what it pays for. With the OPF's, they make the run's cost."""
    parts = [(name.capitalize(), cost, COST_PARTS[name]) for name, cost in split.parts.items()]
    if summary.cost is None:
        return parts
    cause = "the estimate's error, and load that missed its forecast"
    if missing := summary.steps - split.steps:
        cause = f"{counted(missing, 'step')} with no estimate, {cause}"
    return [*parts, ("The rest", summary.cost - split.opf - sum(split.parts.values()), cause)]


def _cost_split(summary: Summary) -> str:
    if (split := summary.cost_split) is None:
        return ""
    when = "" if split.steps == summary.steps else f" in {counted(split.steps, 'step')}"
    above = (
        f"{money(cost)} for {what}"
        for _, cost, what in costs_above_opf(summary, split)
        if abs(cost) >= 0.005
    )
    parts = "; ".join((f"{money(split.opf)} for an OPF{when}", *above))
    return f"By a linear estimate, that is {parts}."


def _bottlenecks(summary: Summary) -> str:
    """The first. Some cheap unit is always at full output, so then the first of the grid too."""
    if not (ranked := summary.bottlenecks):
        return ""
    text = f"The main bottleneck is {_worth(summary, ranked[0])}"
    first = next((each for each in ranked if each.kind not in ("p_max", "p_min")), ranked[0])
    if first is ranked[0]:
        return text
    return f"{text} Apart from the units' ranges, it is {_worth(summary, first)}"


def _worth(summary: Summary, limit: RankedBottleneck) -> str:
    text = f"{limit.limit}, in {limit.steps:,} of {counted(summary.steps, 'step')}"
    more = f"another {limit.unit}{' of room' * (limit.kind != 'flow')}"
    if limit.saving is not None:
        hourly, whole = price(limit.mean_price_per_h), price(limit.saving)
        return f"{text}: {more} would save about {hourly} an hour in those, {whole} over the run."
    if limit.mean_nearer_mw is not None:
        return (
            f"{text}: {more} would bring the target about {price(limit.mean_nearer_mw)} MW nearer."
        )
    return f"{text}."


def _comparison(summary: Summary, other: Summary) -> str:
    if other.policy == WITHOUT_SECURITY:
        return price_of_security(summary, other)
    text = f"On the same load, the {other.policy} policy "
    if other.violating_steps:
        text += f"violated limits in {other.violating_steps:,} of {counted(other.steps, 'step')}"
        text += f" (worst: {_worst(other)})"
    else:
        text += f"violated no limit in {counted(other.steps, 'step')}"
    if other.steps == summary.steps and (gap := relative_cost(other.cost, summary.cost)):
        text += f", at a cost {gap} this run's"
    is_alike = other.outcome == "stopped" and other.steps == summary.steps
    return f"{text}." if other.outcome == "finished" or is_alike else f"{text}. {_stop(other)}"


def policy_label(policy: str, is_shielded: bool) -> str:
    if policy == WITHOUT_SECURITY:
        return "without N-1"
    return f"shielded {policy}" if is_shielded else policy
