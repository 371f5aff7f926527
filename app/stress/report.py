"""The page of a stress test."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from gridsteer.records.wording import money
from gridsteer.reports.figures import BAD, COLOURS, GOOD
from gridsteer.reports.page import (
    Banner,
    Block,
    Bullets,
    Code,
    Fact,
    Page,
    PageTable,
    Section,
    Tone,
)
from gridsteer.stress import charts
from gridsteer.stress.charts import Measure
from gridsteer.stress.findings import StressFindings, percent, shortcomings, what_happened
from gridsteer.stress.groups import FAN_RUNS, Figures, is_violating, worst_row
from gridsteer.stress.study import TrialRow
from gridsteer.text import counted, duration, listed

_PLACES_SHOWN = 8  # for each policy and value
_MEASURES = (
    Measure("certified steps (%)", lambda f: f.certified_step_rate, GOOD, is_share=True),
    Measure("violating runs (%)", lambda f: f.violating_run_rate, BAD, is_share=True),
    Measure("secure steps (%)", lambda f: f.secure_step_rate, GOOD, is_share=True),
    Measure("mean cost", lambda f: f.cost, COLOURS[0]),
    Measure("mean curtailment (MWh)", lambda f: f.curtailed_mwh, COLOURS[0]),
)
_FANS = {
    "loading_percent": "loading of the tightest limit (%)",
    "distance_mw": "distance to the target (MW)",
    "cost_per_h": "cost per hour",
    "load_mw": "total load (MW)",
}


def stress_page(findings: StressFindings) -> Page:
    study = findings.study
    sections = [*_sweep(findings), _rates(findings), _cost(findings), *_places(findings)]
    sections += [*_fans(findings), _worst_runs(findings), _assumptions(findings)]
    subtitle = f"{counted(study.runs, 'seed')} from {study.scenario.seed}"
    subtitle += f", {counted(study.scenario.steps, 'step')} of {duration(study.scenario.step_s)}"
    title = f"Stress test of {study.scenario.name}"
    return Page(title, _verdict(findings), sections, subtitle)


def _verdict(findings: StressFindings) -> Banner:
    facts, totals = [], []
    for policy in findings.study.policies:
        if figures := [group.figures for group in findings.of_policy(policy)]:
            bad, runs = sum(f.violating_runs for f in figures), sum(f.runs for f in figures)
            totals.append((findings.label(policy), bad, runs))
            note = "over the whole sweep" if findings.study.sweep else _risk_note(figures[0])
            facts.append(Fact(f"Violating runs, {policy}", f"{bad:,} of {runs:,}", note))
    broken = findings.broken_certificates
    facts.append(Fact("Broken certificates", f"{broken:,}", "must be zero"))
    (policy, bad, runs), first = totals[0], findings.groups[0].figures.policy
    rows = [row for row in findings.rows if row.policy == first]
    tone = "bad" if broken or findings.crashed else _tone(rows)
    headline = f"The {policy} policy violated no limit in {counted(runs, 'run')}"
    if failed := [f"{what} in {count:,}" for what, count in shortcomings(rows).items()]:
        headline += f", but {' and '.join(failed)}"
    if bad:
        early = any(group.figures.ended_early_runs for group in findings.of_policy(first))
        what = "violated a limit or ended early" if early else "violated a limit"
        headline = f"The {policy} policy {what} in {bad:,} of {counted(runs, 'run')}"
    if broken:
        headline = "A certificate was broken"
    tracebacks = {group.traceback.rstrip() for group in findings.groups}
    details = [
        *(line for line in findings.alarms() if line not in tracebacks),
        *findings.sweep_findings(),
        *findings.study.notes,
        *findings.plants(),
    ]
    if not findings.is_complete:
        tone = "warn" if tone == "good" else tone
        details.append(f"Only {len(findings.rows):,} of {findings.study.size:,} runs are done.")
    return Banner(tone, headline, details, facts)


def _tone(rows: Sequence[TrialRow]) -> Tone:
    """No better than the report of the worst of them."""
    if any(is_violating(row) or row.loses_load for row in rows):
        return "bad"
    is_proven = all(
        row.certified_steps == row.steps and row.secure_steps in (None, row.steps) for row in rows
    )
    return "good" if is_proven and not any(row.fails_strict for row in rows) else "warn"


def _risk_note(figures: Figures) -> str:
    cost = figures.cost_above_opf_percent
    price = "" if cost is None else f"; costs {cost.value:.2f}% above the OPF"
    return f"risk {percent(figures.violating_run_rate)}{price}"


def _labels(findings: StressFindings, figures: Figures) -> list[str]:
    return [findings.label(figures.policy), *findings.study.sweep.typed[figures.value].values()]


def _table(
    findings: StressFindings, columns: Mapping[str, Callable[[Figures], object]], caption: str = ""
) -> PageTable:
    rows = [
        [*_labels(findings, f), *(cell(f) for cell in columns.values())]
        for f in (group.figures for group in findings.groups)
    ]
    return PageTable(["Policy", *findings.study.sweep.keys, *columns], rows, caption)


def _rates(findings: StressFindings) -> Section:
    is_shielded = findings.study.scenario.spec.agent.shield
    has_outages = any(each.security for each in findings.study.variants.values())
    rates = _table(
        findings,
        {
            "Runs": lambda f: f.runs,
            "With a violation": lambda f: percent(f.violating_run_rate),
            "Ended early": lambda f: f.ended_early_runs,
            "Failing --strict": lambda f: f.failing_runs,
            "Steps violating": lambda f: percent(f.violating_step_rate),
            "Steps certified": lambda f: percent(f.certified_step_rate),
        }
        | ({"Steps secure": lambda f: percent(f.secure_step_rate)} if has_outages else {})
        | ({"Steps shielded": lambda f: f.shielded_steps} if is_shielded else {}),
    )
    causes = _table(
        findings,
        {
            "Steps": lambda f: f.steps,
            "Outside the set": lambda f: f.steps_outside_set,
            "Violating, outside the set": lambda f: f.violations_outside_set,
            "Violating inside, no certificate": lambda f: f.violations_without_certificate,
            "Broken certificates": lambda f: f.broken_certificates,
        },
    )
    return Section(
        "How likely is a violation?",
        [
            rates,
            "A certificate promises nothing for load or weather outside the uncertainty set. A "
            "violation of a certified step inside it would be a defect in gridsteer.",
            causes,
        ],
        "Ranges are 95% confidence bounds, with the run as the independent unit. A run that ended "
        "early counts as violating, and so do the steps that it never made.",
    )


def _sweep(findings: StressFindings) -> Iterator[Section]:
    """Curves for one key. For two, maps; and those again at each value of any further key."""
    if not (sweep := findings.study.sweep):
        return
    title = f"The sweep of {listed('', sweep.keys[:2])}"
    if len(sweep.keys) == 1:
        yield Section(title, _present([charts.sweep_chart(findings, each) for each in _MEASURES]))
    slices: dict[str, list[str]] = {}
    for value, typed in sweep.typed.items() if len(sweep.keys) > 1 else ():
        where = "".join(f", at {key} = {typed[key]}" for key in sweep.keys[2:])
        slices.setdefault(where, []).append(value)
    for place, (where, values) in enumerate(slices.items()):
        maps = [charts.sweep_map(findings, each, values) for each in _MEASURES]
        intro = "Darker is more. A blank has no run, or for a cost none that finished."
        yield Section(title + where, _present(maps), intro, folded=place > 0)


def _cost(findings: StressFindings) -> Section:
    table = _table(
        findings,
        {
            "Mean cost": lambda f: money(f.cost.value) if f.cost else "",
            "Above the OPF": lambda f: percent(f.cost_above_opf_percent, 1),
            "90% of the way to the target": lambda f: _arrival(
                f.near_target_median_s, f.near_target_runs, f.runs
            ),
            "At the target": lambda f: _arrival(
                f.reached_target_median_s, f.reached_target_runs, f.runs
            ),
        },
    )
    chart = charts.cost_against_risk(findings)
    return Section(
        "What does safety cost?",
        [table] if chart is None else [chart, table],
        "The OPF is the cheapest dispatch at each run's own load, with no ramps and no margin. "
        "Costs are of the runs that finished, and times are medians of the runs that arrived.",
    )


def _arrival(median_s: float | None, arrived: int, runs: int) -> str:
    return f"0 of {runs}" if median_s is None else f"{duration(median_s)} ({arrived} of {runs})"


def _places(findings: StressFindings) -> Iterator[Section]:
    rows = [
        [
            *_labels(findings, figures),
            *(name, place.runs, place.steps, f"{place.worst_excess:.3g} {place.unit}"),
        ]
        for figures in (group.figures for group in findings.groups)
        for name, place in list(figures.places.items())[:_PLACES_SHOWN]
    ]
    if rows:
        header = "Policy", *findings.study.sweep.keys
        blocks: list[Block] = [
            PageTable([*header, "Limit", "Runs", "Steps", "Largest excess"], rows)
        ]
        if not findings.study.sweep:
            blocks += _present([charts.excess_chart(findings, findings.groups)])
        intro = f"Up to {_PLACES_SHOWN} limits for each; summary.json has the rest."
        yield Section("Where, and by how much?", blocks, intro)


def _fans(findings: StressFindings) -> Iterator[Section]:
    study = findings.study
    intro = "Lines are medians. The bands hold the middle 50% and 90% of the runs"
    intro += f", of the first {FAN_RUNS}." if study.runs > FAN_RUNS else "."
    for value in study.variants:
        groups = [group for group in findings.groups if group.figures.value == value]
        blocks = _present([charts.fan_chart(findings, groups, *fan) for fan in _FANS.items()])
        where = f" at {study.sweep.describe(value)}" if study.sweep else ""
        if blocks:
            yield Section(f"The runs over time{where}", blocks, intro, folded=bool(where))


def _worst_runs(findings: StressFindings) -> Section:
    blocks: list[Block] = []
    for policy in findings.study.policies:
        if rows := [row for row in findings.rows if row.policy == policy]:
            worst = worst_row(rows)
            blocks.append(f"{policy}: seed {worst.seed} {what_happened(worst)}.")
            blocks.append(Code(findings.command(worst)))
    blocks += [Code(group.traceback) for group in findings.groups if group.traceback][:1]
    return Section("The worst runs", blocks, "Each command repeats one, with its full report.")


def _assumptions(findings: StressFindings) -> Section:
    scenario = findings.study.scenario
    items = [f"The uncertainty set: {scenario.uncertainty.describe()}."]
    items += [n for n in findings.groups[0].notes if all(n in g.notes for g in findings.groups)]
    text = scenario.to_files()["scenario.toml"].decode()
    return Section("The scenario", [Bullets(items), Code(text)], folded=True)


def _present(blocks: Sequence[Block | None]) -> list[Block]:
    return [block for block in blocks if block is not None]
