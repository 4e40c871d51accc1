"""Estimates with known content, for the tests of all that comes after a method."""

import numpy as np
from scipy.spatial import Delaunay

from heteroeuclid_fem import Result
from heteroeuclid_fem.estimator.estimate import Estimate, Noise
from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.plate import extrude
from heteroeuclid_fem.experiment.sampling import regular_grid
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.result.build import build_record

SIZE, THICKNESS, RADIUS = (20.0, 30.0), 2.0, 6.0
CENTRE = np.array([10.0, 15.0])
SPOT, MATRIX = {"C10": 4.0, "C01": 0.5, "V2": 20.0}, {"C10": 1.0, "V2": 5.0}
STRETCHES = (1.2, 1.5)


def build_result(estimate, options=None):
    return Result.of(build_record(estimate, options))


def invented_mesh(model: Model, side: int) -> Mesh:
    triangles = regular_grid(Mesh(np.array([[0.0, 0.0], SIZE]), np.zeros((0, 3), int)), side)
    if model is Model.WEDGE:
        return extrude(triangles, THICKNESS)
    if model is not Model.SOLID:
        return triangles
    box = np.indices((2, 2, 2)).reshape(3, -1).T
    points = np.vstack([box, np.random.default_rng(0).uniform(0.02, 0.98, (side**2, 3))]) * [*SIZE, 12.0]
    cells = Delaunay(points).simplices
    inverted = Mesh(points, cells).sizes < 0
    return Mesh(points, np.where(inverted[:, None], cells[:, [0, 2, 1, 3]], cells))


def invented_estimate(model: Model = Model.PLATE, side: int = 21, library: Library | None = None) -> Estimate:
    """A round spot, labelled 0, in a larger matrix, labelled 1. Each coefficient has an sd of 1 %."""
    rng = np.random.default_rng(1)
    mesh = invented_mesh(model, side)
    library = library or (choose_library().isochoric() if model is Model.PLANE_STRESS else choose_library())
    shape = (len(mesh.points), model.components)
    codes = np.zeros(shape, dtype=int)
    codes[mesh.points[:, 1] == 0, 1], codes[mesh.points[:, 1] == SIZE[1], 1] = 1, 2
    pull = np.outer(mesh.points[:, 1], np.eye(model.components)[1])
    frames = tuple(
        Frame(str(number), (stretch - 1) * pull, codes, np.array([-100.0, 100.0]) * (stretch - 1))
        for number, stretch in enumerate(STRETCHES, start=1)
    )
    laws = np.array([[law.get(name, 0.0) for name in library.names] for law in (SPOT, MATRIX)])
    gradients = np.array([np.diag([1, stretch, 1 / stretch]) for stretch in STRETCHES])
    return Estimate(
        experiment=Experiment(mesh, model, frames, THICKNESS, source="invented"),
        library=library,
        labels=(np.linalg.norm(mesh.centroids[:, :2] - CENTRE, axis=1) > RADIUS).astype(int),
        samples=laws * rng.normal(1, 0.01, (4, 500, *laws.shape)),
        noise=Noise(0.005),
        gradients=gradients[:, None].repeat(len(mesh.cells), axis=1),
        predicted_forces=tuple(1.01 * frame.forces for frame in frames),
        residual_before=rng.normal(0, 1, shape),
        residual_after=rng.normal(0, 0.1, shape),
    )
