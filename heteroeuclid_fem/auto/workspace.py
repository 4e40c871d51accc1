"""The specimen as every round of the fit sees it: its body, its frames and its solvers."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.arrays import Bools, Floats, Ints
from heteroeuclid_fem.auto.materials import Materials, channels
from heteroeuclid_fem.auto.noise import neighbour_differences
from heteroeuclid_fem.auto.observation import BULK, INTERFACE, MARGIN, OWN_ZONES, Observation
from heteroeuclid_fem.auto.smooth_modes import bias_modes, grading_modes
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.constitutive import constitutive
from heteroeuclid_fem.fem.parallel import alone
from heteroeuclid_fem.fem.saddle import SaddleSolver
from heteroeuclid_fem.specimen.experiment import Experiment, Model


class Specimen:
    """What all rounds have in common. Its arrays over points are for this rank's share of them."""

    def __init__(self, experiment: Experiment, quadrature: str, seed: int) -> None:
        self.experiment, self.mesh = experiment, experiment.mesh
        self.body = Body(experiment, quadrature)
        differences = neighbour_differences(self.mesh)
        self.observations = [Observation(experiment, f, self.body, differences) for f in experiment.frames]
        self.seed = seed
        self.biased = experiment.imaged
        """Whether the strains may have smooth errors. Where they need not, the modes only do harm."""
        self.by_dvc = experiment.imaged and experiment.model is Model.SOLID
        self._bias_modes = bias_modes(experiment)[self.body.share.cells]
        self._solvers: list[SaddleSolver] = []
        self._slack_by_material = False

    @cached_property
    def margin(self) -> Bools:
        """The cells near the outline of imaged data, where points are worst and the true edge is unknown."""
        mesh = self.mesh
        if not self.experiment.imaged:
            return np.zeros(len(mesh.cells), dtype=bool)
        return mesh.touching(np.isin(mesh.cells, mesh.boundary_facets).any(axis=1))

    @cached_property
    def modes(self) -> Floats:
        return grading_modes(self.experiment)

    @cached_property
    def anchors(self) -> Ints:
        """For each cell, the nearest one outside the margin: itself, as a rule."""
        anchors, inner = np.arange(len(self.margin)), np.flatnonzero(~self.margin)
        if len(inner):
            centroids = self.mesh.centroids
            distance, nearest = KDTree(centroids[inner]).query(centroids[self.margin])
            near = distance < 3 * self.mesh.spacing
            anchors[np.flatnonzero(self.margin)[near]] = inner[nearest[near]]
        return anchors

    @property
    def bias_modes(self) -> Floats:
        return self._bias_modes if self.biased else self._bias_modes[:, :, :0]

    def solver(self, index: int) -> SaddleSolver:
        while len(self._solvers) <= index:
            self._solvers.append(SaddleSolver(self.body))
        return self._solvers[index]

    def log_grading(self, materials: Materials) -> Floats:
        return self.modes @ materials.grading if materials.grading.any() else np.zeros(len(self.mesh.cells))

    def factors(self, materials: Materials) -> Floats:
        """Points × terms: the factor that the map and the grading put on each term."""
        log = materials.log_map + self.log_grading(materials)[:, None]
        return np.exp(log[self.body.share.cells])[:, channels(materials.library)]

    def point_coefficients(self, materials: Materials) -> Floats:
        return materials.mixture[self.body.share.cells] @ materials.coefficients

    def stresses(self, observation: Observation, materials: Materials) -> Floats:
        """Points × terms × components, for unit coefficients, at the corrected strain."""
        law = constitutive(materials.library, self.experiment.model)
        with alone():
            stresses = law.stresses(observation.local_strain)
        stresses *= self.factors(materials)[:, :, None]
        return stresses

    def tangent(self, observation: Observation, materials: Materials) -> Floats:
        law = constitutive(materials.library, self.experiment.model)
        coefficients = self.point_coefficients(materials) * self.factors(materials)
        with alone():
            return law.tangent(observation.local_strain, coefficients)

    def grip_forces(self, observation: Observation, materials: Materials) -> Floats:
        """What the laws give at the corrected strain."""
        stress = self.point_coefficients(materials)[:, None] @ self.stresses(observation, materials)
        return observation.grips.T @ self.body.share.forces(stress.transpose(0, 2, 1))[:, 0]

    def slack_zones(self, materials: Materials) -> Ints:
        at_interface = self.mesh.at_interface(materials.labels)
        ranks = materials.ranks[materials.labels] if self._slack_by_material else 0
        inner = np.append(BULK, OWN_ZONES + np.arange(materials.count - 1))[ranks]
        return np.where(at_interface, INTERFACE, np.where(self.margin, MARGIN, inner))

    def separate_slack(self, materials: Materials) -> None:
        """From now on, a law that fits badly does not spoil the others."""
        self._slack_by_material = True
        for observation in self.observations:
            observation.levels.add_zones(materials.count - 1)
