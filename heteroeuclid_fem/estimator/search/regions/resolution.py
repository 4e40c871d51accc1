"""The least region that a test could have shown: that whose gain in the score would pay for a further law."""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.regions import MATERIAL_PRICE
from heteroeuclid_fem.estimator.model.quadratic import solve_scaled
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.elements import WEDGE
from heteroeuclid_fem.experiment.resolution import LARGE_REGION, STRONG_CONTRAST, Resolution
from heteroeuclid_fem.support.arrays import Floats

_SHARES = LARGE_REGION * 3.0 ** -np.arange(4)
_PLACES = 7
_SAFETY = 2.0
"""The gain that is asked for, in prices of a material. A region must also be found, and it may be oblong."""
_LEAST_CONTRAST = 0.1
"""That the map shows for certain."""


def resolution(system: System) -> Resolution:
    """At the least sensitive of a few places, for a round region."""
    mesh, inner = system.state.body.mesh, np.flatnonzero(~system.problem.specimen.margin)
    inner = inner if len(inner) > _PLACES else np.arange(len(mesh.cells))
    discs = []
    for centre in _spread_out(mesh.centroids[inner]):
        order = np.argsort(np.linalg.norm(mesh.centroids - centre, axis=1))
        within = np.empty(len(order))
        within[order] = (np.cumsum(mesh.sizes[order]) - mesh.sizes[order]) / mesh.sizes.sum()
        discs.append(within[:, None] < _SHARES)
    gains = _gains(system, np.hstack(discs).astype(float)).reshape(_PLACES, -1).min(axis=0).clip(min=1e-9)
    # The strain in an inclusion that is k times as stiff changes by about 2 (k − 1) / (k + 1).
    changes = np.sqrt(_SAFETY * MATERIAL_PRICE / gains)
    contrast = (2 + changes[0]) / (2 - changes[0]) if changes[0] < 1.9 else np.inf
    strong = 2 * (STRONG_CONTRAST - 1) / (STRONG_CONTRAST + 1)
    share = np.exp(np.interp(strong, np.maximum.accumulate(changes), np.log(_SHARES), left=np.inf))
    dimension = mesh.points.shape[1]
    diameter = 2 * (share * mesh.sizes.sum() / (np.pi if dimension == 2 else 4 / 3 * np.pi)) ** (
        1 / dimension
    )
    if mesh.element.shape is WEDGE:
        diameter = 2 * (share * mesh.sizes.sum() / np.ptp(mesh.points[:, 2]) / np.pi) ** 0.5
    # A region needs a core that touches no other.
    least = 5 * mesh.spacing + 4 * system.state.view.sd
    return Resolution(float(max(contrast, 1 + _LEAST_CONTRAST)), float(max(diameter, least)))


def _gains(system: System, regions: Floats) -> Floats:
    """In the score, for a unit change of the log stiffness in each column's cells, with all else refitted."""

    def products(number: int, frame: FrameSystem) -> tuple[Floats, Floats]:
        columns = frame.of_stiffness(system.state.body.scaled_forces(frame.frame.stress.total, regions))
        return np.diag(frame.linear.gram(columns)), frame.linear.products(frame.columns, columns)[1:]

    squares, cross = np.zeros(regions.shape[1]), np.zeros((len(system.centre), regions.shape[1]))
    for summary, (square, product) in zip(system.summaries, system.frames.map(products), strict=True):
        squares += system.state.weight * square
        cross[summary.unknowns] += system.state.weight * product
    hessian, present = system.hessian(system.amplitudes)
    return squares - np.sum(
        cross[present] * solve_scaled(hessian[np.ix_(present, present)], cross[present]), axis=0
    )


def _spread_out(points: Floats) -> Floats:
    """The middles of so many slabs across the longest side, each on one half of it in turn."""
    along, across = np.argsort(-np.ptp(points, axis=0))[:2]
    centres = []
    for number, slab in enumerate(np.array_split(points[np.argsort(points[:, along])], _PLACES)):
        half = np.array_split(slab[np.argsort(slab[:, across])], 2)[number % 2 if len(slab) > 1 else 0]
        centres.append(half[np.linalg.norm(half - half.mean(axis=0), axis=1).argmin()])
    return np.array(centres)
