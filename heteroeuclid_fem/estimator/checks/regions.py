"""How sure the segmentation is, and what it could not have shown."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.search.regions.search import Search
from heteroeuclid_fem.experiment.findings import Finding, doubt, note
from heteroeuclid_fem.experiment.resolution import STRONG_CONTRAST

_CLOSE = 10.0
"""In the score: a third of the price of a material."""


def region_findings(search: Search, found: Estimate) -> Iterator[Finding]:
    if (resolution := found.resolution) is None:
        return
    if resolution.contrast > STRONG_CONTRAST:
        yield doubt(
            "resolution",
            "Regions cannot be seen in this test: one that is twice as stiff as its surroundings, over a tenth "
            "of the specimen, could have been missed. The strains are too small beside the errors in the data. "
            "A larger load, or cleaner data, would help.",
        )
    else:
        yield note(
            "resolution",
            f"The test could show a round region of twice or half the stiffness from {resolution.size:.2g} mm "
            f"across, and one that covers a tenth of the specimen from a contrast of {resolution.contrast - 1:.0%}.",
        )
    rival = min((rival for rival in search.rivals if rival.labels.max() != found.labels.max()), key=lambda rival: rival.margin, default=None)
    if rival and rival.margin < _CLOSE:
        count, other = found.labels.max() + 1, rival.labels.max() + 1
        finer, coarser = (rival.labels, found.labels) if other > count else (found.labels, rival.labels)
        parents = np.array([np.bincount(coarser[finer == k]).argmax() for k in range(finer.max() + 1)])
        shared = np.flatnonzero(np.bincount(parents)[parents] > 1)
        cells = np.flatnonzero(finer == shared[np.bincount(finer)[shared].argmin()])
        centroids = found.experiment.mesh.centroids[cells]
        middle = centroids[[np.linalg.norm(centroids - centroids.mean(axis=0), axis=1).argmin()]]
        x, y, _ = found.experiment.placement.apply(middle)[0]
        yield doubt(
            "close-segmentation",
            f"The data fit almost as well with {other} material(s) as with {count}. The region around "
            f"({x:.4g}, {y:.4g}) may or may not be a material of its own. A test in another direction would tell.",
        )
