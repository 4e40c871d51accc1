"""Where a fit starts: each frame's smoothed gradient and rough noise, and one law for the whole specimen."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, unit_stresses
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.observation.camera import CALIBRATED, ONE_CAMERA
from heteroeuclid_fem.estimator.model.observation.load_cells import in_pairs
from heteroeuclid_fem.estimator.model.observation.observation import (
    NEAR_RIM,
    NOISE_ZONES,
    RIM,
    Observation,
    View,
)
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import SHARED_ZONES, FrameState, Stage, State, Variances
from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.specimen import Specimen
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress

_FIRST_DISCREPANCY = 0.1
_OF_IMAGES = 0.02
"""The ρ that correlated images have even when all is well."""
_RIM_NOISE = 5.0
"""At first, as a multiple of the noise inside."""
_OVERLAP = 0.7 / (4 * np.pi)
"""The whiteness of the noise in windows that lie one sd apart. It grows as the square of their distance."""
_EXACT = 2e-6
"""The least noise, as a share of the displacements' range."""


def starting_point(
    specimen: Specimen, catalogue: Catalogue, stage: Stage, progress: Progress
) -> tuple[Problem, State]:
    """The state has all frames, and the strongest first."""
    experiment, observation = specimen.experiment, _observation(specimen)
    body, values = Body(experiment), specimen.measurements.values
    frames = [_starting_frame(experiment, observation, body, k) for k in range(len(experiment.frames))]
    strains = np.array([frame.mean_strain for frame in frames])
    problem = Problem(specimen, observation, catalogue, _OF_IMAGES * experiment.imaged, strains, progress)
    # Frames that lost many points rank lower.
    frames.sort(key=lambda frame: -frame.mean_strain * np.isfinite(values[frame.index, :, 0]).mean() ** 3)
    if experiment.histories:
        # In a hold the strain stays, and the frame at its start stands for the first loading.
        near = [k for k, frame in enumerate(frames) if frame.mean_strain > 0.97 * frames[0].mean_strain]
        first = max(near, key=lambda k: np.abs(experiment.frames[frames[k].index].forces).sum())
        frames.insert(0, frames.pop(first))
    view = View(observation, experiment.mesh, observation.first_window)
    return problem, State(stage, body, view, _first_law(experiment, body, frames[0]), tuple(frames))


def _observation(specimen: Specimen) -> Observation:
    experiment, data = specimen.experiment, specimen.measurements
    heights = experiment.model.components == 3 and bool(np.isfinite(data.values[:, :, 2]).any())
    imaged = experiment.imaged
    return Observation(
        data,
        windowed=specimen.loose_edges is not None,
        camera=(CALIBRATED if heights else ONE_CAMERA) if imaged else None,
        height=experiment.model in (Model.PLATE, Model.WEDGE),
        drifts=experiment.model is Model.PLATE and experiment.faces == 1 and heights,
        outlier_limit=3.0 if imaged else np.inf,
        least_noise=0.25 * imaged,
        repeating=0.07 * imaged,
        reading_error=3e-4 if imaged else 1e-5,
        one_load_cell=imaged and all(map(in_pairs, experiment.frames)),
    )


def _starting_frame(experiment: Experiment, observation: Observation, body: Body, index: int) -> FrameState:
    filled = _filled_displacement(experiment, experiment.frames[index], body)
    least = _EXACT * float(np.ptp(filled, axis=0).max())
    noise = max(_rough_noise(body, filled), least)
    grad_u = _starting_gradient(body, filled, noise)
    size = _gradient_size(body, grad_u)
    mean = float(np.average(size, weights=experiment.volumes))
    levels, zones = np.full(len(NOISE_ZONES), noise), len(SHARED_ZONES)
    levels[[RIM, NEAR_RIM]] *= _RIM_NOISE
    variances = Variances(
        noise=levels,
        discrepancy=np.full(zones, _FIRST_DISCREPANCY),
        redundancy=np.full(zones, 0.5),
        inflation=np.ones(observation.measurements.values[index].size),
        marginal_noise=noise,
    )
    if (told := observation.measurements.noise) is not None:
        noise = float(np.median(told[index]))
        whiteness = min(_OVERLAP * (observation.measurements.spacing / observation.first_window) ** 2, 1.0)
        variances = replace(variances, noise=np.full(len(levels), noise), whiteness=whiteness)
    scale, least = np.hypot(size, 0.25 * mean), max(least, observation.least_noise * noise)
    return FrameState(index, filled.ravel(), grad_u, scale, mean, body.mesh.spacing, noise, least, variances)


def _first_law(experiment: Experiment, body: Body, frame: FrameState) -> Materials:
    """One neo-Hookean law that gives the measured forces."""
    atoms = (Atom.of("C10"), Atom.of("V2"))[: 1 if experiment.model is Model.PLANE_STRESS else 2]
    measured, fractions = experiment.frames[frame.index], np.ones((len(body.mesh.cells), 1))
    codes = np.unique(measured.codes[measured.codes > 0])
    grips, readings = measured.codes.reshape(-1, 1) == codes, measured.forces[codes - 1]
    by_atom = grips.T @ body.columns(unit_stresses(atoms, experiment.model, frame.grad_u), fractions)
    for bulk in (5.0, 1.0, 0.1):
        # Noise, or a material that swells, can give a stiff bulk a pressure of the wrong sign.
        shape = np.array([1.0, bulk][: len(atoms)])
        if (forces := by_atom @ shape) @ readings > 0:
            law = shape * np.linalg.norm(readings) / np.linalg.norm(forces)
            return Materials(atoms, law[None], np.zeros((1, 0)), fractions)
    raise InputError(
        f"{experiment.source}: the forces of step {measured.name} oppose its "
        "displacements; check their sign, and that each belongs to the right edge"
    )


def _filled_displacement(experiment: Experiment, frame: Frame, body: Body) -> Floats:
    """With a smooth guess where nothing was measured, and a likely thickness where only one face was seen."""
    mesh = experiment.mesh
    field = np.column_stack([_bridged(mesh, component) for component in frame.displacement.T])
    if experiment.model is Model.PLATE and experiment.faces == 1:
        in_plane = body.grad_u(field * [1, 1, 0])
        area = np.clip(_smoothed(body, body.kinematics.size_ratio(in_plane)[:, None], 2), 0.2, None)
        guess = mesh.node_mean(body.cell_means(area))[:, 0] ** -0.75 - 1
        guess *= experiment.thickness / 2
        if np.isfinite(frame.displacement[:, 2]).any():
            plane = np.column_stack([np.ones(len(field)), mesh.points])
            guess = field[:, 2] + plane @ np.linalg.lstsq(plane, guess - field[:, 2])[0]
        field[:, 2] = guess
    return field


def _rough_noise(body: Body, displacement: Floats) -> float:
    """The in-plane noise that would make the gradient as rough as it is. Real curvature inflates it."""
    first, second = body.mesh.neighbours.T

    def roughness(field: Floats) -> float:
        grad_u = body.cell_means(body.grad_u(field))[:, 0]
        return float(np.median(np.abs(grad_u[first] - grad_u[second])))

    return roughness(displacement) / roughness(np.random.default_rng(0).standard_normal(displacement.shape))


def _starting_gradient(body: Body, displacement: Floats, noise: float) -> Floats:
    """Smoothed just enough that noise does not swamp it, and that no cell is inside out."""
    grad_u = body.grad_u(displacement)
    ripple = body.grad_u(noise * np.random.default_rng(0).standard_normal(displacement.shape))
    allowed = 0.04 * min(float(np.median(_gradient_size(body, grad_u))), 1.0)
    for _ in range(12):
        if ripple.std() < allowed:
            break
        grad_u, ripple = _smoothed(body, grad_u, 1), _smoothed(body, ripple, 1)
    for _ in range(30):
        ratio = body.kinematics.size_ratio(grad_u)
        crushed = ratio < 0.4 * min(float(np.median(ratio)), 1.0)
        if not crushed.any():
            break
        grad_u[crushed] = _smoothed(body, grad_u, 2)[crushed]
    grad_u[body.kinematics.size_ratio(grad_u) < 0.05] = 0
    return grad_u


def _gradient_size(body: Body, grad_u: Floats) -> Floats:
    """The local mean size of F − I in each cell."""
    return body.cell_means(np.linalg.norm(_smoothed(body, grad_u, 1), axis=1))


def _smoothed(body: Body, values: Floats, passes: int) -> Floats:
    return body.mesh.smoothed(body.cell_means(values), passes)[body.point_cells]


def _bridged(mesh: Mesh, values: Floats) -> Floats:
    """Fill gaps with the best plane, plus a harmonic interpolation of what the plane leaves."""
    seen = np.isfinite(values)
    if seen.all() or not seen.any():
        return np.nan_to_num(values)
    plane = np.column_stack([np.ones(len(values)), mesh.points])
    filled = plane @ np.linalg.lstsq(plane[seen], values[seen])[0]
    laplacian = sparse.csr_array(sparse.csgraph.laplacian(mesh.node_graph))[~seen]
    rest = (values - filled)[seen]
    filled[~seen] -= splu(sparse.csc_array(laplacian[:, ~seen])).solve(laplacian[:, seen] @ rest)
    filled[seen] = values[seen]
    return filled
