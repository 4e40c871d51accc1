"""Cut a stiffness map into regions, and group regions of like stiffness. Too many cuts do no harm."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.resolution import LARGE_REGION, STRONG_CONTRAST
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_LEAST_CONTRAST = 0.03
_LEAST_GAIN = 0.02
_MOST_LAWS = 10
_TRIMMING_PASSES = 20


def cut_map(mesh: Mesh, materials: Materials, rim: Bools, window: float) -> Materials:
    """Split the materials where the map jumps, and move the map's values into their laws.

    A region must have a core: a cell that touches neither another region nor the `rim`. Nor may it be
    a fringe, which a `window` of that sd leaves between two others.
    """
    parents, values = materials.labels, materials.log_map
    assert values is not None
    first, second = mesh.neighbours.T
    ripple = float(np.median(np.mean((values[first] - values[second]) ** 2, axis=1)))
    regions: Ints = np.arange(len(values))
    for bar in (_LEAST_GAIN + 20 * ripple) * 4.0 ** np.arange(-5, 1):
        while True:
            borders = _Borders.of(mesh, regions, values, parents)
            gain = np.where(
                borders.contrast < _LEAST_CONTRAST, borders.gain.clip(max=_LEAST_GAIN / 2), borders.gain
            )
            if not (gain < bar).any():
                break
            regions = borders.joined(np.where(gain < bar, gain, np.inf))[regions]
    regions = _trimmed(mesh, regions, values, parents)
    while True:
        borders = _Borders.of(mesh, regions, values, parents)
        coreless = ~has_core(mesh, regions, rim) | _fringes(mesh, regions, values, borders, window)
        cost = np.where(coreless[borders.pairs].any(axis=1), borders.difference, np.inf)
        if not np.isfinite(cost).any():
            break
        regions = borders.joined(cost, coreless)[regions]
    labels = _grouped(regions, values, parents, max(_MOST_LAWS, materials.count + 3))
    means, _ = _means(labels, values)
    parent = np.zeros(len(means), dtype=int)
    parent[labels] = parents
    return materials.relabelled(labels, materials.coefficients[parent] * np.exp(means)[:, materials.layers])


def cut_at_contrast(mesh: Mesh, materials: Materials, margin: Bools) -> Materials:
    """One material, and the large patches of its map that are at least twice as stiff.

    A soft patch fits any fold, slip or bad points, and the data say little of the `margin`.
    """
    assert materials.log_map is not None
    levels, bar = materials.log_map[:, 0], np.log(STRONG_CONTRAST)
    levels = (levels - np.median(levels[~margin | margin.all()])) * ~margin
    patches = mesh.regions((levels > bar / 2).astype(int))
    strong = np.bincount(patches, mesh.sizes * (levels > bar)) > LARGE_REGION / 2 * mesh.sizes.sum()
    labels = strong[patches].astype(int)
    return materials.relabelled(
        labels, materials.coefficients * np.exp(_means(labels, materials.log_map)[0][:, :1])
    )


def _trimmed(mesh: Mesh, regions: Ints, values: Floats, parents: Ints) -> Ints:
    """Let each region take the cells of smaller neighbours that are more like it.

    Joining pairs cannot undo an early mistake, and a blurred inclusion would keep a tail of its matrix.
    """
    smooth = mesh.smoothed(values)
    cells, others = np.vstack([mesh.neighbours, mesh.neighbours[:, ::-1]]).T
    for _ in range(_TRIMMING_PASSES):
        (means, sizes), own, other = _means(regions, values), regions[cells], regions[others]
        gain = _norm(smooth[cells] - means[own]) - _norm(smooth[cells] - means[other])
        taken = (gain > 0) & (sizes[other] > sizes[own]) & (parents[cells] == parents[others])
        if not taken.any():
            break
        regions = regions.copy()
        regions[cells[taken]] = other[taken]
        regions = np.unique(regions, return_inverse=True)[1]
    return mesh.regions(regions)


def has_core(mesh: Mesh, regions: Ints, rim: Bools) -> Bools:
    inner = (~mesh.at_interface(regions)) & ~rim
    return np.bincount(regions, inner) > 0


def _fringes(mesh: Mesh, regions: Ints, values: Floats, borders: "_Borders", window: float) -> Bools:
    """The narrow regions that lie between a softer and a stiffer one."""
    levels, (first, second) = _means(regions, values)[0][:, 0], mesh.neighbours.T
    lengths = np.zeros((2, borders.count))
    for own, other in ((regions[first], regions[second]), (regions[second], regions[first])):
        for side, beyond in zip(
            lengths, (levels[other] < levels[own], levels[other] > levels[own]), strict=True
        ):
            side += np.bincount(own, beyond, borders.count)
    widths = np.bincount(regions, mesh.sizes) / (lengths.sum(axis=0) / 2 * mesh.spacing + 1e-300)
    return (
        (window > 0)
        & (widths < 2 * window + mesh.spacing)
        & (lengths.min(axis=0) > 0.2 * lengths.sum(axis=0))
    )


@dataclass(frozen=True)
class _Borders:
    """The pairs of regions that touch, within one material."""

    count: int
    pairs: Ints
    difference: Floats
    """Between the regions' means."""
    contrast: Floats
    """The same, but less where the map is smooth across the border."""
    gain: Floats
    """The squared misfit that the border saves, for each of its facets."""

    @staticmethod
    def of(mesh: Mesh, regions: Ints, values: Floats, parents: Ints) -> "_Borders":
        means, sizes = _means(regions, values)
        first, second = mesh.neighbours.T
        across = (regions[first] != regions[second]) & (parents[first] == parents[second])
        cells = mesh.neighbours[across]
        cells = np.where((regions[cells[:, 0]] > regions[cells[:, 1]])[:, None], cells[:, ::-1], cells)
        keys, border = np.unique(regions[cells].astype(np.int64) @ [len(sizes), 1], return_inverse=True)
        pairs = np.column_stack(np.divmod(keys, len(sizes)))
        jumps, lengths = _means(border, values[cells[:, 0]] - values[cells[:, 1]])
        difference = _norm(means[pairs[:, 0]] - means[pairs[:, 1]])
        contrast = np.minimum(difference, 2.5 * _norm(jumps))
        gain = contrast**2 / (1 / sizes[pairs]).sum(axis=1) / lengths
        return _Borders(len(sizes), pairs, difference, contrast, gain)

    def joined(self, cost: Floats, movers: Bools | None = None) -> Ints:
        """Each region's new number once it has joined its cheapest neighbour. Only `movers` do, if given."""
        sources, targets, costs = self.pairs.T.ravel(), self.pairs[:, ::-1].T.ravel(), np.tile(cost, 2)
        usable = np.flatnonzero(np.isfinite(costs) & (True if movers is None else movers[sources]))
        order = usable[np.argsort(costs[usable], kind="stable")]
        cheapest = order[np.unique(sources[order], return_index=True)[1]]
        links = (np.ones(len(cheapest)), (sources[cheapest], targets[cheapest]))
        graph = sparse.coo_array(links, shape=(self.count, self.count))
        return connected_components(graph, directed=False)[1]


def _grouped(regions: Ints, values: Floats, parents: Ints, most: int) -> Ints:
    """Join the regions nearest in value, wherever they lie, until few enough groups are left."""
    means, sizes = _means(regions, values)
    parent = np.zeros(len(means), dtype=int)
    parent[regions] = parents
    group = np.arange(len(means))
    while True:
        alive = np.unique(group)
        distance = _norm(means[alive, None] - means[None, alive])
        distance[(parent[alive, None] != parent[None, alive]) | np.eye(len(alive), dtype=bool)] = np.inf
        if len(alive) > most:
            distance *= np.minimum.outer(sizes[alive], sizes[alive]) ** 0.25
        elif distance.min() > _LEAST_CONTRAST:
            return np.searchsorted(alive, group)[regions]
        pair = alive[list(np.unravel_index(distance.argmin(), distance.shape))]
        means[pair[0]], sizes[pair[0]] = np.average(means[pair], 0, sizes[pair]), sizes[pair].sum()
        group[group == pair[1]] = pair[0]


def _means(groups: Ints, values: Floats) -> tuple[Floats, Floats]:
    sizes = np.bincount(groups).astype(float)
    return np.column_stack([np.bincount(groups, column) for column in values.T]) / sizes[:, None], sizes


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(np.mean(vectors**2, axis=-1))
