"""Results whose laws and regions are those of a simulation, for testing what is done with a result."""

from dataclasses import replace
from functools import cache

import numpy as np
from invented import build_result

from heteroeuclid_fem import read_case, read_input, simulate
from heteroeuclid_fem.estimator.estimate import Estimate, Noise
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.laws.law import Law, law_table
from heteroeuclid_fem.simulation.camera import write_frames

SPOT = {"material": "spot", "circle": {"centre": [9, 16], "radius": 5}}
CASE = {
    "geometry": {"size": [20, 30], "thickness": 2, "region": [SPOT]},
    "cells": 200,
    "steps": 2,
    "material": {
        "matrix": {"C10": 1.0, "C20": 0.05, "V2": 8.0},
        "spot": {"C10": 3.0, "C01": 0.5, "V2": 20.0},
    },
    "load": {"axis": "y", "grip": "clamped", "stretch": 1.4},
}
BIAXIAL = [{"axis": "x", "stretch": 1.15}, {"axis": "y", "stretch": 1.3}]
FIBRES = {"k1": 0.8, "k2": 0.5, "angle": 70.0, "compression": False}
STIFFENING = [
    {"C10": 0.1, "hgo": FIBRES | {"angle": 90.0, "k1": 0.1, "k2": 10.0}},
    {"C10": 0.05, "C20": 1.0},
    {"ogden": {"mu": 1.0, "alpha": 10.0}},
]
"""With a bulk modulus of 300 times that in shear at rest, their forces are 48, 16 and 1.3 % too low."""
FILMED = ["plate on rollers", "plane stress"]
KINDS = {
    "clamped plate": {},
    "plate on rollers": {"load": BIAXIAL},
    "two layers of wedges": {"model": "wedge", "layers": 2, "cells": 100},
    "plane strain": {"model": "plane_strain"},
    "plane stress": {"model": "plane_stress"},
    "tetrahedra": {"model": "solid", "cells": 100},
    "graded": {"grading": {"start": [0, 0], "end": [20, 30], "factor": 2}},
}


def simulated(**changes):
    return simulate(read_case(CASE, **changes))


def result_of(experiment, truth, scatter=0.0):
    """Each draw is the true laws times one factor, whose sd is `scatter`."""
    experiment = flatten(experiment)
    laws = law_table(truth.materials, truth.fibre_angles)
    if experiment.model is Model.PLANE_STRESS:
        laws = laws.in_library(laws.library.isochoric())
    factors = np.random.default_rng(0).standard_normal((4, 500, 1, 1))
    factors = 1 + scatter * (factors - factors.mean()) / factors.std()
    body = Body(experiment)
    fields = (np.nan_to_num(frame.displacement) for frame in experiment.frames)
    strains = np.stack([body.grad_u(field)[:: body.points_per_cell] for field in fields])
    nothing = np.zeros(experiment.frames[0].codes.shape)
    centroids = experiment.placement.apply(experiment.mesh.centroids)
    estimate = Estimate(
        experiment=experiment,
        library=laws.library,
        labels=truth.material_at(centroids) if experiment.imaged else truth.cell_material,
        samples=laws.coefficients * factors,
        parameters=laws.parameters,
        noise=Noise(0.0),
        gradients=body.kinematics.gradients(strains),
        predicted_forces=tuple(frame.forces for frame in experiment.frames),
        residual_before=nothing,
        residual_after=nothing,
        grading=truth.grading,
    )
    return build_result(estimate)


@cache
def known_result(kind="clamped plate", scatter=0.0):
    simulation = simulated(**KINDS[kind])
    return result_of(simulation.experiment, simulation.truth, scatter)


def named_result(law, **changes):
    simulation = simulated(material={"matrix": law, "spot": {"C10": 3.0, "V2": 20.0}}, **changes)
    return result_of(simulation.experiment, simulation.truth)


def with_laws(*laws, fibre_angles=()):
    simulation = simulated(cells=40, steps=1)
    truth = replace(simulation.truth, materials=tuple(map(Law, laws)), fibre_angles=fibre_angles)
    return result_of(simulation.experiment, truth)


def filmed(folder, kind):
    """A specimen as DIC sees it, and its truth."""
    simulation = simulated(**KINDS[kind], cells=1000)
    path = write_frames(simulation.experiment, folder, grid=31, noise=0.003, lost=0.02, drift=0.3)
    return read_input(path), simulation.truth


def with_frames(result, frames):
    return replace(result, experiment=replace(result.experiment, frames=tuple(frames)))


def largest_error(printed, frames, prefix=""):
    """Of any grip, as a share of its step's smallest notable force."""
    errors = []
    for totals, frame in zip(printed, frames, strict=True):
        sizes = np.abs(frame.forces)
        for code in np.unique(frame.codes[frame.codes > 0]):
            axis = (frame.codes == code).any(axis=0).argmax()
            if sizes[code - 1] > 0.1 * sizes.max():
                errors.append(abs(totals[f"{prefix}GRIP{code}"][axis] / frame.forces[code - 1] - 1))
    return max(errors)
