"""Newton's method on pandapower's matrices, with a shared imbalance in each island.

`runpp` spends most of its time rebuilding tables. Between two flows of a run little changes, so
this keeps the factors of pandapower's Jacobian for as long as they cut the mismatch quickly.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.sim.plant.circuit import Circuit

_TOLERANCE = 1e-11  # p.u.
_ROUNDING = 8 * np.finfo(float).eps  # a mismatch cannot go below this share of its terms
_CONTRACTION = 0.3  # old factors must shrink the mismatch by this much, or they are renewed
_MAX_FACTORISATIONS = 25


class Newton:
    """Solves one circuit. `shares` of balancing are per node, and `held` nodes keep their voltage.

    `balances` has a row for each sum of the nodes' Q that is given.
    """

    def __init__(self, circuit: Circuit, shares: FloatArray, held: IntArray, balances: Any) -> None:
        self._circuit, self.shares, self.held, self._balances = circuit, shares, held, balances
        self._free = np.delete(np.arange(len(shares)), held)
        self._turning = np.delete(np.arange(len(shares)), circuit.first_nodes)
        self._load = np.zeros(len(shares), dtype=complex)
        floor = _TOLERANCE + _ROUNDING * np.ravel(abs(circuit.admittance).sum(axis=1))
        self._tolerance = np.concatenate((floor, abs(balances) @ floor))
        self._factors: Any = None

    def solve(
        self, injection: ComplexArray, load: ComplexArray, guess: ComplexArray
    ) -> tuple[ComplexArray, FloatArray] | None:
        """The voltages and the imbalances, or None. `guess` has the magnitudes of held nodes.

        `load` is the part of `injection` that may depend on the voltage.
        """
        self._load = load
        with np.errstate(all="ignore"), suppress(RuntimeError):  # a singular Jacobian
            if (found := self._iterate(injection, guess)) is not None:
                return found
        self._factors = None
        return None

    def _iterate(
        self, injection: ComplexArray, voltage: ComplexArray
    ) -> tuple[ComplexArray, FloatArray] | None:
        imbalance, factorisations = np.zeros(len(self._circuit.first_nodes)), 0
        miss = self._mismatch(injection, voltage, imbalance)
        while (np.abs(miss) > self._tolerance).any():
            fresh = self._factors is None
            if fresh:
                factorisations += 1
                if factorisations > _MAX_FACTORISATIONS:
                    return None
                self._factors = splu(self._jacobian(voltage))
            new_voltage, new_imbalance = self._step(voltage, imbalance, miss)
            new_miss = self._mismatch(injection, new_voltage, new_imbalance)
            quick = self._size(new_miss) <= _CONTRACTION * self._size(miss)
            if not quick:
                self._factors = None
            if quick or fresh:
                voltage, imbalance, miss = new_voltage, new_imbalance, new_miss
            if not np.abs(miss).max() < 1e9:
                return None
        return (voltage, imbalance) if np.isfinite(miss).all() else None

    def _size(self, miss: FloatArray) -> float:
        return float(np.abs(miss / self._tolerance).max())

    def _mismatch(
        self, injection: ComplexArray, voltage: ComplexArray, imbalance: FloatArray
    ) -> FloatArray:
        circuit = self._circuit
        miss = circuit.power(voltage) - injection - self.shares * imbalance[circuit.island]
        if circuit.load_shares.any():
            miss += circuit.drawn_beyond(self._load, voltage)
        return np.concatenate((miss.real, self._balances @ miss.imag))

    def _step(
        self, voltage: ComplexArray, imbalance: FloatArray, miss: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """The unknowns are the imbalances, the turning angles, and the free magnitudes."""
        change = self._factors.solve(-miss)
        magnitude, angle = np.abs(voltage), np.angle(voltage)
        angle[self._turning] += change[len(imbalance) : len(angle)]
        magnitude[self._free] += change[len(angle) :]
        return magnitude * np.exp(1j * angle), imbalance + change[: len(imbalance)]

    def _jacobian(self, voltage: ComplexArray) -> Any:
        by_magnitude, by_angle = self._circuit.derivatives(self._load, voltage)
        by_imbalance = sp.csc_matrix(
            (-self.shares, (np.arange(len(voltage)), self._circuit.island))
        )
        columns = (
            by_imbalance,
            by_angle.tocsc()[:, self._turning],
            by_magnitude.tocsc()[:, self._free],
        )
        rows = sp.hstack(columns, format="csc").tocsr()
        return sp.vstack((rows.real, self._balances @ rows.imag), format="csr").tocsc()
