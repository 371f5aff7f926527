"""What `stress_test` returns."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gridsteer.stress.findings import Findings
from gridsteer.stress.groups import worst_row
from gridsteer.stress.outcome import Row
from gridsteer.stress.store import cells, columns

_ESTIMATES = (
    "violating_run_rate", "violating_step_rate", "certified_step_rate",
    "cost", "cost_above_opf_percent",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class StressResult:
    """Printing it gives the findings in plain words."""

    _findings: Findings
    folder: Path | None

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each run, as in runs.csv."""
        study = self._findings.study
        rows = [cells(row, study) for row in self._findings.rows]
        return pd.DataFrame(rows, columns=list(columns(study).values()))

    @property
    def rates(self) -> pd.DataFrame:
        """A row for each policy and swept value. Bounds end in `_low` and `_high`."""
        rows = []
        for group in self._findings.groups:
            row = asdict(group.figures)
            del row["places"], row["value"]
            for name in _ESTIMATES:
                estimate = row.pop(name) or {}
                row[name] = estimate.get("value")
                row |= {f"{name}_{side}": estimate.get(side) for side in ("low", "high")}
            rows.append(self._labels(group.rows[0]) | row)
        return pd.DataFrame(rows)

    @property
    def violations(self) -> pd.DataFrame:
        """A row for each limit that a policy violated."""
        rows = [
            self._labels(group.rows[0]) | {"limit": name} | asdict(place)
            for group in self._findings.groups
            for name, place in group.figures.places.items()
        ]
        labels = self._labels(self._findings.rows[0])
        return pd.DataFrame(
            rows, columns=[*labels, "limit", "runs", "steps", "worst_excess", "unit"]
        )

    @property
    def broken_certificates(self) -> int:
        """Certified steps that violated a limit with the load inside the set. It must be zero."""
        return self._findings.broken_certificates

    @property
    def worst_command(self) -> str:
        """The command that repeats the worst run alone."""
        return self._findings.command(worst_row(self._findings.rows))

    def __str__(self) -> str:
        return self._findings.describe()

    __repr__ = __str__

    def _labels(self, row: Row) -> dict[str, Any]:
        study = self._findings.study
        by_field = dict(zip(columns(study), cells(row, study), strict=True))
        swept = {study.swept_key: by_field["value"]} if study.swept_key else {}
        return {"policy": row.policy} | swept
