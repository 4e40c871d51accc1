"""How noisy the displacements are, from how far small patches are from equilibrium under any law."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Frame
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.paper.equilibrium import assemble
from heteroeuclid_fem.paper.tiles import tiles
from heteroeuclid_fem.sampling.roots import positive_solution
from heteroeuclid_fem.support.arrays import Floats

_PATCH_NODES = 48


def with_noise(frame: Frame, sigma: float, random: np.random.Generator) -> Frame:
    return replace(frame, displacement=frame.displacement + random.normal(0, sigma, frame.displacement.shape))


def noise_level(partition: Partition, frame: Frame, library: Library, random: np.random.Generator) -> float:
    """The standard deviation of white noise, in mm, that would leave these residual forces.

    A smoother's misfit would not do: it takes the kinks at interfaces for noise.
    """
    probe = 1e-5 * partition.mesh.spacing
    rows, noisy = (
        assemble(partition, each, library).nodal for each in (frame, with_noise(frame, probe, random))
    )
    measured, response = (partition.whole(part.toarray()) for part in (rows, (noisy - rows) / probe))
    levels = []
    for nodes in tiles(partition.mesh.points, _PATCH_NODES):
        here, felt = (values[nodes].reshape(-1, len(library.names)) for values in (measured, response))
        order = random.permutation(np.flatnonzero(felt.any(axis=1)))
        if len(order) >= 16:
            fitted, held_out = np.array_split(order, 2)
            law = _quietest_law(here[fitted], felt[fitted])
            levels.append(np.linalg.norm(here[held_out] @ law) / np.linalg.norm(felt[held_out] @ law))
    if not levels:
        return 0.0
    # The patches that an interface crosses stand above the others.
    return float(np.median([level for level in levels if level <= 2 * np.quantile(levels, 0.1)]))


def _quietest_law(measured: Floats, response: Floats) -> Floats:
    """The coefficients with the least residual for their response to noise.

    They are positive, since a difference of look-alike terms feels noise only in the second order.
    """
    norms = np.linalg.norm(response, axis=0) + 1e-300
    # The last row only fixes the scale, which is free.
    rows = np.vstack([measured / norms, np.full(len(norms), np.abs(measured / norms).max() + 1e-30)])
    return positive_solution(np.column_stack([rows, np.append(np.zeros(len(measured)), 1)]))[0] / norms
