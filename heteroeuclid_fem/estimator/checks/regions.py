"""How sure the segmentation is, and what it could not have shown."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate, largest_first
from heteroeuclid_fem.estimator.model.blocks.coherent_error import interface_biases
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.estimator.search.regions.search import Search
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit, note
from heteroeuclid_fem.experiment.resolution import Resolution
from heteroeuclid_fem.support.arrays import Bools

_CLOSE = 10.0
"""In the score: a third of the price of a material."""
_INTERFACE_BIAS = 0.03
"""The share of its stiffness by which its interface may bias a material that is not too narrow."""
_PROPORTIONAL, _THICKER = 0.02, 2.5
"""How far two laws may be from multiples of each other, and the largest factor, for a thickness to pass for
it."""


def region_findings(search: Search, fit: Fit, found: Estimate) -> Iterator[Finding]:
    if found.grading is not None:
        low, high = np.quantile(found.grading, [0.01, 0.99])
        text = (
            f"The specimen is graded: its stiffness varies smoothly by a factor of {high / low:.2f}. "
            "The laws are its mean; use the stiffness map for the value at each place."
        )
        if found.resolution and found.resolution.is_poor:
            text += " In this test, a region would look the same."
        yield doubt("graded", text)
    order = largest_first(found.labels, found.experiment.volumes)
    finer = "More points across it, with smaller subsets," if found.experiment.imaged else "A finer mesh"
    for number in np.flatnonzero(interface_biases(fit.system.context)[order] > _INTERFACE_BIAS):
        yield limit(
            "narrow-material",
            f"Material {number} is so narrow that much of it lies at its interface, where the model fits "
            f"poorly. The intervals allow for that. {finer} would narrow them.",
        )
    yield from _like_thickness(fit, found)
    if found.resolution and not search.is_lost:
        yield from _close_rival(search, found)
        yield _resolution(found.resolution)


def _resolution(resolution: Resolution) -> Finding:
    if resolution.is_poor:
        return doubt(
            "resolution",
            "Regions cannot be seen in this test: one that is twice as stiff as its surroundings, over a "
            "tenth of the specimen, could have been missed. The strains are too small beside the errors in "
            "the data. A larger load, or cleaner data, would help.",
        )
    return note(
        "resolution",
        f"The test could show a round region of twice or half the stiffness from {resolution.size:.2g} mm "
        "across, and one that covers a tenth of the specimen from a contrast of "
        f"{resolution.contrast - 1:.0%}.",
    )


def _close_rival(search: Search, found: Estimate) -> Iterator[Finding]:
    rivals = [
        rival for rival in search.rivals if rival.labels.max() != found.labels.max() and rival.margin < _CLOSE
    ]
    if not rivals:
        return
    # A found material may be false, which is a doubt. One that was not taken is below the resolution.
    labels = min(rivals, key=lambda rival: (rival.labels.max() > found.labels.max(), rival.margin)).labels
    coarser, finer = sorted((labels, found.labels), key=np.max)
    parents = np.array([np.bincount(coarser[finer == k]).argmax() for k in range(finer.max() + 1)])
    shared = np.flatnonzero(np.bincount(parents)[parents] > 1)
    place = place_of(found, finer == shared[np.bincount(finer)[shared].argmin()])
    yield (doubt if labels is coarser else limit)(
        "close-segmentation",
        f"The data fit almost as well with {labels.max() + 1} material(s) as with {found.labels.max() + 1}. "
        f"The region around {place} may or may not be a material of its own. A test in another direction "
        "would tell.",
    )


def _like_thickness(fit: Fit, found: Estimate) -> Iterator[Finding]:
    experiment, materials = found.experiment, fit.system.state.materials
    if experiment.model is not Model.PLANE_STRESS or experiment.thickness_map:
        return
    order, samples = largest_first(found.labels, experiment.volumes), fit.system.context.response.samples
    for pair in combinations(range(len(order)), 2):
        states = np.vstack([samples[order[number]] for number in pair])
        first, second = (
            materials.law(order[number]).stress(experiment.model, states).ravel() for number in pair
        )
        factor = first @ second / (first @ first)
        alike = np.linalg.norm(second - factor * first) < _PROPORTIONAL * np.linalg.norm(second)
        if alike and 1 / _THICKER < factor < _THICKER:
            yield note(
                "thickness",
                f"Material {pair[1]} has the law of material {pair[0]}, times {factor:.2f}. One material "
                f"that is {factor:.2f} times as thick there would look the same. If the thickness varies, "
                "give it as 'thickness_map'.",
            )
            return


def place_of(found: Estimate, cells: Bools) -> str:
    """Of the one of these cells that is nearest to their middle, in the input's axes."""
    centroids = found.experiment.mesh.centroids[cells]
    middle = centroids[[np.linalg.norm(centroids - centroids.mean(axis=0), axis=1).argmin()]]
    return "({:.4g}, {:.4g})".format(*found.experiment.placement.apply(middle)[0])
