"""Where the search for regions starts: the strongest frames, and one law for the whole specimen."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.auto.materials import Materials, channels
from heteroeuclid_fem.auto.observation import Observation
from heteroeuclid_fem.auto.workspace import Specimen
from heteroeuclid_fem.errors import InputError
from heteroeuclid_fem.laws.library import Library

_MOST_TESTS = 3


def strongest_frames(observations: list[Observation]) -> list[Observation]:
    """The most strained frame of each test, strongest first. Frames that lost many points rank lower."""
    ranked = sorted(observations, key=lambda o: -o.mean_strain * o.seen.mean() ** 3)
    by_test = {observation.frame.test: observation for observation in reversed(ranked)}
    return [observation for observation in ranked if observation in by_test.values()][:_MOST_TESTS]


def first_guess(specimen: Specimen, observation: Observation, library: Library) -> Materials:
    """One neo-Hookean law that gives the measured forces."""
    cells = len(specimen.mesh.cells)
    law = np.array([[{"C10": 1.0, "V2": 5.0}.get(name, 0.0) for name in library.names]])
    log_map = np.zeros((cells, channels(library).max() + 1))
    guess = Materials(library, law, np.ones((cells, 1)), np.zeros(law.size, dtype=bool), log_map, np.zeros(0))
    for bulk in (1.0, 0.2, 0.02):
        # Noise, or a material that swells, can give a stiff bulk a pressure of the wrong sign.
        guess = replace(guess, coefficients=law * np.where(channels(library), bulk, 1.0))
        forces = specimen.grip_forces(observation, guess)
        if forces @ observation.forces > 0:
            return replace(
                guess,
                coefficients=guess.coefficients * np.linalg.norm(observation.forces) / np.linalg.norm(forces),
            )
    raise InputError(
        f"{specimen.experiment.source}: the forces of step {observation.frame.name} oppose its "
        "displacements; check their sign, and that each belongs to the right edge"
    )
