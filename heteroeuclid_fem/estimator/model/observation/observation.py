"""The measurement as the estimator states it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.estimator.model.observation.camera import (
    CALIBRATED,
    FILTER_WIDTHS,
    Camera,
    filter_modes,
    filter_shifts,
)
from heteroeuclid_fem.estimator.model.observation.noise import SiteGraph
from heteroeuclid_fem.estimator.model.observation.window import AtNodes, GaussianWindow, Window
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.specimen import Measurements
from heteroeuclid_fem.fem.saddle import SaddlePattern
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.threads import shared_property

NOISE_ZONES = INTERIOR, HEIGHT, RIM, NEAR_RIM, KINK = range(5)
"""Values share a level of noise: in the plane, out of it, on the outermost sites, within a window of them,
and where a window spans an interface. A subset cannot follow the kink there, and its speckles weigh unevenly.
"""
_PASSES = 4
_FILTER_ERROR = 1.5
"""As a share of the displacement across a filter's shift."""


@dataclass(frozen=True, eq=False)
class Observation:
    measurements: Measurements
    windowed: bool
    """The values are means over windows, and not those of the mesh's nodes."""
    camera: Camera | None
    height: bool
    """The third component is across a sheet."""
    drifts: bool
    """Each frame's heights hold an unknown shift and tilt, as those of one face do."""
    outlier_limit: float
    """A correction of more than this many typical ones loses weight."""
    least_noise: float
    """As a share of the noise that the data's roughness suggests. A model's error could stand in for all."""
    repeating: float
    """The share of the noise that comes from the speckle, and so repeats in every frame."""
    reading_error: float
    """The least sd of a force, as a share. Opposite grips repeat one equation, which is singular without."""
    one_load_cell: bool
    """The two grips of an axis share one reading."""

    @property
    def first_window(self) -> float:
        """The sd that a window is expected to have."""
        data = self.measurements
        return data.window if self.is_told else float(np.hypot(data.window, data.spacing / 2)) * self.windowed

    @property
    def is_told(self) -> bool:
        """The correlation has told the window and each value's noise."""
        return self.measurements.noise is not None

    def noise_shape(self, index: int) -> Floats | float:
        """In that frame: the noise of each value, over the usual one."""
        if (noise := self.measurements.noise) is None:
            return 1.0
        return noise[index].ravel() / np.median(noise[index])

    @cached_property
    def sites(self) -> SiteGraph:
        return SiteGraph(self.measurements)

    @cached_property
    def points(self) -> KDTree:
        return KDTree(self.measurements.points)


@dataclass(frozen=True, eq=False)
class View:
    """An observation of one mesh through one window."""

    observation: Observation
    mesh: Mesh
    sd: float

    @shared_property
    def window(self) -> Window:
        if self.observation.windowed:
            return GaussianWindow(self.mesh, self.observation.measurements.sites, self.sd)
        return AtNodes(self.mesh)

    @shared_property
    def pattern(self) -> SaddlePattern:
        """With room wherever the noise's precision on the mesh may have an entry."""
        reach, bends = self.window.matrix.astype(bool), self.bends.astype(bool)
        reach.data[:] = True
        steps = self.observation.sites.laplacian.astype(bool)
        coupling = reach.T.tocsr() @ (steps @ reach + reach) + bends @ bends
        return SaddlePattern(self.mesh, coupling, self.observation.measurements.values.shape[2])

    @shared_property
    def roughness(self) -> sparse.csr_array:
        """Nodes × nodes: damps a step. It spares smooth ones, or it would act as a prior on the camera."""
        graph = self.mesh.node_graph
        laplacian = sparse.csgraph.laplacian(graph) * (2 * graph.shape[0] / graph.sum())
        return sparse.csr_array(laplacian + 1e-4 * sparse.eye_array(graph.shape[0]))

    @shared_property
    def bends(self) -> sparse.csr_array:
        """Nodes × nodes: the change of slope along an outline that was not measured."""
        mesh, count = self.mesh, len(self.mesh.points)
        if not self.observation.windowed:
            return sparse.csr_array((count, count))
        return self._outline_laplacian(mesh.boundary_facets, 1)

    def along_edges(self, nodes: Bools) -> sparse.csr_array:
        """Nodes × nodes: sums the squared slopes along the outline between these nodes."""
        facets = self.mesh.boundary_facets
        return self._outline_laplacian(facets[nodes[facets].all(axis=1)], 2)

    def _outline_laplacian(self, facets: Ints, power: int) -> sparse.csr_array:
        points, (first, second) = self.mesh.points, facets.T
        weights = np.linalg.norm(points[first] - points[second], axis=1) ** -power
        graph = sparse.coo_array((weights, (first, second)), shape=(len(points), len(points)))
        return sparse.csr_array(sparse.csgraph.laplacian(graph + graph.T))

    def noise_zones(self, at_interface: Bools) -> Ints:
        """Of each value of a frame, for the cells that lie at an interface."""
        data = self.observation.measurements
        zones = np.full(data.values.shape[1:], INTERIOR)
        zones[data.depths < 2 * self.sd] = NEAR_RIM
        if self.observation.windowed:
            zones[self.window.cover @ at_interface > 0.1] = KINK
        zones[data.depths < 0.4 * data.spacing] = RIM
        if self.observation.height:
            zones[:, 2] = HEIGHT
        return zones.ravel()

    def values(self, displacements: Floats) -> Floats:
        """H times nodal vectors, or columns of them."""
        by_node = displacements.reshape(len(self.mesh.points), -1)
        return (self.window.matrix @ by_node).reshape(-1, *displacements.shape[1:])

    def transposed(self, values: Floats) -> Floats:
        sites, nodes = self.window.matrix.shape
        by_node = self.window.matrix.T @ values.reshape(sites, values.size // sites)
        return by_node.reshape(len(values) // sites * nodes, *values.shape[1:])

    def slopes(self, displacement: Floats) -> Floats:
        """Cells × components × directions."""
        corners = displacement.reshape(len(self.mesh.points), -1)[self.mesh.cells]
        return corners.transpose(0, 2, 1) @ self.mesh.slopes

    def camera_priors(self, strain: float) -> Floats:
        """The sd of each of `camera_modes`, for a test whose mean displacement gradient reaches `strain`."""
        camera = self.observation.camera
        optics = camera.priors(self.mesh.points.shape[1], strain) if camera else np.zeros(0)
        # In three components, a window that starts too narrow cannot be fitted without a filter's modes.
        # In two, free modes would take up how the edges contract, which tells a contrast or a preload.
        is_spatial = camera is CALIBRATED
        size = 1.0 if is_spatial else self._filtered + 1e-3
        return np.append(optics, np.full(2 * len(FILTER_WIDTHS) * self.observation.windowed, size))

    def camera_modes(self, displacement: Floats, load: float) -> Floats:
        """Values × modes."""
        data = self.observation.measurements
        (count, dimension), components = data.sites.shape, data.values.shape[2]
        if self.observation.camera is None:
            return np.zeros((count * components, 0))
        # Unsmoothed, they would hold the noise that these modes are then fitted to.
        slopes = self.mesh.smoothed(self.slopes(displacement).reshape(len(self.mesh.cells), -1), _PASSES)
        slopes = (self.window.cover @ slopes).reshape(count, components, dimension)
        moved = self.values(displacement).reshape(count, -1)[:, :dimension]
        modes = Camera.modes(data.sites, moved, slopes[:, :dimension], load)
        modes = np.pad(modes, ((0, 0), (0, components - dimension), (0, 0)))
        if self.observation.windowed:
            modes = np.concatenate([modes, filter_modes(self._filter_shifts, slopes)], axis=2)
        return modes.reshape(count * components, -1)

    def drift_modes(self, displacement: Floats) -> Floats:
        """Values × modes, each of about 1 mm."""
        sites = self.observation.measurements.sites
        moved = self.values(displacement).reshape(len(sites), -1)
        modes = np.zeros((*moved.shape, 3 * self.observation.drifts))
        if self.observation.drifts:
            places = sites + moved[:, :2]
            modes[:, 2] = np.column_stack(
                [np.ones(len(sites)), (places - places.mean(axis=0)) / places.std()]
            )
        return modes.reshape(moved.size, -1)

    def filter_errors(self, strain: float) -> Floats:
        """The sd of what a filter leaves in each value near the edge of the data, beyond its modes."""
        data = self.observation.measurements
        if not self.observation.windowed:
            return np.zeros(data.values[0].size)
        shifts = np.linalg.norm(self._filter_shifts[:, :, 0], axis=1)
        return np.repeat(_FILTER_ERROR * self._filtered * strain * shifts, data.values.shape[2])

    @property
    def _filtered(self) -> float:
        """The share of the window that is a filter's. Subsets are seldom wider than three steps."""
        ratio = 0.8 * self.observation.measurements.spacing / (self.sd + 1e-300)
        return 0.0 if self.observation.is_told else float(np.sqrt(1 - min(ratio, 1) ** 2))

    @shared_property
    def _filter_shifts(self) -> Floats:
        data = self.observation.measurements
        # Among uneven sites there are shifts everywhere, which the filtered grid did not have.
        near_edge = data.depths < 3 * max(FILTER_WIDTHS.max() * self.sd, data.spacing)
        shifts = np.zeros((*data.sites.shape, len(FILTER_WIDTHS)))
        if near_edge.any():
            shifts[near_edge] = filter_shifts(
                data.sites[near_edge], self.observation.points, max(self.sd, 0.7 * data.spacing)
            )
        return shifts
