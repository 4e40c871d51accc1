"""What is fixed during a fit: the specimen's equilibrium, its observation, the discrepancy and the priors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from heteroeuclid_fem.estimation.discrepancy import Discrepancy
from heteroeuclid_fem.estimation.materials import Materials
from heteroeuclid_fem.estimation.mishaps.model import Mishaps
from heteroeuclid_fem.estimation.observation.observation import Observation
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.support.arrays import Bools, Floats, Progress, silent


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The specimen with its grips and forces, and the stresses of given materials in it."""

    experiment: Experiment

    def stresses(self, body: Body, materials: Materials, grad_u: Floats) -> Floats:
        """Points × terms × components, for unit coefficients."""
        stresses = Constitutive(materials.library, self.experiment.model).stresses(
            grad_u, materials.parameters_in(body.point_cells)
        )
        if materials.log_map.any() or materials.grading.any():
            stresses *= self.factors(body, materials)[:, :, None]
        return stresses

    def tangent(
        self, body: Body, materials: Materials, grad_u: Floats, weights: Floats | float = 1.0
    ) -> Floats:
        """`weights` are further factors on the terms."""
        coefficients = materials.cell_coefficients[body.point_cells] * self.factors(body, materials) * weights
        return Constitutive(materials.library, self.experiment.model).tangent(
            grad_u, coefficients, materials.parameters_in(body.point_cells)
        )

    def factors(self, body: Body, materials: Materials) -> Floats:
        """Points × terms: the factor that the map and the grading put on each term."""
        log = materials.log_map + self.log_grading(materials)[:, None]
        return np.exp(log[body.point_cells])[:, materials.layers]

    def log_grading(self, materials: Materials) -> Floats:
        if materials.grading.any():
            return self.smooth_modes @ materials.grading
        return np.zeros(len(materials.fractions))

    @cached_property
    def smooth_modes(self) -> Floats:
        """Cells × Legendre products of zero mean, by degree. Rough ones are smaller, to share one prior."""
        experiment = self.experiment
        dimension, degree = (3, 3) if experiment.model is Model.SOLID else (2, 6)
        centroids = experiment.mesh.centroids[:, :dimension]
        unit = 2 * (centroids - centroids.min(axis=0)) / (np.ptp(centroids, axis=0) + 1e-300) - 1
        tables = [legvander(coordinate, degree) for coordinate in unit.T]
        modes = np.column_stack(
            [
                np.prod([table[:, k] for table, k in zip(tables, orders, strict=True)], axis=0) / sum(orders)
                for orders in sorted(product(range(degree + 1), repeat=dimension), key=sum)
                if 0 < sum(orders) <= degree
            ]
        )
        return modes - np.average(modes, axis=0, weights=experiment.volumes)


@dataclass(frozen=True, eq=False)
class InverseProblem:
    equilibrium: Equilibrium
    observation: Observation
    discrepancy: Discrepancy
    loose_edges: Bools | None
    """The nodes of the free edges whose place is fitted. None where no node may move."""
    strains: Floats
    """The mean size of each frame's displacement gradient."""
    mishaps: tuple[Mishaps, ...] = ()
    """One for each test, or none."""
    clamps: Bools | None = None
    """The nodes that are known to lie in a jaw."""
    progress: Progress = silent

    @property
    def experiment(self) -> Experiment:
        return self.equilibrium.experiment

    def largest_strain(self, test: int) -> float:
        return float(self.strains[[frame.test == test for frame in self.experiment.frames]].max())
