"""Run a case."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.experiment.plate import thicken
from heteroeuclid_fem.experiment.sampling import locate, regular_grid
from heteroeuclid_fem.fem.forward import solve_steps
from heteroeuclid_fem.fem.locking import is_mixed
from heteroeuclid_fem.fem.parallel import on_root
from heteroeuclid_fem.laws.law import law_table
from heteroeuclid_fem.laws.structure import Structure
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.simulation.loading import grip_forces, place_grips
from heteroeuclid_fem.simulation.meshing import mesh_case
from heteroeuclid_fem.simulation.truth import Truth
from heteroeuclid_fem.support.errors import ComputationError, InputError
from heteroeuclid_fem.support.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Simulation:
    experiment: Experiment
    """Free of noise. A plate comes as wedges, with both of its faces."""
    truth: Truth


def simulate(case: Case, progress: Progress = silent) -> Simulation:
    """Mesh and solve a case.

    Args:
        case: From `read_case`.
        progress: Is told in a few words what is being done.

    Returns:
        An object with the noiseless `experiment`, whose steps are named 1, 2, …, and its `truth`.
    """
    try:
        progress("Meshing")
        mesh, labels, model = on_root(lambda: mesh_case(case))
        grips = place_grips(case, mesh, model)
        grading = case.grading.factors(mesh.centroids) if case.grading else None
        laws = law_table(case.laws, case.fibre_angles)
        mixed = is_mixed(case.formulation, model, laws[np.unique(labels)])
        laws = laws[labels] if grading is None else laws[labels].times(grading)
        structure = Structure(mesh, model, laws, case.geometry.thickness, case.quadrature, mixed)
        states = solve_steps(structure, grips.codes > 0, grips.steps, progress, moments=case.moments)
    except (InputError, ComputationError) as error:
        raise type(error)(f"{case.source}: {error}") from None
    # The two faces of a clamped plate are pressed in opposite directions, so their sum in z is zero.
    mirror = [1, 1, 0] if model is Model.PLATE else 1
    frames = tuple(
        Frame(str(number), state.displacement, grips.codes, grip_forces(grips.codes, state.forces * mirror))
        for number, state in enumerate(states, start=1)
    )
    if case.moments is not None:
        frames = tuple(replace(f, time=time) for f, time in zip(frames, case.moments.tolist(), strict=True))
    experiment = Experiment(mesh, model, frames, case.geometry.thickness, source=case.source)
    truth = Truth(case.laws, labels, tuple(case.material), case.fibre_angles, grading, mesh)
    if case.grid:
        grid = regular_grid(mesh, case.grid)
        hosts, weights = locate(mesh, grid.points)
        codes = place_grips(case, grid, model).codes
        fields = (np.einsum("pc,pcu->pu", weights, frame.displacement[mesh.cells[hosts]]) for frame in frames)
        frames = tuple(replace(f, displacement=u, codes=codes) for f, u in zip(frames, fields, strict=True))
        experiment = replace(experiment, mesh=grid, frames=frames)
        cells = locate(mesh, grid.centroids)[0]
        grading = None if grading is None else grading[cells]
        truth = replace(truth, cell_material=labels[cells], grading=grading, mesh=grid)
    return Simulation(thicken(experiment) if model is Model.PLATE else experiment, truth)
