"""Place interfaces on a mesh that must stay, by letting the cells beside them mix the laws that meet."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from heteroeuclid_fem.estimator.model.blocks.regions import ROUNDING, Regions, facet_price, mixing_price
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cell_changes import CellChanges
from heteroeuclid_fem.estimator.solver.step import Move
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Floats, Ints

LOOSE_STEPS = 2
_TRACE = 0.04
_EVALUATIONS = 20


def moved_interfaces(system: System, number: int) -> Move:
    """One Gauss-Newton step, within the bounds of a mixture.

    In the first `LOOSE_STEPS` an interface may travel by several cells, and mixed cells are not yet disliked.
    """
    problem, materials, mesh = system.problem, system.state.materials, system.state.body.mesh
    facet_cost, purity = (
        facet_price(problem, system.state) / 2,
        mixing_price(problem) / 2 * min(number / LOOSE_STEPS, 1),
    )
    pure_inside = not mixing_price(problem)
    reach = 3 if problem.is_morphed or (number < LOOSE_STEPS and not pure_inside) else 1
    if materials.stiffness is None:
        materials = replace(materials, stiffness=system.context.response.moduli)
    labels = materials.labels
    near = materials.fractions > 0.25
    for _ in range(reach):
        near = mesh.touching(near)
    near |= materials.fractions > 0
    near[np.arange(len(labels)), labels] = False
    cells, others = np.nonzero(near)
    laws = materials.by_fraction(cells, others) - materials.by_fraction(cells, labels[cells])

    def stresses(frame: FrameContext) -> Floats:
        by_atom = frame.stress.by_atom
        return np.einsum("kt,kptc->kpc", laws, by_atom.reshape(len(labels), -1, *by_atom.shape[1:])[cells])

    changes = CellChanges(system, cells, stresses)
    prior = _Perimeter(mesh, materials.fractions, cells, labels[cells], others, purity, facet_cost)
    present = materials.fractions[cells, others]
    unit = 1 / np.sqrt(changes.diagonal + 2 * facet_cost / ROUNDING)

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
    if pure_inside and not problem.is_morphed:
        # Else a weak share of a stiffer law would mimic a material with less interface, and without end.
        moved = mesh.smoothed(fractions).argmax(axis=1)
        inside = ~mesh.at_interface(moved)
        fractions[inside] = np.eye(materials.count)[moved[inside]]
    changed, weight = changes.made(fractions[cells, others] - present), system.state.weight
    materials = replace(materials, fractions=fractions)
    price = Regions(Context(problem, replace(system.state, materials=materials))).price
    gain = system.score - changed.score + system.blocks["regions"].price(weight) - price(weight)
    return replace(best_weights(changed, materials), gain=gain)


class _Perimeter:
    """The prior's cost, and its slope, as a share of each cell goes from its present law to another."""

    def __init__(
        self,
        mesh: Mesh,
        fractions: Floats,
        cells: Ints,
        present: Ints,
        others: Ints,
        purity: float,
        facet_cost: float,
    ) -> None:
        self._start, self._purity = fractions, purity
        count, steps = fractions.shape[1], np.arange(len(cells))
        entries = np.repeat([1.0, -1.0], len(cells))
        places = (np.concatenate([cells * count + others, cells * count + present]), np.tile(steps, 2))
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
        sizes = np.hypot(jumps, ROUNDING)
        squared = self._square @ step
        cost = self._weights @ sizes - self._purity * step @ (2 * self._overlap + squared)
        slope = self._jump_by_step.T @ (self._weights * jumps / sizes) - 2 * self._purity * (
            self._overlap + squared
        )
        return float(cost), slope
