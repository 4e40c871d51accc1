"""Flag the nodes that one homogeneous law leaves out of balance, and grow segments up to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heteroeuclid_fem.experiment.experiment import FREE, Frame, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.paper.equilibrium import assemble, neo_hookean, ordinary_fit, positive_fit, strongest
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_MOST_SEGMENTS = 40
_SEGMENT_COST = 3
_STANDS_OUT = 2.5
_NEGLIGIBLE = 0.005
_THRESHOLDS = (4.0, 3.0, 2.5, 2.1, 1.8, 1.65, 1.5, 1.35, 1.2, 1.0, 0.8, 0.6, 0.4, 0.25)


@dataclass(frozen=True, eq=False)
class Segments:
    labels: Ints
    flags: Bools
    settled: Bools
    """The nodes whose cells the growth itself reached. Those of its leftovers give no rows."""
    threshold: float | None = None

    @staticmethod
    def given(mesh: Mesh, labels: Ints) -> "Segments":
        nowhere = np.zeros(len(mesh.points), dtype=bool)
        return Segments(np.unique(labels, return_inverse=True)[1], nowhere, ~nowhere)


def force_norms(residuals: Sequence[Floats], frames: Sequence[Frame], model: Model) -> Floats:
    """The root mean square over the frames of each node's in-plane force; NaN where it is never free.

    The force across a plate shows a wrong law everywhere, not an interface. A solid has no such direction.
    """
    axes = slice(3 if model is Model.SOLID else 2)
    free = np.array([(frame.codes[:, axes] == FREE).all(axis=1) for frame in frames])
    squares = (np.array(residuals)[:, :, axes] ** 2).sum(axis=2)
    return np.sqrt((squares * free).sum(axis=0) / np.where(free.any(axis=0), free.sum(axis=0), np.nan))


def homogeneous_residual(
    partition: Partition, frame: Frame, library: Library, reaction_weight: float
) -> Floats:
    """Nodes × components: the forces that the best single law leaves."""
    balance = assemble(partition, frame, library)
    return balance.residual(ordinary_fit(balance.gram(reaction_weight)))


def segment(mesh: Mesh, norms: Floats, threshold: float) -> Segments:
    flags = norms > threshold * np.nanstd(norms)
    labels, leftovers = grow(mesh, flags, np.isfinite(norms))
    return Segments(labels, flags, mesh.incidence.T @ leftovers == 0, threshold)


def best_segments(
    partition: Partition, frames: tuple[Frame, ...], norms: Floats, reaction_weight: float
) -> Segments:
    """Do what the paper does by eye: take the threshold that leaves the fewest nodes out of balance."""
    candidates: dict[bytes, Segments] = {}
    for threshold in _THRESHOLDS:
        segments = segment(partition.mesh, norms, threshold)
        candidates.setdefault(segments.labels.tobytes(), segments)

    def loss(segments: Segments) -> float:
        # The logarithm keeps a strong interface from hiding a weak one.
        excess = _trial_imbalance(partition, frames[strongest(frames)], segments, reaction_weight)
        return np.log(excess[excess > 1]).sum() + _SEGMENT_COST * segments.labels.max()

    return min(candidates.values(), key=loss)


def imbalance(mesh: Mesh, labels: Ints, norms: Floats, frame: Frame) -> Floats:
    """Each node's residual force over what is usual in its segments: above 1 where it stands out."""
    usual = np.full(labels.max() + 1, _NEGLIGIBLE * nodal_force(frame))
    inside = ~mesh.interface_nodes(labels) & np.isfinite(norms)
    for label in range(len(usual)):
        own = norms[inside & (mesh.incidence.T @ (labels == label) > 0)]
        usual[label] += _STANDS_OUT * np.median(own) if len(own) else 0
    return norms / (mesh.node_mean(usual[labels]) + 1e-300)


def nodal_force(frame: Frame) -> float:
    """The force that a node typically passes on: the largest grip's, shared among its nodes."""
    counts = np.bincount(frame.codes[frame.codes > 0], minlength=len(frame.forces) + 1)[1:]
    return float(np.max(np.abs(frame.forces) / counts.clip(min=1)))


def _trial_imbalance(
    partition: Partition, frame: Frame, segments: Segments, reaction_weight: float
) -> Floats:
    """Under a neo-Hookean law for each segment, fitted without the worst nodes of the interfaces."""
    mesh, model, labels = partition.mesh, partition.model, segments.labels
    balance = assemble(partition, frame, neo_hookean(model), labels)
    interface = mesh.interface_nodes(labels)
    # Interiors draw every stiffness towards zero, so they count for little more than in the final fit.
    inside = ~interface & (np.cumsum(~interface) % 10 == 0)
    nodes = inside | (interface & segments.settled)
    for _ in range(3):
        theta = positive_fit(balance.gram(reaction_weight, nodes))[0]
        norms = force_norms([balance.residual(theta)], [frame], model)
        balanced = norms <= 2 * np.nanmedian(np.append(norms[interface], 0))
        nodes = inside | (interface & segments.settled & balanced)
    return imbalance(mesh, labels, norms, frame)


def grow(mesh: Mesh, flags: Bools, judged: Bools) -> tuple[Ints, Bools]:
    """The paper's seed growth, numbered from the largest core, and which cells it left over.

    Whichever seeds it starts from, it finds the connected sets of unflagged cells and adds a layer to each.
    Growth does not pass a node that was not `judged`, since an interface may end there. What the paper leaves
    as a segment of its own, and any core too small to fit a law to, joins the segment that reaches it first.
    """
    clear = np.flatnonzero(~flags[mesh.cells].any(axis=1) & judged[mesh.cells].any(axis=1))
    links = mesh.incidence[clear][:, judged]
    cores = connected_components(links @ links.T, directed=False)[1]
    sizes = np.bincount(cores)
    kept = np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS]
    kept = kept[sizes[kept] >= max(4, 0.001 * len(mesh.cells))]
    numbers = np.full(len(sizes), -1)
    numbers[kept] = np.arange(len(kept))
    labels = np.full(len(mesh.cells), -1)
    labels[clear] = numbers[cores]
    leftovers = ~mesh.touching(labels >= 0) & (len(kept) > 1)
    while len(kept) > 1 and (labels < 0).any():
        known, waiting = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
        members = sparse.csr_array(
            (np.ones(len(known)), (known, labels[known])), shape=(len(labels), len(kept))
        )
        votes = (mesh.incidence[waiting] @ (mesh.incidence.T @ members)).toarray()
        reached = votes.any(axis=1)
        if not reached.any():
            break
        labels[waiting[reached]] = votes[reached].argmax(axis=1)
    return labels.clip(min=0), leftovers
