"""Everything that a stress test found, and how to say it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from gridsteer.agent.live.policies import POLICIES
from gridsteer.records.wording import broken_promises, money, policy_label
from gridsteer.sim.assumptions import errors_in_words
from gridsteer.stress.groups import CONFIDENCE, Estimate, Figures, Group, is_violating, worst_row
from gridsteer.stress.study import CRASHED, FINISHED, Study, TrialRow
from gridsteer.text import counted, duration


@dataclass(frozen=True, eq=False)
class StressFindings:
    study: Study
    groups: Sequence[Group]  # by policy, then by value; none is empty
    scenario_arguments: Sequence[str]  # how `gridsteer run` would be told the scenario

    @cached_property
    def rows(self) -> list[TrialRow]:
        return [row for group in self.groups for row in group.rows]

    @property
    def is_complete(self) -> bool:
        return len(self.rows) == self.study.size

    @property
    def broken_certificates(self) -> int:
        return sum(row.broken_certificates for row in self.rows)

    @property
    def crashed(self) -> list[TrialRow]:
        return [row for row in self.rows if row.outcome == CRASHED]

    @property
    def fails_strict(self) -> bool:
        return any(row.fails_strict for row in self.rows)

    def of_policy(self, policy: str) -> list[Group]:
        return [group for group in self.groups if group.figures.policy == policy]

    def command(self, row: TrialRow) -> str:
        return self.study.command(row.trial, self.scenario_arguments)

    def name(self, figures: Figures) -> str:
        where = self.study.sweep.describe(figures.value)
        return self.label(figures.policy) + (where and f", {where}")

    def label(self, policy: str) -> str:
        return policy_label(policy, self.study.is_shielded(policy))

    def summary(self) -> dict[str, Any]:
        study, worst = self.study, worst_row(self.rows)
        return {
            "scenario": study.scenario.name,
            "first_seed": study.scenario.seed,
            "runs": study.runs,
            "policies": study.policies,
            "swept_key": study.sweep.name or None,
            "swept_keys": study.sweep.keys,
            "complete": self.is_complete,
            "confidence": CONFIDENCE,
            "broken_certificates": self.broken_certificates,
            "fails_strict": self.fails_strict,
            "violations_outside_set": sum(row.violations_outside_set for row in self.rows),
            "worst_run": worst.trial._asdict() | {"command": self.command(worst)},
            "groups": [
                asdict(group.figures) | {"values": study.sweep.cells(group.figures.value)}
                for group in self.groups
            ],
        }

    def plants(self) -> list[str]:
        """The plant, its errors and any N-1 rule. There are several if the sweep changes them."""
        variants = self.study.variants.values()
        rules = (
            each.security.describe(each.network, each.rules) for each in variants if each.security
        )
        plants = (each.rules.describe() for each in variants)
        errors = filter(None, map(errors_in_words, variants))
        return list(dict.fromkeys((*plants, *errors, *rules)))

    def alarms(self) -> list[str]:
        """What went wrong with gridsteer or a controller, as opposed to the grid."""
        lines = []
        if broken := self.broken_certificates:
            of_outages = sum(row.broken_outage_proofs for row in self.rows)
            lines.append(
                f"BROKEN CERTIFICATE: {broken_promises(broken, of_outages)} while "
                "the load was inside the uncertainty set. That is a defect in gridsteer. Do not "
                "rely on its certificates for this scenario, and please report it with: "
                f"{self.command(worst_row(self.rows))}"
            )
        if crashed := self.crashed:
            lines.append(
                f"{counted(len(crashed), 'run')} crashed ({crashed[0].reason}). They count as "
                "violating, and are tried again when the test is resumed. The first: "
                f"{self.command(crashed[0])}"
            )
            lines += [group.traceback.rstrip() for group in self.groups if group.traceback][:1]
        return lines

    def sweep_findings(self) -> list[str]:
        """For each policy, the values at which certification is lost and violations occur."""
        lines = []
        for policy in self.study.policies if self.study.sweep else ():
            figures = [group.figures for group in self.of_policy(policy)]
            parts = []
            if policy not in POLICIES or not POLICIES[policy].disclaimer:
                lost = [f.value for f in figures if f.certified_step_rate.value < 1]
                parts.append(self._where("certification is lost", lost, "every step is certified"))
                if insecure := [f.value for f in figures if f.secure_steps not in (None, f.steps)]:
                    parts.append(self._where("some steps are not secure", insecure, ""))
            violated = [
                group.figures.value
                for group in self.of_policy(policy)
                if any(row.violating_steps or row.violating_states for row in group.rows)
            ]
            parts.append(self._where("limits are violated", violated, "no limit is violated"))
            for what, values in (
                ("runs end early", [f.value for f in figures if f.ended_early_runs]),
                ("load is lost", [f.value for f in figures if f.lost_load_runs]),
                ("the target is not reached", [f.value for f in figures if f.unreached_runs]),
            ):
                parts += [self._where(what, values, "")] if values else []
            if figures:
                lines.append(f"{policy}: {'; '.join(parts)}.")
        return lines

    def _where(self, what: str, values: Sequence[str], otherwise: str) -> str:
        if not values:
            return otherwise
        return f"{what} at {self.study.sweep.region(values)}"

    def describe(self) -> str:
        study = self.study
        seeds = f"{counted(study.runs, 'seed')} from {study.scenario.seed}"
        part = "" if self.is_complete else f" Only {len(self.rows)} of {study.size} runs are done."
        lines = [f"{study.scenario.name}, {seeds}. Ranges are 95% confidence bounds.{part}"]
        lines += [*study.notes, *self.plants()]
        for group in self.groups:
            lines += ["", self.name(group.figures), *(f"  {s}" for s in _sentences(group))]
        if findings := self.sweep_findings():
            lines += ["", *findings]
        worst = worst_row(self.rows)
        lines += ["", *(self.alarms() or ["No certificate was broken."])]
        lines += [f"The worst run {what_happened(worst)}. To open it:", f"  {self.command(worst)}"]
        return "\n".join(lines)


def percent(estimate: Estimate | None, factor: float = 100.0) -> str:
    if estimate is None:
        return ""
    text = f"{_short(factor * estimate.value)}%"
    if estimate.low is None or estimate.high is None:
        return text
    return f"{text} ({_short(factor * estimate.low)} to {_short(factor * estimate.high)})"


def what_happened(row: TrialRow) -> str:
    if row.outcome != FINISHED and not row.steps:
        return f"made no step: {row.reason.rstrip('.')}"
    if row.outcome != FINISHED:
        return f"ended after {counted(row.steps, 'step')}: {row.reason.rstrip('.')}"
    if row.violating_states and not row.violating_steps:
        return "was outside its limits between two steps"
    if is_violating(row):
        return (
            f"violated limits in {counted(row.violating_steps, 'step')}, most of all "
            f"{row.worst_limit} by {row.worst_excess_pu:.3g} p.u"
        )
    secure = "" if row.secure_steps is None else f" and {row.secure_steps} secure"
    kept = f"violated no limit, with {row.certified_steps} of {row.steps} steps certified{secure}"
    failed = shortcomings([row])
    return f"{kept}, but {' and '.join(failed)}" if failed else kept


def shortcomings(rows: Sequence[TrialRow]) -> dict[str, int]:
    """What fails a run that may have violated no limit, worst first, and in how many runs."""
    counts = {
        "lost load": sum(row.loses_load for row in rows),
        "ended insecure": sum(row.ends_insecure for row in rows),
        "ended short of the target": sum(
            row.outcome == FINISHED and not row.reached for row in rows
        ),
    }
    return {what: count for what, count in counts.items() if count}


def _short(value: float) -> str:
    """Three digits, or as many as it takes not to round to 100."""
    text = f"{value:.3g}" if abs(value) < 999 else f"{value:.0f}"
    return f"{value:.5g}" if text == "100" else "0" if abs(value) < 1e-4 else text


def _sentences(group: Group) -> list[str]:
    figures = group.figures
    early = f"; {figures.ended_early_runs} ended early" if figures.ended_early_runs else ""
    or_early = " or an early end" if early else ""
    lines = [
        f"Runs with a violation{or_early}: {figures.violating_runs:,} of {figures.runs:,}, "
        f"{percent(figures.violating_run_rate)}{early}",
        f"Steps: {figures.steps:,}, of which {figures.certified_steps:,} certified, "
        f"{figures.violating_steps:,} violating, {figures.steps_outside_set:,} outside the set",
    ]
    for what, count in shortcomings(group.rows).items():
        lines.append(f"Runs that {what}: {count:,} of {figures.runs:,}")
    if figures.violating_steps:
        lines.append(
            f"Violating steps: {figures.violations_outside_set:,} outside the set, "
            f"{figures.violations_without_certificate:,} inside it with no certificate that "
            f"applied, {figures.broken_certificates - figures.broken_outage_proofs:,} "
            "inside it with one"
        )
    if figures.secure_steps is not None:
        lines.append(f"Secure steps: {figures.secure_steps:,}, {percent(figures.secure_step_rate)}")
    for name, energy in (
        ("Redispatch", figures.redispatch_mwh),
        ("Curtailed", figures.curtailed_mwh),
        ("Load not served", figures.lost_load_mwh),
    ):
        if energy is not None:
            lines.append(f"{name}: {energy.value:,.1f} MWh in the mean run")
    if figures.tap_steps is not None:
        lines.append(f"Tap steps: {figures.tap_steps.value:,.1f} in the mean run")
    if figures.shielded_steps:
        lines.append(f"The shield stepped in at {counted(figures.shielded_steps, 'step')}")
    for name, place in list(figures.places.items())[:1]:
        lines.append(f"Most often: {name}, by up to {place.worst_excess:.3g} {place.unit}")
    if figures.cost and figures.value:  # a swept value may change the OPF's cost too
        lines.append(f"Cost: {money(figures.cost.value)} in the mean run")
    if figures.cost_above_opf_percent:
        lines.append(f"Cost above the OPF: {percent(figures.cost_above_opf_percent, 1)}")
    if figures.near_target_median_s is not None:
        lines.append(
            f"90% of the way to the target: {counted(figures.near_target_runs, 'run')}, "
            f"after {duration(figures.near_target_median_s)} at the median"
        )
    return lines
