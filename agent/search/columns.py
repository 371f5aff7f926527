"""The linear model in a draft, as sparse as the network."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.layout import layout_of, sparse
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.tuning import STRAIN
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.network import Network


class Columns:
    """The watched quantities `z` and the change `u` of the controls, after a change of load."""

    damping = 0.0  # how hard a program without errors should hold back the strain
    # In any order: rows in which all of these adverse effects of rises and falls fit in this room.
    on_the_way: Callable[[FloatArray, FloatArray], IntArray] | None = None

    def __init__(self, draft: Draft, model: Linearisation, load_change: ComplexArray) -> None:
        changes, watch, controls = _from_variables(model.network)
        x, rows = draft.variables(changes.shape[1]), 2 * model.network.bus_count
        draft.equal(model.drawn(load_change)[:rows], (x, model.equations[:rows] @ changes))
        self.z, self.u = draft.quantities(x, watch), draft.quantities(x, controls)


class Stiffness:
    """A move's squared size, as the residual feels it, is the sum of |c| |w|^2."""

    def __init__(self, model: Linearisation) -> None:
        self.rows = model.layout.watched.unitless
        self.weights = np.abs(np.append(model.coupling, STRAIN * model.injection))

    def damp(self, draft: Draft, z: IntArray, damping: float) -> IntArray:
        return draft.squares(0 * self.weights, (z[self.rows], np.sqrt(2 * damping * self.weights)))


@lru_cache(maxsize=8)
def _from_variables(network: Network) -> tuple[Any, Any, Any]:
    """The changes y, z and u. A voltage setpoint is its bus's rho, and a reference angle is zero.

    Each output is a variable in place of its setpoint, so no equation holds an imbalance.
    """
    layout = layout_of(network)
    y, z = layout.changes, layout.watched
    angles = np.delete(y.angle, network.references)
    free = np.concatenate((y.log_voltage, angles, y.q, y.p_set, y.devices))
    imbalance, width = len(free) + np.arange(len(y.imbalance)), len(free) + len(y.imbalance)
    places = (free, np.arange(len(free)), 1.0), (y.v_set, network.held_buses, 1.0)
    changes = sparse((y.size, width), *places)
    watch = layout.watch @ changes + sparse((z.size, width), (z.imbalance, imbalance, 1.0))
    shares = np.arange(len(z.p)), imbalance[network.unit_island], network.shares
    controls = watch[z.setpoints] - sparse((len(z.setpoints), width), shares)
    return changes, sp.coo_array(watch), sp.coo_array(controls)
