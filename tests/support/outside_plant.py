"""Somebody else's simulator: it reads a plain MATPOWER file, and shares no code with gridsteer."""

import re

import numpy as np
from scipy.optimize import root


def _table(text, name):
    rows = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].split(";")
    return np.array([row.split() for row in rows if row.strip()], dtype=float)


class OutsidePlant:
    """For cases on a base of 100 MVA with buses 1..n, one generator a bus, and no outage."""

    def __init__(self, path):
        text = re.sub("%.*", "", path.read_text())
        self.bus, self.gen, self.branch = (_table(text, name) for name in ("bus", "gen", "branch"))
        self.load = self.bus[:, 2] + 1j * self.bus[:, 3]
        self.dispatch = self.gen[:, 1], self.gen[:, 5]
        self._at = self.gen[:, 0].astype(int) - 1
        self._free = np.setdiff1d(np.arange(len(self.bus)), self._at)
        ranges = self.gen[:, 8] - self.gen[:, 9]
        self._shares = ranges / ranges.sum()
        self._ends = [np.eye(len(self.bus))[self.branch[:, k].astype(int) - 1] for k in (0, 1)]
        r, x, b, ratio = self.branch[:, [2, 3, 4, 8]].T[:, :, None]
        tap, series = np.where(ratio == 0, 1, ratio), 1 / (r + 1j * x)
        near, far = self._ends[0] / tap, self._ends[1]
        self._currents = [
            (series * (near - far) + 0.5j * b * near) / tap,
            series * (far - near) + 0.5j * b * far,
        ]
        self._admittance = np.diag(self.bus[:, 4] + 1j * self.bus[:, 5]) / 100 + sum(
            end.T @ current for end, current in zip(self._ends, self._currents, strict=True)
        )
        self._unknowns = np.r_[np.zeros(len(self.bus)), np.ones(len(self._free))]

    def solve(self, p_mw, v_pu, load):
        """Sets the voltages and the outputs. The first unknown is the imbalance, not an angle."""
        count = len(self.bus)

        def mismatch(unknowns):
            magnitude = np.empty(count)
            magnitude[self._at], magnitude[self._free] = v_pu, unknowns[count:]
            self.voltage = magnitude * np.exp(1j * np.r_[0, unknowns[1:count]])
            needed = 100 * self.voltage * (self._admittance @ self.voltage).conj() + load
            self.p_mw, self.q_mvar = p_mw + 100 * unknowns[0] * self._shares, needed.imag[self._at]
            needed[self._at] -= self.p_mw
            return np.r_[needed.real, needed.imag[self._free]]

        self._unknowns = root(mismatch, self._unknowns, tol=1e-13).x
        assert np.abs(mismatch(self._unknowns)).max() < 1e-7

    def worst_excess_pu(self):
        pairs = zip(self._ends, self._currents, strict=True)
        flow = np.max([abs((end @ self.voltage) * (y @ self.voltage)) for end, y in pairs], axis=0)
        angle = np.angle((self._ends[0] @ self.voltage) / (self._ends[1] @ self.voltage))
        ranges = (
            (abs(self.voltage), self.bus[:, 12], self.bus[:, 11]),
            (self.p_mw / 100, self.gen[:, 9] / 100, self.gen[:, 8] / 100),
            (self.q_mvar / 100, self.gen[:, 4] / 100, self.gen[:, 3] / 100),
            (angle, np.radians(self.branch[:, 11]), np.radians(self.branch[:, 12])),
            (flow, -np.inf, self.branch[:, 5] / 100),
        )
        return max(np.maximum(value - high, low - value).max() for value, low, high in ranges)

    def state(self, run, step, load):
        buses = list(range(1, len(self.bus) + 1))
        return {
            "protocol": 1,
            "type": "state",
            "run": run,
            "step": step,
            "time_s": 300 * step,
            "step_s": 300,
            "loads": {"bus": buses, "p_mw": load.real.tolist(), "q_mvar": load.imag.tolist()},
            "generators": {
                "gen": list(range(1, len(self.gen) + 1)),
                "p_mw": self.p_mw.tolist(),
                "v_pu": abs(self.voltage[self._at]).tolist(),
            },
            "buses": {
                "bus": buses,
                "vm_pu": abs(self.voltage).tolist(),
                "va_deg": np.angle(self.voltage, deg=True).tolist(),
            },
        }
