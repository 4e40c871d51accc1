"""One frame as the estimator sees it: the data, how wrong they may be, and the corrected strain."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from heteroeuclid_fem.arrays import Bools, Floats, Ints
from heteroeuclid_fem.auto import start
from heteroeuclid_fem.auto.noise import NoiseField
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.specimen.experiment import FREE, Experiment, Frame, Model

# Components share a noise level by zone, and cells share a model error by zone.
INTERIOR, HEIGHT, RIM = range(3)
BULK, INTERFACE, MARGIN = range(3)
ROUGH = 0.05
"""The model's error above which images are too rough to place an interface in."""
OWN_ZONES = 3
"""In the final fit, each material after the largest has a zone of its own, from this number on."""


@dataclass
class ErrorLevels:
    noise: Floats
    """By zone of components, in mm: the sd of one value, given its neighbours' errors."""
    slack: Floats
    """By zone of cells: the sd of the model's error in each component of F, as a share of the strain."""
    whiteness: float = 1.0
    marginal_noise: float = 0.0
    """The sd of one interior value, in mm."""
    neighbour_correlation: float = 0.0
    slack_freedom: Floats = field(default_factory=lambda: np.full(3, 0.5))
    """The share of χ² that the model's error is expected to take, for each cell of a zone."""
    last_step: Floats | float = 0.0

    def add_zones(self, count: int) -> None:
        self.slack = np.append(self.slack, np.full(count, self.slack[BULK]))
        self.slack_freedom = np.append(self.slack_freedom, np.full(count, self.slack_freedom[BULK]))
        self.last_step = 0.0


class Observation:
    def __init__(
        self, experiment: Experiment, frame: Frame, body: Body, differences: sparse.csr_array
    ) -> None:
        self.frame, self.body, self._differences = frame, body, differences
        mesh = experiment.mesh
        filled = start.filled_displacement(experiment, frame, body)
        self.measured = filled.ravel()
        """Where nothing was measured, this follows the estimate."""
        self.seen: Bools = np.isfinite(frame.displacement).ravel()
        codes = frame.codes.ravel()
        self.held: Bools = codes != FREE
        self.grip_codes: Ints = np.unique(codes[codes > 0])
        self.grips: Floats = (codes[:, None] == self.grip_codes).astype(float)
        self.forces: Floats = frame.forces[self.grip_codes - 1]
        self.noise_zones = _noise_zones(experiment)
        self.drift = _drift_modes(experiment, self.seen)

        self.least_noise = 2e-6 * float(np.ptp(filled, axis=0).max())
        noise = max(start.rough_noise(body, filled), self.least_noise)
        if experiment.imaged:
            # Real misfit can stand in for all of the noise, which would leave the equations singular.
            self.least_noise = max(self.least_noise, 0.25 * noise)
        self.strain = start.starting_strain(body, filled, noise)
        """Points × components, corrected for noise and for the model's error."""
        size = start.strain_size(body, self.strain)
        self.mean_strain = float(np.average(size, weights=experiment.volumes))
        self.strain_scale = np.hypot(size, 0.25 * self.mean_strain)
        self.levels = ErrorLevels(np.full(3, noise), np.full(3, 0.1), marginal_noise=noise)
        self.settled_noise = self.levels.noise.copy()
        self.levels.noise[RIM] *= 5
        self.bias = 0.0
        """The rms of the smooth error that was last found in the strain, as a share of it."""
        self.distrust = np.ones(body.size)
        """The factor on the noise of each component that has shown itself to be an outlier."""
        self._guess_sd = 0.3 * mesh.spacing

    @property
    def local_strain(self) -> Floats:
        """At this rank's share of the points."""
        return self.strain.take(self.body.share.points, axis=0)

    @property
    def strain_noise(self) -> float:
        """The noise in one cell's strain, as a share of the mean strain."""
        return float(self.levels.noise[INTERIOR] / self.body.mesh.spacing / self.mean_strain)

    @property
    def model_error(self) -> float:
        """Away from interfaces and edges, as a share of the strain."""
        return float(np.hypot(self.levels.slack[BULK], self.bias))

    def noise_field(self) -> NoiseField:
        sd = self.levels.noise[self.noise_zones] * self.distrust
        typical = self.levels.noise[INTERIOR]
        unseen = np.clip(self._guess_sd, 30 * typical, 3e3 * typical)
        return NoiseField(self._differences, np.where(self.seen, sd, unseen), self.levels.whiteness)

    def slack_variance(self, zones: Ints) -> Floats:
        """At each of this rank's points."""
        body = self.body
        return ((self.levels.slack[zones] * self.strain_scale) ** 2)[body.share.cells] * body.points_per_cell

    def rows(self, nodal_forces: Floats) -> Floats:
        """Columns of nodal forces as equations: each component, or 0 where held, then the grips' sums."""
        rows = np.vstack([nodal_forces, self.grips.T @ nodal_forces])
        rows[np.flatnonzero(self.held)] = 0
        return rows

    def move_towards(self, target: Floats) -> float:
        """Step the strain, less where a cell would be crushed. Gives the rms step over the strain."""
        kinematics = self.body.kinematics
        step = target - self.strain
        length = np.linalg.norm(step, axis=1)
        scale = self.strain_scale[self.body.point_cells]
        step *= np.minimum(
            1, np.clip(0.5 * scale, 0.5 * self.mean_strain, None).clip(max=0.4) / (length + 1e-300)
        )[:, None]
        least = np.maximum(0.7 * kinematics.size_ratio(self.strain), 0.04)
        for _ in range(12):
            crushed = kinematics.size_ratio(self.strain + step) < least
            if not crushed.any():
                break
            step[crushed] /= 2
        self.strain = self.strain + step
        return float(np.sqrt(np.mean((length / scale) ** 2)))


def bookmark(observations: list[Observation]) -> Callable[[], None]:
    """Gives the way back to their present strains and error levels."""
    states = [(o, deepcopy(o.levels), o.strain, o.bias) for o in observations]

    def undo() -> None:
        for observation, levels, strain, bias in states:
            observation.levels, observation.strain, observation.bias = levels, strain, bias

    return undo


def _noise_zones(experiment: Experiment) -> Ints:
    mesh = experiment.mesh
    zones = np.full((len(mesh.points), experiment.model.components), INTERIOR)
    if experiment.imaged:
        zones[np.unique(mesh.boundary_facets)] = RIM
    if experiment.model in (Model.PLATE, Model.WEDGE):
        zones[:, 2] = HEIGHT
    return zones.ravel()


def _drift_modes(experiment: Experiment, seen: Bools) -> Floats:
    """One face's height holds an unknown shift and tilt, which are no change of thickness."""
    points = experiment.mesh.points
    if experiment.model is not Model.PLATE or experiment.faces > 1 or not seen[2::3].any():
        return np.zeros((len(seen), 0))
    modes = np.zeros((len(points), 3, 3))
    modes[:, 2] = np.column_stack([np.ones(len(points)), (points - points.mean(axis=0)) / points.std()])
    return modes.reshape(-1, 3) * seen[:, None]
