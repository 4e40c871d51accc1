"""Place interfaces on a mesh that must stay, by letting the cells beside them mix the laws that meet."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from heteroeuclid_fem.estimation.discrepancy import INTERFACE
from heteroeuclid_fem.estimation.iteration import Iteration
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.segmentation.cell_changes import CellChanges
from heteroeuclid_fem.estimation.settings import SEARCH
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints

FACET_COST = 1.5
"""The log prior odds against each facet of an interface."""
_ROUNDING = 0.15
_TRACE = 0.04
_EVALUATIONS = 20


@dataclass(frozen=True)
class Relabelling:
    interface_ratio: float
    """The most that ρ at an interface may be beside that elsewhere. It would hide a misplaced one."""
    facet_cost: float
    steps: int
    rises: int
    """How often ρ may jump before the interfaces count as wandering."""
    rise: float
    """The factor that counts as a jump."""

    def __call__(self, problem: InverseProblem, state: State) -> tuple[State, bool]:
        settings, exact = replace(SEARCH, interface_ratio=self.interface_ratio), self.interface_ratio < np.inf
        purity, reach, best = 0.0, 1, None
        jumps: list[float] = []
        for number in range(self.steps):
            if state.materials.count == 1:
                break
            problem.progress(f"Placing the interfaces of {state.materials.count} materials")
            iteration = Iteration(problem, state, settings, keep_factors=True)
            state, moved = _moved_interfaces(iteration, purity, reach, self.facet_cost, pure_inside=not exact)
            rho = state.frames[0].discrepancy
            if best and rho > max(self.rise * best.frames[0].discrepancy, 0.008):
                # Weak data let a region shrink and stiffen without end, and the misfit then grows.
                if len(jumps) >= self.rises and rho > 1.2 * min(jumps, default=0.0):
                    return best, True
                jumps.append(rho)
            if best is None or rho < best.frames[0].discrepancy:
                best = state
            # Along a sharp corner, the right labels advance by a cell or two in each step.
            creeping = exact and state.frames[0].variances.discrepancy[INTERFACE] > 1.05 * rho
            if len(np.unique(state.materials.labels)) < state.materials.count:
                state = replace(state, materials=state.materials.relabelled(state.materials.labels))
            elif moved < (1e-9 if creeping else 0.001 if exact and purity < 2 else 0.02):
                break
            travelling = exact and moved > 0.04 and number < 7
            purity, reach = (0.0, 3) if travelling else (min(purity + 1, 2) * exact, 1)
        return state, False


ALONG_FACETS = Relabelling(interface_ratio=2.0, facet_cost=FACET_COST, steps=16, rises=1, rise=2.5)
"""For a mesh that may follow the interfaces. ρ may jump once there, as they lose their own."""
ACROSS_CELLS = Relabelling(interface_ratio=np.inf, facet_cost=FACET_COST / 5, steps=4, rises=0, rise=1.25)
"""For a mesh that ignores them, so that cut cells stay mixed. Its steps have many more facets, whose full
cost would shrink a region."""


def _moved_interfaces(
    iteration: Iteration, purity: float, reach: int, facet_cost: float, pure_inside: bool
) -> tuple[State, float]:
    """One Gauss-Newton step, within the bounds of a mixture. `purity` is the prior's dislike of mixed cells.

    An interface may move by `reach` layers of cells. Gives the new state, and the share of the cells at
    an interface that changed much.
    """
    materials, mesh = iteration.state.materials, iteration.state.body.mesh
    if materials.stiffness is None:
        materials = replace(materials, stiffness=iteration.normal.stiffness)
    labels = materials.labels
    near = materials.fractions > 0.25
    for _ in range(reach):
        near = mesh.touching(near)
    near |= materials.fractions > 0
    near[np.arange(len(labels)), labels] = False
    cells, others = np.nonzero(near)
    changes = CellChanges(
        iteration, cells, materials.by_fraction(cells, others) - materials.by_fraction(cells, labels[cells])
    )
    prior = _Perimeter(mesh, materials.fractions, cells, labels[cells], others, purity, facet_cost)
    present = materials.fractions[cells, others]
    unit = 1 / np.sqrt(changes.diagonal + 2 * facet_cost / _ROUNDING)

    def objective(scaled: Floats) -> tuple[float, Floats]:
        step = scaled * unit
        curved = changes.hessian_times(step) if step.any() else step
        cost, slope = prior(step)
        return cost + float(step @ (changes.gradient + curved / 2)), (
            slope + changes.gradient + curved
        ) * unit

    bounds = Bounds(-present / unit, (1 - present) / unit)
    options = {"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "gtol": 0.05, "ftol": 1e-5}
    step = minimize(objective, 0 * unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x * unit
    fractions = prior.fractions(step)
    fractions[fractions < _TRACE] = 0
    fractions /= fractions.sum(axis=1, keepdims=True)
    if pure_inside:
        # Else a weak share of a stiffer law would mimic a material with less interface, and without end.
        moved = fractions.argmax(axis=1)
        inside = ~mesh.at_interface(moved)
        fractions[inside] = np.eye(materials.count)[moved[inside]]
    step = fractions[cells, others] - present
    changes.make(step)
    return iteration.advance().state.with_materials(
        fractions=fractions, stiffness=materials.stiffness
    ), float(np.sum(np.abs(step) > 0.3) / np.sum(iteration.zones == INTERFACE))


class _Perimeter:
    """The prior's cost, and its slope, as a share of each cell goes from its own law to another."""

    def __init__(
        self,
        mesh: Mesh,
        fractions: Floats,
        cells: Ints,
        own: Ints,
        others: Ints,
        purity: float,
        facet_cost: float,
    ) -> None:
        self._start, self._purity = fractions, purity
        count, steps = fractions.shape[1], np.arange(len(cells))
        entries = np.repeat([1.0, -1.0], len(cells))
        places = (np.concatenate([cells * count + others, cells * count + own]), np.tile(steps, 2))
        self._transfer = sparse.csr_array((entries, places), shape=(fractions.size, len(cells)))
        facets = np.isin(mesh.neighbours, cells).any(axis=1)
        first, second = mesh.neighbours[facets].T
        across = sparse.eye_array(len(fractions), format="csr")
        jump = sparse.kron(across[first] - across[second], sparse.eye_array(count), "csr")
        self._jumps, self._jump_by_step = jump @ fractions.ravel(), jump @ self._transfer
        self._weights = np.repeat(mesh.contact[facets], count) * facet_cost / 2
        self._overlap, self._square = self._transfer.T @ fractions.ravel(), self._transfer.T @ self._transfer

    def fractions(self, step: Floats) -> Floats:
        return self._start + (self._transfer @ step).reshape(self._start.shape)

    def __call__(self, step: Floats) -> tuple[float, Floats]:
        jumps = self._jumps + self._jump_by_step @ step
        sizes = np.hypot(jumps, _ROUNDING)
        squared = self._square @ step
        cost = self._weights @ sizes - self._purity * step @ (2 * self._overlap + squared)
        slope = self._jump_by_step.T @ (self._weights * jumps / sizes) - 2 * self._purity * (
            self._overlap + squared
        )
        return float(cost), slope
