"""What may happen to an experiment on its way to us: other units, another numbering, drift, a real camera."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from heteroeuclid_fem import Experiment, from_arrays
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.numbering import Numbering
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.preparation.points.grips import pulls_of


def larger_forces(experiment: Experiment) -> Experiment:
    return replace(experiment, frames=tuple(replace(f, forces=1000 * f.forces) for f in experiment.frames))


def larger_lengths(experiment: Experiment) -> Experiment:
    return replace(
        experiment,
        mesh=Mesh(1000 * experiment.mesh.points, experiment.mesh.cells),
        thickness=1000 * experiment.thickness,
        frames=tuple(replace(f, displacement=1000 * f.displacement) for f in experiment.frames),
    )


def renumbered(experiment: Experiment) -> Experiment:
    """The points and the cells come in another order."""
    rng, mesh = np.random.default_rng(0), experiment.mesh
    return Numbering(rng.permutation(len(mesh.points)), rng.permutation(len(mesh.cells))).applied(experiment)


def moved_rigidly(experiment: Experiment) -> Experiment:
    """Each frame of a 3D mesh is turned by some degrees and shifted by some millimetres."""
    rng, points = np.random.default_rng(0), experiment.mesh.points
    frames = []
    for frame in experiment.frames:
        turned = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).apply(points + frame.displacement)
        frames.append(replace(frame, displacement=turned + rng.normal(0, 3, 3) - points))
    return replace(experiment, frames=tuple(frames))


def blurred(experiment: Experiment) -> Experiment:
    """Imaged points as DIC gives them: each the mean of a subset, and magnified as the specimen thins."""
    points, spacing = experiment.mesh.points, experiment.mesh.spacing
    tree = KDTree(points)
    weights = sparse.csr_array(tree.sparse_distance_matrix(tree, 3 * spacing))
    weights.data = np.exp(-((weights.data / spacing) ** 2) / 2)
    weights.setdiag(1.0)
    plane = np.column_stack([np.ones(len(points)), points])
    frames = []
    for frame in experiment.frames:
        seen = np.isfinite(frame.displacement).all(axis=1)
        slopes = np.linalg.lstsq(plane[seen], frame.displacement[seen])[0]
        rest = np.nan_to_num(frame.displacement - plane @ slopes)
        field = plane @ slopes + weights @ rest / (weights @ seen + 1e-300)[:, None]
        field[:, :2] += 0.02 * np.abs(slopes[1:, :2]).max() * (points + field[:, :2] - points.mean(axis=0))
        frames.append(replace(frame, displacement=np.where(seen[:, None], field, np.nan)))
    return replace(experiment, frames=tuple(frames))


def magnified(experiment: Experiment) -> Experiment:
    """The image grows with the load, by 1 % at the last frame."""
    points, frames = experiment.mesh.points, []
    for number, frame in enumerate(experiment.frames, start=1):
        field = frame.displacement.copy()
        field[:, :2] += 0.01 * number / len(experiment.frames) * (points + field[:, :2] - points.mean(axis=0))
        frames.append(replace(frame, displacement=field))
    return replace(experiment, frames=tuple(frames))


def scanned(experiment: Experiment, step: float = 1.25) -> Experiment:
    """A box of tetrahedra, pulled along y, as DVC gives it: means over cubes on a grid of its own."""
    mesh = experiment.mesh
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    axes = [np.linspace(a, b, round((b - a) / step) + 1) for a, b in zip(low, high, strict=True)]
    sites = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    reach = np.minimum(0.6 * step, np.minimum(sites - low, high - sites))
    fields = np.zeros((len(experiment.frames), len(sites), 3))
    for corner in product((-1, 1), repeat=3):
        cells, weights = locate(mesh, sites + reach * corner / 3**0.5)
        for field, frame in zip(fields, experiment.frames, strict=True):
            field += np.einsum("pn,pnc->pc", weights, frame.displacement[mesh.cells[cells]]) / 8
    (pull,) = pulls_of(experiment)
    # These sites reach the faces.
    return replace(from_arrays(sites, fields, {"y": pull.forces}), rim=None)
