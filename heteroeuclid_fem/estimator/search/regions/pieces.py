"""The connected pieces of the materials: those that deserve a law of their own, and those too thin to."""

import numpy as np

from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.search.regions.cutting import has_core
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_SMALLEST_PIECE, _MOST_PIECES = 4, 8


def separate_pieces(mesh: Mesh, materials: Materials) -> Materials:
    """Give the largest separate pieces of a material laws of their own, for the evidence to join again."""
    labels = materials.labels
    regions = mesh.regions(labels)
    sizes, owners = np.bincount(regions), labels[np.unique(regions, return_index=True)[1]]
    ranked = np.argsort(-sizes, kind="stable")
    lesser = np.delete(ranked, np.unique(owners[ranked], return_index=True)[1])
    pieces = lesser[sizes[lesser] >= _SMALLEST_PIECE][:_MOST_PIECES]
    laws = np.vstack([materials.coefficients, materials.coefficients[owners[pieces]]])
    owners[pieces] = materials.count + np.arange(len(pieces))
    return materials.relabelled(owners[regions], laws)


def without_specks(mesh: Mesh, labels: Ints, margin: Bools) -> Ints:
    """A material that has shrunk to a thin line is a blurred interface. Its neighbours take its cells."""
    kept = has_core(mesh, np.unique(labels, return_inverse=True)[1], margin)
    if not kept.any():
        return labels
    survivors = np.unique(labels)[kept]
    votes = (labels[:, None] == survivors).astype(float)
    while (open_cells := ~votes.any(axis=1)).any():
        reached = (mesh.incidence @ (mesh.incidence.T @ votes))[open_cells]
        if not reached.any():
            break
        votes[open_cells] = reached
    return survivors[votes.argmax(axis=1)]


def cores(mesh: Mesh, labels: Ints) -> Bools:
    """The cells that lie deepest in their material: up to three layers in, while a tenth of it is left."""
    core, band = np.ones(len(labels), dtype=bool), mesh.at_interface(labels)
    for _ in range(3):
        enough = np.bincount(labels, ~band) >= 0.1 * np.bincount(labels)
        core = np.where(enough[labels], ~band, core)
        band = mesh.touching(band)
    return core


def core_levels(mesh: Mesh, labels: Ints, values: Floats) -> Floats:
    """For each material, the median of the cells' values in its core."""
    core = cores(mesh, labels)
    return np.array([np.median(values[core & (labels == k)], axis=0) for k in range(labels.max() + 1)])


def same_partition(first: Ints, second: Ints) -> bool:
    """But for a few cells."""
    overlap = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(overlap, (first, second), 1)
    return len(overlap) == len(overlap.T) and bool(overlap.max(axis=1).sum() > 0.99 * len(first))
