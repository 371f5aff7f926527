"""The `[agent]` table of a scenario."""

from typing import Literal

from pydantic import Field

from gridsteer.scenarios.section import Section

Policy = Literal["certified", "nominal", "straight", "paper"]
Solver = Literal["clarabel", "mosek"]


class AgentSettings(Section):
    policy: Policy = "certified"
    solver: Solver = "clarabel"
    weight: float = Field(1.0, gt=0)  # of power against voltage in the distance to a target
    reserve: float = Field(1.5, ge=1)  # the multiple of the uncertainty set to keep clear
    max_voltage_mismatch_pu: float = Field(1e-3, ge=0)
    max_power_mismatch_percent: float = Field(0.1, ge=0)  # of the total load
    time_budget_s: float | None = Field(None, gt=0)  # applies on the real-time clock only
