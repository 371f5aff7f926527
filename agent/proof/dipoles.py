"""|K D|: how a wrong series admittance of each branch moves the watched quantities."""

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.layout import Layout, sparse
from gridsteer.agent.proof.levels import Responses
from gridsteer.cores import on_all_cores
from gridsteer.grid.arrays import ComplexArray, FloatArray

_BLOCK = 64  # columns that are worked out at once
_ROUNDING = 2.0**-23


def dipole_bytes(layout: Layout) -> float:
    return 4.0 * layout.watched.size * len(layout.end_sign)


class Dipoles:
    """A dipole xi puts -G xi into its branch's from bus, and G xi into its to bus."""

    def __init__(
        self, layout: Layout, respond: Responses, series: ComplexArray, coupling: ComplexArray
    ) -> None:
        z, count, near = layout.watched, len(series) // 2, layout.near_bus
        buses, branch, drawn = (
            len(z.log_voltage),
            np.tile(np.arange(count), 2),
            -layout.end_sign * series,
        )
        columns = sp.csc_array(
            sparse(
                (layout.changes.state_size, 2 * count),
                *(
                    (near, branch + k * count, (part * drawn).real)
                    for k, part in enumerate((1, 1j))
                ),
                *(
                    (near + buses, branch + k * count, (part * drawn).imag)
                    for k, part in enumerate((1, 1j))
                ),
            )
        )
        self._sizes = np.empty((2 * count, z.size), dtype=np.float32)
        own = np.empty(2 * count, dtype=complex)  # the from end's w, for xi = 1 and then for xi = j

        def work(first: int) -> None:
            found = respond(columns[:, first : first + _BLOCK])
            here = np.arange(found.shape[1])
            rows = branch[first + here]
            own[first + here] = 1j * found[z.angle[rows], here] - found[z.log_ratio[rows], here]
            np.abs(found.T, out=self._sizes[first : first + _BLOCK], casting="same_kind")

        list(on_all_cores(work, range(0, 2 * count, _BLOCK), buses, is_dense=False))
        # A dipole's own flow takes -G xi directly, and most of that comes back through its w.
        by_real, by_imaginary = (np.tile(part, 2) for part in np.split(own, 2))
        direct = -series / coupling
        self._on_own_flow = [
            np.abs(both.real) - np.abs(w.real) + 1j * (np.abs(both.imag) - np.abs(w.imag))
            for w, both in ((by_real, by_real + direct), (by_imaginary, by_imaginary + 1j * direct))
        ]

    def reach(self, xi: ComplexArray) -> FloatArray:
        """At least what dipoles of these sizes move each watched quantity by."""
        radius = np.concatenate((xi.real, xi.imag), axis=-1).astype(np.float32)
        found: FloatArray = (radius @ self._sizes).astype(np.float64)
        return found * (1 + (float(radius.shape[-1]) + 4) * _ROUNDING)

    def on_own_flows(self, xi: ComplexArray) -> ComplexArray:
        """What to add to the radii of each end's w, once those hold `reach`. It may be negative."""
        xi = np.concatenate((xi, xi), axis=-1)
        return np.asarray(self._on_own_flow[0] * xi.real + self._on_own_flow[1] * xi.imag)
