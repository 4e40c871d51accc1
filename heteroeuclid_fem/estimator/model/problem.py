"""What is fixed during a fit: the specimen, how it was observed, and what is known of it beforehand."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree

from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.loading import Loading
from heteroeuclid_fem.estimator.model.observation.observation import Observation
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.specimen import Specimen
from heteroeuclid_fem.fem.saddle import StiffnessPattern
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.progress import Progress, silent
from heteroeuclid_fem.support.threads import shared_property

_REACH = 3.0
"""Of a window, in its sds."""


@dataclass(frozen=True, eq=False)
class Problem:
    specimen: Specimen
    observation: Observation
    catalogue: Catalogue
    usual_discrepancy: float
    """The ρ that such data have even when all is well."""
    strains: Floats
    """The mean size of each frame's displacement gradient."""
    progress: Progress = silent

    @property
    def experiment(self) -> Experiment:
        return self.specimen.experiment

    @property
    def tests(self) -> range:
        return range(max(frame.test for frame in self.experiment.frames) + 1)

    @property
    def is_morphed(self) -> bool:
        """Whether the mesh is the fit's own, so that its nodes may move to follow edges and interfaces."""
        return self.specimen.loose_edges is not None

    def largest_strain(self, test: int) -> float:
        return float(self.strains[[frame.test == test for frame in self.experiment.frames]].max())

    @cached_property
    def loadings(self) -> list[Loading]:
        """Of each test, where each load has one cell for both of its grips; otherwise none."""
        measurements = self.specimen.measurements
        return [
            Loading(self.experiment, measurements, k) for k in self.tests if self.observation.one_load_cell
        ]

    @cached_property
    def near_edge(self) -> Bools:
        """The margin, and the cells beside it."""
        return self.experiment.mesh.touching(self.specimen.margin)

    def blurred_edge(self, window: float) -> Bools:
        """The margin, and the cells over which a window of that sd feels the edge of the data."""
        return self.specimen.margin | (self._depths < _REACH * window)

    @cached_property
    def _depths(self) -> Floats:
        data = self.specimen.measurements
        return data.depths[KDTree(data.sites).query(self.experiment.mesh.centroids)[1]]

    @shared_property
    def stiffness_pattern(self) -> StiffnessPattern:
        return StiffnessPattern(self.experiment.mesh, self.experiment.model.components)

    @cached_property
    def smooth_modes(self) -> Floats:
        """Cells × Legendre products of zero mean, by degree. Rough ones are smaller, to share one prior."""
        centroids = self.experiment.mesh.centroids[:, : 3 if self.experiment.model is Model.SOLID else 2]
        dimension, degree = (3, 3) if centroids.shape[1] == 3 else (2, 6)
        unit = 2 * (centroids - centroids.min(axis=0)) / (np.ptp(centroids, axis=0) + 1e-300) - 1
        tables = [legvander(coordinate, degree) for coordinate in unit.T]
        modes = np.column_stack(
            [
                np.prod([table[:, k] for table, k in zip(tables, orders, strict=True)], axis=0) / sum(orders)
                for orders in sorted(product(range(degree + 1), repeat=dimension), key=sum)
                if 0 < sum(orders) <= degree
            ]
        )
        return modes - np.average(modes, axis=0, weights=self.experiment.volumes)
