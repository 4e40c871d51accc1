"""The one place that asks what kind of data these are. It answers by choosing the problem's parts."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.discrepancy import Discrepancy
from heteroeuclid_fem.estimation.layer import Layer
from heteroeuclid_fem.estimation.mishaps.model import SIZE, Mishaps
from heteroeuclid_fem.estimation.observation.camera import CALIBRATED, ONE_CAMERA
from heteroeuclid_fem.estimation.observation.load_cells import in_pairs
from heteroeuclid_fem.estimation.observation.observation import Observation, View
from heteroeuclid_fem.estimation.problem import Equilibrium, InverseProblem
from heteroeuclid_fem.estimation.segmentation.morphing import morph_interfaces
from heteroeuclid_fem.estimation.segmentation.refinement import InterfacePlacer
from heteroeuclid_fem.estimation.segmentation.relabelling import ACROSS_CELLS, ALONG_FACETS
from heteroeuclid_fem.estimation.start import first_law, starting_frame
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.specimen import Specimen
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Progress


def compose(
    specimen: Specimen, terms: LawTable, quadrature: str, progress: Progress
) -> tuple[InverseProblem, State, InterfacePlacer]:
    """The problem, a first state of all frames with the strongest first, and the way to place interfaces."""
    experiment, data = specimen.experiment, specimen.measurements
    own_mesh, sheet = specimen.loose_edges is not None, experiment.model in (Model.PLATE, Model.WEDGE)
    heights = experiment.model.components == 3 and bool(np.isfinite(data.values[:, :, 2]).any())
    drifts = experiment.model is Model.PLATE and experiment.faces == 1 and heights
    placement: InterfacePlacer
    if experiment.imaged:
        camera = CALIBRATED if heights else ONE_CAMERA
        observation = Observation(
            data,
            own_mesh,
            camera,
            sheet,
            drifts,
            outlier_limit=3.0,
            least_noise=0.25,
            repeating=0.07,
            one_load_cell=all(map(in_pairs, experiment.frames)),
        )
        discrepancy = Discrepancy(specimen.margin, expected=0.02, tolerated=0.15, coherence=0.015)
        if own_mesh:
            flat = experiment.model is Model.PLANE_STRESS
            layer = Layer(experiment.thickness * flat, 0.3 * experiment.thickness)
            # No cell is cut here, so a larger misfit is the speckle's, and belongs to the noise.
            discrepancy = replace(discrepancy, largest=0.08, layer=layer)
        placement = morph_interfaces if own_mesh else ACROSS_CELLS
    else:
        observation = Observation(
            data,
            False,
            None,
            sheet,
            drifts,
            outlier_limit=np.inf,
            least_noise=0.0,
            repeating=0.0,
            one_load_cell=False,
        )
        discrepancy, placement = (
            Discrepancy(specimen.margin, expected=0.0, tolerated=0.004, coherence=0.004),
            ALONG_FACETS,
        )

    equilibrium, body = Equilibrium(experiment), Body(experiment, quadrature)
    frames = [starting_frame(experiment, observation, body, k) for k in range(len(experiment.frames))]
    strains = np.array([frame.mean_strain for frame in frames])
    tests = range(max(frame.test for frame in experiment.frames) + 1)
    mishaps = tuple(Mishaps(experiment, data, test) for test in tests if observation.one_load_cell)
    parts = equilibrium, observation, discrepancy, specimen.loose_edges, strains, mishaps, specimen.clamps
    problem = InverseProblem(*parts, progress)
    # Frames that lost many points rank lower.
    frames.sort(
        key=lambda frame: -frame.mean_strain * np.isfinite(data.values[frame.index, :, 0]).mean() ** 3
    )
    if experiment.histories:
        # In a hold the strain stays, and the frame at its start stands for the first loading.
        near = [k for k, frame in enumerate(frames) if frame.mean_strain > 0.97 * frames[0].mean_strain]
        frames.insert(
            0, frames.pop(max(near, key=lambda k: np.abs(experiment.frames[frames[k].index].forces).sum()))
        )
    view = View(observation, experiment.mesh, float(np.hypot(data.window, 0.5 * data.spacing)) * own_mesh)
    cameras = np.zeros((len(tests), len(view.camera_priors(1.0))))
    materials = first_law(equilibrium, body, frames[0], terms)
    none = np.zeros((len(mishaps), SIZE))
    return (
        problem,
        State(body, view, materials, tuple(frames), cameras, discrepancy.coherence, none),
        placement,
    )
