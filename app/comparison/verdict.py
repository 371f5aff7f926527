"""Which of several runs is better, in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from gridsteer.comparison.differences import Differences
from gridsteer.comparison.variants import Variant
from gridsteer.records.summary import Summary
from gridsteer.records.wording import Conclusion, conclusion, energy, money, price, relative_cost
from gridsteer.text import counted, listed, sentence

_NAMED = 4  # of the keys that differ
_CUT_SHORT = ("stopped", "unfinished")
_SAME_COST, _SAME_LOAD = 5e-5, 1e-4  # as shares


@dataclass(frozen=True, eq=False)
class Comparison:
    """The others are set against the first run."""

    variants: Sequence[Variant]
    differences: Differences

    @cached_property
    def safe(self) -> list[Variant]:
        """To end insecure counts only if all are held to N-1, or having no rule would win."""
        all_secure = all(each.summary.security_enforced for each in self.variants)
        harmless = (each for each in self.variants if _is_harmless(each.summary))
        return [each for each in harmless if not (all_secure and each.summary.ends_insecure)]

    @property
    def best(self) -> Variant | None:
        """The only safe run, or the safe one that is cheaper than the others at the same task."""
        if len(self.safe) < 2 or self._why_unranked:
            return self.safe[0] if len(self.safe) == 1 else None
        first, second, *_ = self._by_cost
        return None if _cost_alike(first, second) else first

    def against_first(self, variant: Variant) -> str:
        """As in "0.42% above", or "" where the two costs are not for the same time and load."""
        first = self.variants[0]
        is_as_long = math.isclose(variant.duration_s, first.duration_s)
        if variant is first or not (is_as_long and _load_alike(variant, first)):
            return ""
        return relative_cost(variant.summary.cost, first.summary.cost)

    def conclusion(self) -> Conclusion:
        details = [*self._what_differs(), *map(self._line, self.variants), *self._cautions()]
        if not self.safe:
            return Conclusion(*self._why_none_is_safe(), details)
        is_proven = self.best is not None and conclusion(self.best.summary).tone == "good"
        is_proven &= not any(self._cautions())
        return Conclusion("good" if is_proven else "warn", self._headline(), details)

    def _why_none_is_safe(self) -> tuple[Literal["warn", "bad"], str]:
        early = [
            each.name
            for each in self.variants
            if each.summary.outcome in _CUT_SHORT and not _is_harmed(each.summary)
        ]
        if not early:
            return "bad", "No run was safe to its end."
        text = f"No run is ranked: {listed('', early)} ended early"
        if len(early) == len(self.variants):
            return "warn", f"{text}."
        return "bad", f"{text}, and no other was safe."

    @property
    def _by_cost(self) -> list[Variant]:
        return sorted(self.safe, key=lambda each: each.summary.cost or 0)

    @property
    def _why_unranked(self) -> str:
        safe, first = self.safe, self.safe[0]
        if free := [each.name for each in safe if each.summary.cost is None]:
            return f"the case of {listed('', free)} has no costs"
        if any(not math.isclose(each.duration_s, first.duration_s) for each in safe):
            return "they cover different times"
        if any(not _load_alike(each, first) for each in safe):
            return "they serve different loads"
        return ""

    def _headline(self) -> str:
        if len(self.safe) == 1:
            return f"Only {self.safe[0].name} was safe to its end."
        runs = "runs" if len(self.safe) == len(self.variants) else "safe runs"
        if why := self._why_unranked:
            return f"The {runs} cannot be ranked by cost: {why}."
        first, *others = self._by_cost
        if alike := [each.name for each in others if _cost_alike(first, each)]:
            least = ", and less than the others" * (len(alike) < len(others))
            return f"The runs {listed('', [first.name, *alike])} cost the same to 0.01%{least}."
        other = self.variants[0] if self.variants[0] in others else others[0]
        saved = (other.summary.cost or 0) - (first.summary.cost or 0)
        share = f", or {saved / abs(other.summary.cost):.2%}," if other.summary.cost else ""
        among = "" if len(self.safe) == len(self.variants) else " of the safe ones"
        by = f"{money(saved)}{share} less than {other.name}"
        return f"The run {first.name} is the cheapest{among}: it costs {by}."

    def _what_differs(self) -> list[str]:
        by_key, unknown, lines = self.differences.by_key, self.differences.unknown, []
        for key, values in list(by_key.items())[:_NAMED]:
            having: dict[str, list[str]] = {}
            for value, variant in zip(values, self.variants, strict=True):
                having.setdefault(value, []).append(variant.name)
            parts = (f"{value} in {listed('', names)}" for value, names in having.items())
            lines.append(f"{key}: {'; '.join(parts)}.")
        if (more := len(by_key) - _NAMED) > 0:
            lines.append(f"The scenarios differ in {counted(more, 'more key')}.")
        if unknown:
            lines.append(f"The scenario of {listed('', unknown)} is missing or cannot be read.")
        return lines or ["The scenarios are the same."]

    def _line(self, variant: Variant) -> str:
        summary = variant.summary
        parts = [f"{variant.name}: {conclusion(summary).headline}"]
        if not summary.steps:
            return parts[0]
        if summary.outcome in _CUT_SHORT:
            parts.append(f"It did not make all {counted(summary.planned_steps, 'step')}.")
        if summary.broken_certificates:
            parts.append("DEFECT: a certificate was broken.")
        secure = "" if summary.secure_steps is None else f", secure: {summary.secure_steps:,}"
        parts.append(f"Certified: {summary.certified_steps:,}{secure}.")
        if summary.ends_insecure:
            parts.append("The last step was not secure.")
        if summary.cost is not None:
            gap = self.against_first(variant)
            parts.append(
                f"Cost: {money(summary.cost)}{gap and f', {gap} {self.variants[0].name}'}."
            )
        if summary.available_mwh:
            parts.append(f"Curtailed: {energy(summary.curtailed_mwh or 0)}.")
        if main := next(iter(summary.bottlenecks or ()), None):
            hourly = price(main.mean_price_per_h)
            worth = hourly and f", at {hourly} an hour per {main.unit}"
            parts.append(sentence(f"main bottleneck: {main.limit}{worth}"))
        return " ".join(parts)

    def _cautions(self) -> Iterator[str]:
        """What else may make one run cheaper than another."""
        loads = {each.name: each.load_mwh for each in self.safe}
        if loads and not math.isclose(min(loads.values()), max(loads.values()), rel_tol=_SAME_LOAD):
            yield f"Load served: {listed('', (f'{energy(v)} in {k}' for k, v in loads.items()))}."
        lax = [each.name for each in self.variants if not each.summary.security_enforced]
        if 0 < len(lax) < len(self.variants):
            yield f"No N-1 rule steers {listed('', lax)}, but one steers the rest."
        if steered := [each.name for each in self.variants if each.has_operator]:
            yield f"An operator acted in {listed('', steered)}, which no scenario shows."
        stored = {each.name: each.summary.end_energy_mwh for each in self.safe}
        left = {name: energy(mwh) for name, mwh in stored.items() if mwh is not None}
        if len({*left.values()}) > 1:
            amounts = listed("", (f"{mwh} in {name}" for name, mwh in left.items()))
            yield f"No cost counts the energy left in the stores: {amounts}."


def _is_harmed(summary: Summary) -> bool:
    return bool(summary.is_violated or summary.lost_load or summary.broken_certificates)


def _is_harmless(summary: Summary) -> bool:
    return summary.outcome == "finished" and not _is_harmed(summary)


def _load_alike(one: Variant, other: Variant) -> bool:
    return math.isclose(one.load_mwh, other.load_mwh, rel_tol=_SAME_LOAD)


def _cost_alike(one: Variant, other: Variant) -> bool:
    return math.isclose(one.summary.cost or 0, other.summary.cost or 0, rel_tol=_SAME_COST)
