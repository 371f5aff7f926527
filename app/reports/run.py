"""A run's `report.html`."""

import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from gridsteer.records import wording
from gridsteer.records.folder import REPORT, compared_folders
from gridsteer.records.wording import money
from gridsteer.reports import charts
from gridsteer.reports.bottlenecks import bottleneck_section
from gridsteer.reports.devices import device_sections
from gridsteer.reports.grid_charts import loading_chart, voltage_chart
from gridsteer.reports.history import RunHistory
from gridsteer.reports.market import market_sections
from gridsteer.reports.meters import meter_sections
from gridsteer.reports.page import (
    Banner,
    Block,
    Bullets,
    Fact,
    Page,
    PageTable,
    Section,
)
from gridsteer.reports.security import security_section
from gridsteer.text import counted, duration, named, sentence

_SHOWN_LIMITS = 12
_MOST_ROWS = 500
_ORIGINS = {
    "agent": "agent",
    "approved": "agent, approved",
    "operator": "operator",
    "forced": "operator, forced",
    "held": "nobody: on hold",
    "rejected": "nobody: rejected",
    "late": "nobody: came too late",
    "refused": "nobody: refused",
}
_STATUSES = (
    "Certified: proven to violate no limit at any instant of the step, for any change in "
    "the uncertainty set, provided that the plant is as above, and that the model and the "
    "readings are right, to within any errors stated there. Setpoints "
    "that move together do so in a straight line, with the load. In any order, each may be late or "
    "never arrive, and the load may jump within the set.",
    "Partial: the same, for a smaller set of load changes.",
    "Recovering: a limit is violated already, or must be. A power flow solution exists "
    "throughout, and each excess is bounded.",
    "Uncertified: nothing is proven.",
    "Violations are measured apart from any proof, by the simulator's own power flow, inside "
    "each step and at its end.",
)


def write_report(folder: Path) -> Path:
    """Write the report from the journals in `folder`, and return its path."""
    runs = [RunHistory.from_folder(each) for each in (folder, *compared_folders(folder))]
    run_page(runs).write(folder / REPORT)
    return folder / REPORT


def run_page(runs: Sequence[RunHistory]) -> Page:
    """Of the first run. The others are those that it is compared with."""
    header = runs[0].header
    subtitle = (
        f"{header.case} · {len(header.buses.bus):,} buses · "
        f"{counted(len(header.generators.gen), 'generator')} · {runs[0].policy} policy · "
        f"{counted(header.steps, 'step')} of {duration(header.step_s)} · seed {header.seed}"
    )
    return Page(header.scenario, _verdict(runs), _sections(runs), subtitle)


def _verdict(runs: Sequence[RunHistory]) -> Banner:
    summary, *compared = (run.summary for run in runs)
    facts = _facts(runs[0]) if summary.steps else []
    return Banner(*wording.conclusion(summary, compared), facts)


def _facts(run: RunHistory) -> list[Fact]:
    summary = run.summary
    facts = [
        Fact("Steps with a violation", f"{summary.violating_steps:,}", f"of {summary.steps:,}"),
        Fact("Certified steps", f"{summary.certified_steps:,}", f"of {summary.steps:,}"),
    ]
    if summary.secure_steps is not None:
        facts.append(Fact("Secure steps", f"{summary.secure_steps:,}", f"of {summary.steps:,}"))
    if run.tightest:
        loading, name = max(run.tightest.values())
        facts.append(Fact("Tightest limit", f"{loading:.1%}", name))
    if summary.cost is not None:
        gap = wording.relative_cost(summary.cost, summary.target_cost)
        label = f"Cost over {duration(summary.steps * summary.step_s)}"
        facts.append(Fact(label, money(summary.cost), gap and f"{gap} the target's"))
    if summary.available_mwh:
        curtailed, _ = wording.energy(summary.curtailed_mwh or 0).split()
        facts.append(Fact("Curtailed", curtailed, f"of {wording.energy(summary.available_mwh)}"))
    if summary.outage_mwh:
        facts.append(Fact("Lost to outages", *wording.energy(summary.outage_mwh).split()))
    if summary.lost_load_mwh:
        facts.append(Fact("Load not served", *wording.energy(summary.lost_load_mwh).split()))
    if summary.tap_steps is not None:
        facts.append(Fact("Tap steps", f"{summary.tap_steps:,}", "in all"))
    if summary.shielded_steps is not None:
        facts.append(Fact("Shielded steps", f"{summary.shielded_steps:,}", f"of {summary.steps:,}"))
    facts.append(Fact("Time to decide", f"{summary.mean_decide_ms or 0:,.0f} ms", "mean per step"))
    return facts


def _sections(runs: Sequence[RunHistory]) -> list[Section]:
    run, drawn = runs[0], [each for each in runs if each.steps]
    sections = []
    if run.summary.alarms:
        sections.append(_alarms(run))
    if run.steps:
        if run.header.security:
            sections.append(security_section(drawn))
        policies = [each for each in drawn if each.header.policy != wording.WITHOUT_SECURITY]
        if len(policies) > 1:
            sections.append(_comparison(policies))
        if run.summary.shielded_steps:
            sections.append(_shield(run))
        sections += [bottleneck_section(run), Section("Load", [charts.load_chart(run)])]
        sections.append(_dispatch(policies))
        sections += [*market_sections(run), *device_sections(run)]
        if run.limits:
            sections.append(_limits(policies))
        sections += [*meter_sections(run), _grid(run)]
        if run.at_limiter:
            sections.append(_limiters(run))
        if run.summary.cost is not None:
            sections.append(Section("Cost", [charts.cost_chart(drawn)]))
        sections.append(
            Section("Status of each step", [charts.status_chart(policies), _spells(run)])
        )
    elif run.summary.is_violated:
        sections.append(Section("The tightest limits", [_limit_table(run)]))
    if run.log:
        sections.append(Section("Events", [_events(run)]))
    if run.steps:
        voltages = charts.dispatch_chart(run, voltages=True)
        sections.append(Section("Voltage setpoints", [voltages], folded=True))
        sections.append(Section("All generators", [_generators(run)], folded=True))
    return [*sections, _assumptions(run)]


def _alarms(run: RunHistory) -> Section:
    rows = [
        [wording.span(each), sentence(each.text), " ".join(each.causes)]
        for each in run.summary.alarms
    ]
    table = _capped(("When", "At its worst", "Cause"), rows, "summary.json")
    return Section("Alarms", [table], folded=len(rows) > _SHOWN_LIMITS)


def _comparison(runs: Sequence[RunHistory]) -> Section:
    def row(run: RunHistory) -> list[str]:
        summary = run.summary
        worst = f"{summary.worst_limit}, by {summary.worst_excess}"
        return [
            run.policy,
            f"{summary.violating_steps:,} of {summary.steps:,}",
            worst if summary.violating_steps else "none",
            f"{summary.certified_steps:,}",
            "" if summary.cost is None else money(summary.cost),
        ]

    header = ("Policy", "Steps with a violation", "Worst violation", "Certified steps", "Cost")
    table = PageTable(header, [row(run) for run in runs])
    return Section("Policies on the same load", [table, charts.tightest_chart(runs)])


def _dispatch(runs: Sequence[RunHistory]) -> Section:
    run = runs[0]
    blocks: list[Block] = [charts.dispatch_chart(run)]
    intro = "There is no target dispatch: each move lowers the cost."
    if any(each.distance_mw is not None for each in run.totals.values()):
        intro = "Solid lines are outputs, and dotted lines their targets."
        blocks.append(charts.distance_chart(runs))
    if (count := len(run.header.generators.gen)) > charts.SHOWN_GENERATORS:
        intro += f" Of {count:,} generators, these {charts.SHOWN_GENERATORS} move most."
    return Section("Dispatch against target", blocks, intro)


def _limits(runs: Sequence[RunHistory]) -> Section:
    blocks: list[Block] = [] if len(runs) > 1 else [charts.tightest_chart(runs)]
    for run in runs:
        names = _tightest_names(run)
        if run is not runs[0]:
            blocks.append(f"The same under the {run.policy} policy:")
        blocks.append(charts.limits_map(run, names[:_SHOWN_LIMITS]))
        if run is runs[0]:
            blocks.append(_limit_table(run))
    intro = (
        "100% is the limit; 0% is no flow, or the middle of a range. "
        "A row is blank while its limit is not among the tightest."
    )
    return Section("The tightest limits", blocks, intro)


def _shield(run: RunHistory) -> Section:
    intro = (
        "How far the shield moved any one setpoint from the controller's wish, to make the nearest "
        "move that it could certify. Where there is no bar, the wish was made as it was."
    )
    blocks = [charts.shield_chart(run, voltages=voltages) for voltages in (False, True)]
    return Section("The shield", blocks, intro)


def _grid(run: RunHistory) -> Section:
    intro = "The buses with the highest and lowest voltages, and the fullest branches. "
    figures = voltage_chart(run), loading_chart(run)
    intro += "buses.csv and branches.csv have them all." * (figures[1] is not None)
    return Section("Voltages and loadings", [each for each in figures if each is not None], intro)


def _limiters(run: RunHistory) -> Section:
    summary = run.summary
    rows = [
        [
            named("generator", gen),
            wording.LIMITERS.get(kind, kind),
            f"{steps:,} of {summary.steps:,}",
            "yes" * (gen in summary.at_limiter.get(kind, ())),
        ]
        for (gen, kind), steps in run.at_limiter.most_common()
    ]
    table = _capped(("Unit", "Held at", "Steps", "Still at the end"), rows, "journal.jsonl")
    intro = "Being held by a limiter is no violation. At a Q limit, a unit lets its voltage go."
    return Section("Units at a limiter", [table], intro, folded=len(rows) > _SHOWN_LIMITS)


def _tightest_names(run: RunHistory) -> list[str]:
    """Violated limits first, worst first; then those that were tight for longest."""

    def rank(name: str) -> tuple[float, float]:
        limit = run.limits[name]
        tightness = sum(min(max(loading, 0.0), 1.0) ** 20 for loading in limit.loading.values())
        return limit.worst.loading if limit.violated_steps else 0.0, tightness

    return sorted(run.limits, key=rank, reverse=True)


def _limit_table(run: RunHistory) -> PageTable:
    """Every limit that was violated, and the tightest few."""

    def row(name: str) -> list[object]:
        limit = run.limits[name]
        worst = limit.worst
        return [
            name,
            f"{worst.bound:,.5g} {worst.unit}",
            f"{worst.loading:.2%}",
            f"{round(-worst.excess, 5) + 0:,.3g} {worst.unit}",
            limit.worst_step,
            limit.binding_steps,
            len(limit.violated_steps),
        ]

    header = ("Limit", "Bound", "Peak", "Least room", "In step", "Moves cut short", "Violations")
    ranked = enumerate(_tightest_names(run))
    names = [name for k, name in ranked if k < _SHOWN_LIMITS or run.limits[name].violated_steps]
    return _capped(header, [row(name) for name in names], "journal.jsonl")


def _spells(run: RunHistory) -> PageTable:
    """Consecutive steps that went the same way share a row."""

    def manner(k: int) -> tuple[str, str, bool, bool]:
        step = run.steps[k]
        return (
            step.status,
            step.origin,
            step.violated,
            step.violated or bool(run.begins_violated[k]),
        )

    rows = []
    for (status, origin, violated, is_outside), group in groupby(run.steps, key=manner):
        steps = list(group)
        first = run.steps[steps[0]]
        span = f"{steps[0]} to {steps[-1]}" if len(steps) > 1 else str(steps[0])
        limits = f"violated at its start: {run.begins_violated[steps[0]]}" if is_outside else "kept"
        limits = f"violated: {first.worst_limit}" if violated else limits
        rows.append([span, status, _ORIGINS.get(origin, origin), limits, first.reason])
    return _capped(
        ("Steps", "Status", "Moved by", "Limits", "Reason given first"), rows, "steps.csv"
    )


def _events(run: RunHistory) -> PageTable:
    rows = [[entry.step, entry.level, entry.source, entry.text] for entry in run.log]
    return _capped(("Step", "Level", "From", "What happened"), rows, "journal.jsonl")


def _capped(header: Sequence[str], rows: Sequence[Sequence[object]], whole: str) -> PageTable:
    if len(rows) <= _MOST_ROWS:
        return PageTable(header, rows)
    half = _MOST_ROWS // 2
    caption = f"The first and last {half} of {len(rows):,} rows. All are in {whole}."
    return PageTable(header, [*rows[:half], *rows[-half:]], caption)


def _generators(run: RunHistory) -> PageTable:
    first, last = run.dispatch[min(run.dispatch)], run.dispatch[max(run.dispatch)]
    rows = [
        [charts.generator_name(run, row), bus]
        + [
            "" if math.isnan(values[row, column]) else f"{values[row, column]:,.{digits}f}"
            for column, digits in enumerate((1, 4))
            for values in (first.output, last.output, last.target)
        ]
        for row, bus in enumerate(run.header.generators.bus)
    ]
    moments = [f"{when} ({unit})" for unit in ("MW", "p.u.") for when in ("Start", "End", "Target")]
    return PageTable(("Generator", "Bus", *moments), rows)


def _assumptions(run: RunHistory) -> Section:
    blocks: list[Block] = [Bullets(_STATUSES)]
    if run.header.uncertainty:
        blocks.insert(0, f"The uncertainty set: {run.header.uncertainty}.")
    blocks.insert(0, f"{run.header.plant} {run.summary.errors}".strip())
    if run.header.notes:
        blocks += ["Notes on the case and the scenario:", Bullets(run.header.notes)]
    return Section("What is proven, and what was assumed", blocks)
