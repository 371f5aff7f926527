"""A finished plan, as DataFrames."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridsteer.agent.planning.plan import Plan
from gridsteer.plans.result import (
    DEVICE_COLUMNS,
    OUTAGE_COLUMNS,
    PATH_COLUMNS,
    describe,
    device_rows,
    move_columns,
    move_rows,
    outage_rows,
    path_rows,
    summarise,
)

if TYPE_CHECKING:
    import pandas as pd


class PlanSummary(dict[str, Any]):
    """Its keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a plan's summary has no {name}. It has {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


@dataclass(frozen=True, eq=False)
class PlanResult:
    """What `gridsteer.plan` returns. Printing it gives the summary in plain words."""

    _plan: Plan = field(repr=False)
    folder: Path | None = None

    @property
    def path(self) -> "pd.DataFrame":
        """The rows of path.csv: each generator's setpoints after each move; move 0 is the start."""
        import pandas as pd  # slow to import

        return pd.DataFrame(path_rows(self._plan), columns=list(PATH_COLUMNS))

    @property
    def moves(self) -> "pd.DataFrame":
        """The rows of moves.csv."""
        import pandas as pd  # slow to import

        return pd.DataFrame(move_rows(self._plan), columns=list(move_columns(self._plan)))

    @property
    def devices(self) -> "pd.DataFrame":
        """The rows of devices.csv: DC flows, positions and inverters' Q after each move."""
        import pandas as pd  # slow to import

        return pd.DataFrame(device_rows(self._plan), columns=list(DEVICE_COLUMNS))

    @property
    def outages(self) -> "pd.DataFrame":
        """The rows of outages.csv: each move's outages that are not proven, or cut power off."""
        import pandas as pd  # slow to import

        return pd.DataFrame(outage_rows(self._plan), columns=list(OUTAGE_COLUMNS))

    @property
    def summary(self) -> PlanSummary:
        """The content of summary.json, by attribute or by key."""
        return PlanSummary(summarise(self._plan))

    def __str__(self) -> str:
        return describe(self._plan)

    def _repr_html_(self) -> str:
        from gridsteer.plans.report import plan_page  # Plotly is slow to import

        return plan_page(self._plan).in_a_notebook()
