"""A run's summary in plain words, for the terminal and for the top of its report."""

import math
from collections.abc import Sequence

from gridsteer.grid.limits import REACHED_MW, REACHED_PU
from gridsteer.records.summary import Summary
from gridsteer.text import all_named, counted, duration, listed, sentence
from gridsteer.wire.messages import redispatch_needed

WITHOUT_SECURITY = "without-n-1"  # stands for the policy of the run that shows what N-1 costs
_NAMED = 3  # of the limits that remain violated
LIMITERS = {"p_max": "Pmax", "p_min": "Pmin", "q_max": "Qmax", "q_min": "Qmin"}
_STOPS = {
    "diverged": "The power flow diverged",
    "islanded": "The grid split",
    "stopped": "The run was stopped",
    "failed": "The run failed",
    "unfinished": "The record ends",
}


def describe(summary: Summary, compared: Sequence[Summary] = ()) -> str:
    return "\n".join((headline(summary), *details(summary, compared)))


def headline(summary: Summary) -> str:
    steps, violating = summary.steps, summary.violating_steps
    if summary.outcome in ("diverged", "islanded", "failed") or not steps:
        return _stop(summary)
    if summary.violating_states and not violating:
        return f"Limits were violated, though in none of the {counted(steps, 'finished step')}."
    if violating:
        return f"Limits were violated in {violating:,} of {counted(steps, 'step')}."
    kept = f"No limit was violated in {counted(steps, 'step')} ({duration(steps * summary.step_s)})"
    return kept + (", but load was lost." if summary.lost_load_mwh else ".")


def details(summary: Summary, compared: Sequence[Summary] = ()) -> list[str]:
    lines = []
    if summary.broken_certificates:
        broken = broken_promises(summary.broken_certificates, summary.broken_outage_proofs)
        lines.append(
            f"DEFECT: {broken} with the load inside the uncertainty set. "
            "Please report this, with the folder."
        )
    if summary.outcome != "finished":
        stop = "" if headline(summary) == _stop(summary) else _stop(summary)
        lines.append(f"{stop} {sentence(summary.reason)}".strip())
    lines += [_violations(summary), _supply(summary)]
    if summary.steps:
        lines += [
            _proofs(summary),
            summary.plant,
            summary.security,
            _security(summary),
            _limiters(summary),
            _shield(summary),
            _opf(summary),
        ]
        lines += [_arrival(summary), _market(summary), _devices(summary), _cost(summary)]
    lines += [_comparison(summary, other) for other in compared]
    return [line for line in lines if line]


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


def relative_cost(cost: float | None, other: float | None) -> str:
    """As in "0.42% above", or "" where the two cannot be compared."""
    if cost is None or not other:
        return ""
    if abs(cost / other - 1) < 5e-5:
        return "within 0.01% of"
    return f"{abs(cost / other - 1):.2%} {'above' if cost >= other else 'below'}"


def _stop(summary: Summary) -> str:
    stop = _STOPS.get(summary.outcome, "The run ended")
    return f"{stop} after {summary.steps:,} of {counted(summary.planned_steps, 'step')}."


def _worst(summary: Summary) -> str:
    amount = summary.worst_excess or f"{summary.worst_excess_pu or 0:.3g} p.u."
    return f"{summary.worst_limit}, exceeded by {amount} in step {summary.worst_step}"


def _violations(summary: Summary) -> str:
    last, remaining = summary.last_violating_step, summary.remaining_violations
    parts = [] if last is None else [f"The worst was {_worst(summary)}."]
    if (stray := summary.worst_state_violation) and stray not in remaining:
        parts.append(sentence(f"between steps, a limit was violated: {stray}"))
    if remaining:
        which = "; ".join(remaining[:_NAMED]) + "; and more" * (len(remaining) > _NAMED)
        parts.append(sentence(f"at the end the grid was outside its limits: {which}"))
    elif last == summary.steps - 1 or summary.violating_states:
        parts.append("At the end the grid was inside all limits.")
    elif last is not None:
        parts.append(f"From step {last + 1} on, the grid stayed inside all limits.")
    return " ".join(parts)


def _supply(summary: Summary) -> str:
    if not summary.lost_supply:
        return ""
    dark = summary.unsupplied_buses
    end = f"there was no supply at {listed('bus', dark)}" if dark else "every bus had a supply"
    return f"Load that was not served: {summary.lost_load_mwh:,.4g} MWh. At the end {end}."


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
    asides = (
        ("The load left the uncertainty set in {}.", summary.steps_outside_set),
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


def _security(summary: Summary) -> str:
    last, unproven = summary.last_insecure_step, summary.unproven_outages
    if summary.secure_steps is None or last is None:
        return summary.security and "Every step was secure."
    text = f"Secure: {summary.secure_steps:,} of {counted(summary.steps, 'step')}"
    if not unproven:
        return f"{text}, and all from step {last + 1} on."
    parts = [
        f"{text}. Not proven in the last step: {listed('', unproven, 5)}.",
        summary.worst_outage,
    ]
    if (incurable := summary.incurable_outages) and incurable != unproven[:1]:
        parts.append(f"No cure was found for {listed('', incurable, 5)}.")
    return " ".join(filter(None, (*parts, redispatch_needed(summary.to_secure_mw))))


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
    if summary.target_gap_mw is None:
        if summary.reached and first is not None:
            return f"The dispatch settled after {duration(first)}: moves only followed the load."
        return "The dispatch had not settled at the end."
    if summary.target_gap_pu is None:  # a schedule of power alone
        if summary.reached:
            return "At the end the units followed the schedule, apart from balancing the load."
        return "At the end the units did not all follow the schedule."
    p_mw, v_pu = summary.target_gap_mw, summary.target_gap_pu
    gap = f"{math.ceil(p_mw * 10) / 10:,.1f} MW and {math.ceil(v_pu * 1e4) / 1e4:.4f} p.u."
    left = f"At the end, setpoints were up to {gap} from it."
    if first is None:
        return f"The target was not reached. {left}"
    reached = f"The target was reached after {duration(first)}"
    if not summary.reached:
        return f"{reached}, but not kept. {left}"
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
        parts.append(f"Redispatch: {summary.redispatch_mwh:,.1f} MWh{price}.")
    if summary.available_mwh:
        share = (summary.curtailed_mwh or 0) / summary.available_mwh
        parts.append(
            f"Curtailed: {summary.curtailed_mwh:,.1f} MWh, {share:.1%} of what the weather allowed."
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
    return f"Cost: {money(summary.cost)}" + (f", {gap} that of {other}." if gap else ".")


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
    return f"{text}." if other.outcome == "finished" else f"{text}. {_stop(other)}"


def policy_label(policy: str, is_shielded: bool) -> str:
    if policy == WITHOUT_SECURITY:
        return "without N-1"
    return f"shielded {policy}" if is_shielded else policy
