"""Steady states of Eqs 1 to 3, for several stimuli at a time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from olf_nest.errors import SimulationError
from olf_nest.theory.adams import kernels
from olf_nest.theory.adams.kernels import Array
from olf_nest.theory.adams.lanes import LANES
from olf_nest.theory.adams.settings import AdamsSettings, CortexSettings

_MOST_EULER_STEPS = 2_000_000


class Granules(NamedTuple):
    """The mitral and the cortical partners of each granule cell, and their inhibitory weight."""

    mitral: Array
    cortical: Array
    g: float


def cortical_rate(activity: Array, cortex: CortexSettings) -> Array:
    return cortex.max_rate * expit(cortex.slope * (activity - cortex.threshold))


class Solver:
    """Holds a state for each row of `drive`, the outside input to mitral, then cortical cells.

    States start at zero. Either way of solving ends with every rate of change below its
    tolerance, or raises `SimulationError`.
    """

    def __init__(
        self, settings: AdamsSettings, afferents: Array, recurrents: Array, drive: Array
    ) -> None:
        bulb, cortex = settings.bulb, settings.cortex
        self._settings = settings
        self._stimuli, self._mitral_cells = len(drive), afferents.shape[1]
        excitation = np.hstack([afferents, recurrents])
        matrix = sparse.csr_array(excitation)
        self._equations = kernels.Equations(
            self._mitral_cells,
            (True,) * bulb.mitral_partners,
            (True,) * bulb.cortical_partners,
            bulb.granule_threshold,
            bulb.feedback_weight,
            cortex.slope,
            cortex.threshold,
            cortex.max_rate,
            cortex.inhibition,
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
        )
        excitation[:, self._mitral_cells :] -= cortex.inhibition * (1 - np.eye(len(recurrents)))
        self._onto_cortex = excitation
        self._drive = _to_lanes(drive)
        self._x = np.zeros_like(self._drive)
        self._granule = np.zeros((len(self._x), 0, LANES))
        self.inverses: Array | None = None

    @property
    def state(self) -> Array:
        """M and C, one row a stimulus."""
        return _from_lanes(self._x, self._stimuli)

    @state.setter
    def state(self, values: Array) -> None:
        self._x = _to_lanes(values)

    @property
    def granule(self) -> Array:
        """G in the last solution, one row a stimulus."""
        return _from_lanes(self._granule, self._stimuli)

    def settle(self, granules: Granules, tolerance: float) -> None:
        """Follow the dynamics from the present state until they rest."""
        self._granule = np.empty((len(self._x), len(granules.mitral), LANES))
        for group in range(len(self._x)):
            self._integrate(group, granules, tolerance)

    def track(self, granules: Granules, tolerance: float) -> bool:
        """Follow the steady states through a small change of wiring.

        Newton steps do this far faster than `settle`, which takes over where they fail. Returns
        False if it had to.
        """
        groups, cells, _ = self._x.shape
        if self.inverses is None:
            self.inverses = np.full((groups, LANES, cells, cells), np.nan, np.float32)
        self._granule = np.empty((groups, len(granules.mitral), LANES))
        tracked = True
        for group, inverses in enumerate(self.inverses):
            arrays = self._drive[group], self._x[group], self._granule[group]
            stale = math.isnan(inverses[0, 0, 0])
            usable = not stale or self._invert(group, granules, inverses)
            if (
                not usable
                or kernels.correct(self._equations, *granules, *arrays, inverses, tolerance) < 0
            ):
                inverses[:], tracked = np.nan, False
                self._integrate(group, granules, tolerance)
        return tracked

    def fastest_rate(self, granules: Granules) -> float:
        """Gershgorin's bound on the Jacobian's eigenvalues, in any state."""
        eq, m = self._equations, self._mitral_cells
        steepest = eq.max_rate * eq.slope / 4
        partners = np.bincount(granules.mitral.ravel(), minlength=1).max()
        each = granules.mitral.shape[1] + granules.cortical.shape[1] * eq.feedback_weight * steepest
        gains = np.where(np.arange(self._onto_cortex.shape[1]) < m, 1, steepest)
        return 1 + max(granules.g * partners * each, (abs(self._onto_cortex) @ gains).max())

    def _integrate(self, group: int, granules: Granules, tolerance: float) -> None:
        dt = 1 / self.fastest_rate(granules)
        steps = math.ceil(min(self._settings.solver.max_time / dt, _MOST_EULER_STEPS))
        arrays = self._drive[group], self._x[group], self._granule[group]
        left = kernels.integrate(self._equations, *granules, *arrays, dt, steps, tolerance)
        if not left < tolerance:
            raise SimulationError(
                f"No steady state: after {steps * dt:.3g} time constants, activity still changes "
                f"by {left:.2g} in each (tolerance {tolerance:g}). Raise solver.max_time if the "
                "network is slow; if it oscillates, lower bulb.feedback_weight or the cortical "
                "weights."
            )

    def _invert(self, group: int, granules: Granules, inverses: Array) -> bool:
        """Fill in minus the inverse Jacobians here. False if Newton would head for a saddle."""
        eq, m = self._equations, self._mitral_cells
        x, granule = self._x[group], self._granule[group]
        kernels.change(eq, *granules, self._drive[group], x, granule)
        for lane in range(LANES):
            active = granule[:, lane] > eq.granule_threshold
            mitral, cortical = granules.mitral[active], granules.cortical[active]
            lateral = kernels.shared_cells(mitral, mitral, m, m)
            top_down = eq.feedback_weight * kernels.shared_cells(mitral, cortical, m, len(x) - m)
            rate = cortical_rate(x[m:, lane], self._settings.cortex)
            gains = np.r_[x[:m, lane] > 0, eq.slope * rate * (1 - rate / eq.max_rate)]
            onto_mitral = -granules.g * np.hstack([lateral, top_down])
            matrix = np.eye(len(x)) - np.vstack([onto_mitral, self._onto_cortex]) * gains
            if np.linalg.slogdet(matrix).sign <= 0:
                return False
            inverses[lane] = np.linalg.inv(matrix)
        return True


def _to_lanes(rows: Array) -> Array:
    """(stimuli, cells) as (groups, cells, lanes). Spare lanes repeat the last stimulus."""
    padded = np.pad(np.asarray(rows, float), ((0, -len(rows) % LANES), (0, 0)), mode="edge")
    return np.ascontiguousarray(padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


def _from_lanes(groups: Array, stimuli: int) -> Array:
    rows = groups.transpose(0, 2, 1).copy()
    return rows.reshape(len(groups) * LANES, groups.shape[1])[:stimuli]
