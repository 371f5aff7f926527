"""`gridsteer.compare`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import pandas as pd

from gridsteer.comparison.differences import differences_of
from gridsteer.comparison.report import comparison_page
from gridsteer.comparison.variants import GivenRun, Variant, folder_of, variants_of
from gridsteer.comparison.verdict import Comparison
from gridsteer.errors import InputError
from gridsteer.records.bottlenecks import COST_PARTS, RankedBottleneck
from gridsteer.records.csvfile import write_csv
from gridsteer.records.folder import COMPARE, REPORT, SUMMARY, claimed_output, write_json

_OF_THE_SUMMARY = (
    "outcome", "steps", "step_s", "violating_steps", "certified_steps", "secure_steps",
    "broken_certificates", "lost_load_mwh", "reached", "cost", "available_mwh", "curtailed_mwh",
    "redispatch_mwh", "losses_mwh",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult:
    """What `gridsteer.compare` returns. Printing it gives the verdict in plain words."""

    _found: Comparison
    folder: Path | None = None

    @property
    def best(self) -> str | None:
        """The name of the cheapest safe run. None if there is none, or no telling which it is."""
        return self._found.best.name if self._found.best else None

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each run, by its name: its cost, risk and energy."""
        rows = map(self._row, self._found.variants)
        known = [{key: math.nan if v is None else v for key, v in row.items()} for row in rows]
        return pd.DataFrame(known).set_index("run")

    @property
    def differences(self) -> pd.DataFrame:
        """A row for each scenario key that differs, and a column for each run."""
        by_key, names = self._found.differences.by_key, [k.name for k in self._found.variants]
        return pd.DataFrame([*by_key.values()], pd.Index([*by_key], name="key"), names)

    @property
    def bottlenecks(self) -> pd.DataFrame:
        """A row for each bottleneck of each run, as its summary has them."""
        rows = [
            {"run": each.name} | asdict(limit)
            for each in self._found.variants
            for limit in each.summary.bottlenecks or ()
        ]
        return pd.DataFrame(rows, columns=["run", *(k.name for k in fields(RankedBottleneck))])

    def __repr__(self) -> str:
        _, headline, details = self._found.conclusion()
        return "\n".join((headline, *details))

    def _repr_html_(self) -> str:
        return comparison_page(self._found).in_a_notebook()

    def _row(self, variant: Variant) -> dict[str, object]:
        summary, split = variant.summary, variant.summary.cost_split
        row: dict[str, object] = {"run": variant.name, "safe": variant in self._found.safe}
        row |= {key: getattr(summary, key) for key in _OF_THE_SUMMARY}
        row["load_mwh"] = variant.load_mwh
        return row | {f"{k}_cost": split and getattr(split, k) for k in ("opf", *COST_PARTS)}


def compare(
    *runs: GivenRun | Sequence[GivenRun] | Mapping[str, GivenRun],
    out: str | Path | None = None,
    overwrite: bool = False,
) -> ComparisonResult:
    """Set runs side by side: what differs in their scenarios, cost, risk and bottlenecks.

    Each is a `RunResult` or a run's folder. They may come as one list, or as a dictionary that
    names them. The others are set against the first. With `out`, the folder of
    `gridsteer compare` is written too.
    """
    given = runs[0] if len(runs) == 1 and isinstance(runs[0], list | tuple | Mapping) else runs
    found = comparison_of(given, out)  # type: ignore[arg-type]
    if out is None:
        return ComparisonResult(found)
    return write_comparison(found, Path(out), overwrite)


def comparison_of(
    runs: Sequence[GivenRun] | Mapping[str, GivenRun], out: str | Path | None
) -> Comparison:
    place = None if out is None else Path(out).resolve()
    for folder in map(folder_of, runs.values() if isinstance(runs, Mapping) else runs):
        whole = folder and folder.resolve()
        if place and whole and (whole == place or whole.is_relative_to(place / COMPARE)):
            raise InputError(f"{out} holds one of the runs. Choose another --out")
    variants = variants_of(runs)
    return Comparison(variants, differences_of(variants))


def write_comparison(found: Comparison, out: Path | None, overwrite: bool) -> ComparisonResult:
    name = "-".join(each.name for each in found.variants[:3])
    page = comparison_page(found)
    with claimed_output(out, "comparison", name, overwrite=overwrite) as folder:
        result = ComparisonResult(found, folder)
        for table, frame in (("runs", result.runs), ("differences", result.differences)):
            rows = frame.itertuples(name=None)
            write_csv(folder / f"{table}.csv", [str(frame.index.name), *frame.columns], rows)
        frame = result.bottlenecks
        write_csv(folder / "bottlenecks.csv", [*frame.columns], frame.itertuples(False, None))
        summary = {
            "verdict": page.banner.headline,
            "best": result.best,
            "runs": [result._row(each) for each in found.variants],
            "differences": found.differences.by_key,
        }
        write_json(folder / SUMMARY, summary)
        page.write(folder / REPORT)
    return result
