"""The page of a comparison."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle

import plotly.graph_objects as go

from gridsteer.comparison.variants import Variant
from gridsteer.comparison.verdict import Comparison
from gridsteer.records.bottlenecks import COST_PARTS, RankedBottleneck
from gridsteer.records.summary import Summary
from gridsteer.records.wording import energy, money, price, why_no_prices
from gridsteer.reports import charts
from gridsteer.reports.bottlenecks import OF_PRICES, SHOWN
from gridsteer.reports.figures import COLOURS, label, new_figure
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Banner, Block, Fact, Page, PageTable, Section
from gridsteer.text import counted, duration, listed

_PATTERNS = ("", "/", ".", "x")


def comparison_page(found: Comparison) -> Page:
    variants = found.variants
    sections = [*_differences(found), *_cost(found), _risk(found), *_energy(found)]
    return Page(
        f"Comparison of {listed('', (each.name for each in variants), 4)}",
        Banner(*found.conclusion(), [_fact(found, each) for each in variants]),
        [*sections, _bottlenecks(variants)],
        " · ".join(dict.fromkeys(each.summary.case for each in variants)),
    )


def _fact(found: Comparison, variant: Variant) -> Fact:
    summary = variant.summary
    risk = f"{summary.violating_steps:,} of {counted(summary.steps, 'step')} violating"
    if summary.cost is None or not summary.steps:
        return Fact(variant.name, f"{summary.certified_steps:,} certified", risk)
    return Fact(f"Cost of {variant.name}", money(summary.cost), risk)


def _side_by_side(
    variants: Sequence[Variant], rows: Mapping[str, Callable[[Variant], str]]
) -> PageTable:
    """A row that is empty for every run is left out."""
    cells = ([name, *map(cell, variants)] for name, cell in rows.items())
    return PageTable(["", *(k.name for k in variants)], [row for row in cells if any(row[1:])])


def _of_summary(key: str, words: Callable[[float], str]) -> Callable[[Variant], str]:
    return lambda each: "" if (value := getattr(each.summary, key)) is None else words(value)


def _differences(found: Comparison) -> Iterator[Section]:
    if rows := [[key, *values] for key, values in found.differences.by_key.items()]:
        table = PageTable(["Key", *(each.name for each in found.variants)], rows)
        intro = "A default counts as if it were stated, and a file by what it holds."
        yield Section(f"What differs in the scenarios: {counted(len(rows), 'key')}", [table], intro)


def _cost(found: Comparison) -> Iterator[Section]:
    variants, first = found.variants, found.variants[0]
    runs = [k.history for k in variants if k.summary.steps and k.summary.cost is not None]
    if not runs:
        return

    def part(name: str) -> Callable[[Variant], str]:
        def cell(each: Variant) -> str:
            if (split := each.summary.cost_split) is None:
                return ""
            is_whole = split.steps == each.summary.steps
            return money(getattr(split, name)) + f" in {counted(split.steps, 'step')}" * (
                not is_whole
            )

        return cell

    def per_mwh(each: Variant) -> str:
        cost = each.summary.cost
        return "" if cost is None or not each.load_mwh else f"{cost / each.load_mwh:,.3f}"

    table = _side_by_side(
        variants,
        {
            "Cost": _of_summary("cost", money),
            f"Against {first.name}": lambda k: found.against_first(k).removesuffix(" of"),
            "Over": lambda each: duration(each.duration_s),
            "Load served": lambda each: energy(each.load_mwh),
            "Cost of a MWh served": per_mwh,
            "The OPF's cost, by a linear estimate": part("opf"),
        }
        | {f"On top, for {what}": part(name) for name, what in COST_PARTS.items()}
        | {"Cost of redispatch": _of_summary("redispatch_cost", money)},
    )
    costs = _lines(
        runs, "Cost per hour", lambda run: {k: v.cost_per_h for k, v in run.totals.items()}
    )
    yield Section("Cost", [table, costs, *_cost_against(first.history, runs)])


def _cost_against(first: RunHistory, runs: Sequence[RunHistory]) -> Iterator[go.Figure]:
    """The load moves the cost far more than most variants do."""

    def gaps(run: RunHistory) -> dict[int, float | None]:
        pairs = (
            (k, run.totals[k].cost_per_h, first.totals[k].cost_per_h)
            for k in run.totals
            if k in first.totals
        )
        return {step: None if a is None or b is None else a - b for step, a, b in pairs}

    if first in runs and runs[1:] and len({run.header.step_s for run in runs}) == 1:
        yield _lines(runs, "More per hour than the first", gaps)


def _risk(found: Comparison) -> Section:
    def steps(key: str, *, only_if_any: bool = False) -> Callable[[Variant], str]:
        is_shown = not only_if_any or any(getattr(k.summary, key) for k in found.variants)

        def cell(each: Variant) -> str:
            count = getattr(each.summary, key)
            return "" if count is None or not is_shown else f"{count:,} of {each.summary.steps:,}"

        return cell

    table = _side_by_side(
        found.variants,
        {
            "Steps with a violation": steps("violating_steps"),
            "Worst violation": lambda each: _worst_violation(each.summary),
            "Certified steps": steps("certified_steps"),
            "Secure steps": steps("secure_steps"),
            "Steps with the load outside the set": steps("steps_outside_set", only_if_any=True),
            "Broken certificates": steps("broken_certificates", only_if_any=True),
            "Load not served": _of_summary("lost_load_mwh", lambda mwh: energy(mwh) * bool(mwh)),
            "Ended early": lambda k: k.summary.outcome * (k.summary.outcome != "finished"),
            "At its goal in the end": lambda each: "yes" if each.summary.reached else "no",
        },
    )
    blocks: list[Block] = [table]
    if runs := [each.history for each in found.variants if each.summary.steps]:
        blocks += [
            _spanning(runs, draw(runs)) for draw in (charts.status_chart, charts.tightest_chart)
        ]
    intro = (
        "A run is safe if it made every step, violated no limit and lost no load. If N-1 steers "
        "them all, it must also end secure. Each is one draw of the load; a stress test has many."
    )
    return Section("Risk", blocks, intro)


def _worst_violation(summary: Summary) -> str:
    if summary.violating_steps:
        return f"{summary.worst_limit}, by {summary.worst_excess}"
    return summary.worst_state_violation


def _energy(found: Comparison) -> Iterator[Section]:
    rows = {
        "Available from the weather": "available_mwh",
        "Curtailed": "curtailed_mwh",
        "Redispatch": "redispatch_mwh",
        "Losses": "losses_mwh",
        "Left in the stores": "end_energy_mwh",
    }
    cells = {name: _of_summary(key, energy) for name, key in rows.items()}
    blocks: list[Block] = [_side_by_side(found.variants, cells)]
    runs = [each.history for each in found.variants if each.summary.steps]
    if has_weather := any(run.summary.available_mwh for run in runs):
        blocks.append(
            _lines(runs, "Curtailed (MW)", lambda k: {s: p.curtailed for s, p in k.powers.items()})
        )
    intro = "No unit follows the weather, so nothing is curtailed." * (not has_weather)
    yield Section("Curtailment and losses", blocks, intro)


def _bottlenecks(variants: Sequence[Variant]) -> Section:
    by_run = [{k.limit: k for k in each.summary.bottlenecks or ()} for each in variants]
    every = [limit for own in by_run for limit in own.values()]
    every.sort(key=lambda k: (k.saving or 0, k.mean_nearer_mw or 0), reverse=True)
    units = {each.limit: each.unit for each in every}
    reasons: dict[str, list[str]] = {}
    for variant in variants:
        reasons.setdefault(why_no_prices(variant.summary), []).append(variant.name)
    blocks: list[Block] = [f"{listed('', names)}: {why}" for why, names in reasons.items() if why]
    if shown := list(units)[:SHOWN]:
        rows = [
            [name, units[name]]
            + [_worth(own.get(name), k.summary) for own, k in zip(by_run, variants, strict=True)]
            for name in shown
        ]
        caption = f"The first {SHOWN} of {len(units):,}. bottlenecks.csv has the others."
        header = ["Limit", "For one more", *(each.name for each in variants)]
        blocks.append(PageTable(header, rows, caption * (len(units) > SHOWN)))
    if "" in reasons:
        blocks.append(_savings_chart(variants, by_run, shown))
    return Section("What holds them back", blocks, OF_PRICES * ("" in reasons))


def _worth(limit: RankedBottleneck | None, summary: Summary) -> str:
    if limit is None:
        return "0 steps" if summary.priced_steps else ""
    steps = counted(limit.steps, "step")
    if limit.mean_price_per_h is not None:
        return f"{price(limit.mean_price_per_h)} an hour, {steps}"
    return f"{price(limit.mean_nearer_mw)} MW nearer, {steps}" if limit.mean_nearer_mw else steps


def _savings_chart(
    variants: Sequence[Variant], by_run: Sequence[Mapping[str, RankedBottleneck]], names: list[str]
) -> go.Figure:
    height = 110 + (10 + 12 * len(variants)) * len(names)
    figure = new_figure("Saved over the run by one more unit", "", height=height)
    for variant, own, colour, shape in zip(variants, by_run, cycle(COLOURS), cycle(_PATTERNS)):
        figure.add_bar(
            x=[own[name].saving if name in own else None for name in names],
            y=[label(name) for name in names],
            name=label(variant.name),
            orientation="h",
            marker={"color": colour, "pattern": {"shape": shape, "fillmode": "overlay"}},
        )
    figure.update_yaxes(autorange="reversed", type="category", dtick=1)
    return figure.update_xaxes(hoverformat=",.2f").update_layout(showlegend=True)


def _lines(
    runs: Sequence[RunHistory],
    title: str,
    series: Callable[[RunHistory], Mapping[int, float | None]],
) -> go.Figure:
    figure = charts.time_figure(runs[0], title, height=280)
    for run, style in charts.styled(runs):
        values = series(run)
        charts.add_line(figure, run, list(values), list(values.values()), run.label, **style)
    return _spanning(runs, figure)


def _spanning(runs: Sequence[RunHistory], figure: go.Figure) -> go.Figure:
    end = max(charts.times_of(run, [max(1, *run.totals)])[0] for run in runs)
    return figure.update_xaxes(range=[0, end])
