"""The phase-adjusted power flow equations, which are linear in the basis functions (4):

    psi = (v_f v_t cos(phi - phi_0) per branch, v_f v_t sin(phi - phi_0) per branch, v^2 per bus)

The paper's real and imaginary block rows are kept together here as complex matrices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.network import OperatingPoint

Sparse = Any  # a scipy array, of whichever format the arithmetic gives


@dataclass(frozen=True, eq=False)
class Basis:
    E: Sparse  # the incidence matrix, bus by branch
    L: Sparse  # (9) above (10): the power into each branch end is L psi
    M: Sparse  # (5): the power injected at each bus is M psi
    psi_by_angle: Sparse  # J_psi at the base point: by each branch's angle difference
    psi_by_voltage: Sparse  # and by each bus's voltage


def phase_adjusted_basis(point: OperatingPoint) -> Basis:
    """The matrices of the paper's appendix, about `point`."""
    network, diag = point.network, sp.diags_array
    branches, buses = network.branches, network.bus_count
    E_f, E_t = selection(branches.from_bus, buses).T, selection(branches.to_bus, buses).T
    turn = np.exp(1j * point.angle_difference)
    mutual_f, mutual_t = diag((branches.y_ft / turn).conj()), diag((branches.y_tf * turn).conj())
    L_f = sp.hstack([mutual_f, 1j * mutual_f, diag(branches.y_ff.conj()) @ E_f.T])
    L_t = sp.hstack([mutual_t, -1j * mutual_t, diag(branches.y_tt.conj()) @ E_t.T])
    none = sp.csr_array(E_f.shape)
    shunts = sp.hstack([none, none, diag(network.buses.shunt.conj())])

    v = np.abs(point.voltage)
    v_f, v_t = v[branches.from_bus], v[branches.to_bus]
    by_angle = [diag(0 * v_f), diag(v_f * v_t), none]
    by_voltage = [diag(v_t) @ E_f.T + diag(v_f) @ E_t.T, none.T, diag(2 * v)]
    return Basis(
        E=sp.csr_array(E_f - E_t),
        L=sp.csr_array(sp.vstack([L_f, L_t])),
        M=sp.csr_array(E_f @ L_f + E_t @ L_t + shunts),
        psi_by_angle=sp.csr_array(sp.vstack(by_angle)),
        psi_by_voltage=sp.csr_array(sp.vstack(by_voltage)),
    )


def selection(rows: IntArray, size: int) -> Sparse:
    """The matrix that picks `rows` out of a vector. Its transpose puts them back."""
    return sp.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), size))


def split_balance(share: FloatArray) -> tuple[Sparse, FloatArray]:
    """Part the active power equations into those of (7) and the one of (8).

    `share` is each bus's part of the imbalance. Both results apply to the injections minus the
    setpoints: the rows of the first must come to zero, and the second gives the imbalance. With
    one slack bus they pick the other buses and that bus, as in the paper. With shared balancing
    the imbalance is the sum over all buses, and each row has its share of that sum taken out.
    """
    slack = share.argmax()
    imbalance = share if np.count_nonzero(share) == 1 else np.ones(len(share))
    others = np.delete(np.arange(len(share)), slack)
    taken = sp.csr_array(share[others, None]) @ sp.csr_array(imbalance[None, :])
    return selection(others, len(share)) - taken, imbalance
