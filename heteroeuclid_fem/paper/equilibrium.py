"""The paper's linear system Aθ = b: no force at free nodes, and the measured force at each grip."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.experiment import FREE, Frame, Model
from heteroeuclid_fem.fem.partition import Partition
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.sampling.roots import gram_root, positive_solution
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import ComputationError


@dataclass(frozen=True, eq=False)
class Balance:
    """One frame's rows. There is a column for each segment and, within it, each term."""

    partition: Partition
    frame: Frame
    nodal: sparse.csr_array
    """A row for every component of this rank's nodes; zero unless it is free."""
    grips: Floats
    """A row for each of the frame's forces."""

    def residual(self, theta: Floats) -> Floats:
        """Nodes × components, in N."""
        return self.partition.whole(self.nodal @ theta.ravel())

    def gram(self, reaction_weight: float, nodes: Bools | None = None) -> Floats:
        """[A b]ᵀ[A b], from the rows of the grips and of some nodes, or of all."""
        rows = self.nodal
        if nodes is not None:
            rows = rows[np.repeat(self.partition.mine(nodes), self.frame.codes.shape[1])]
        grips = reaction_weight * np.column_stack([self.grips, self.frame.forces])[self.grips.any(axis=1)]
        gram = grips.T @ grips
        gram[:-1, :-1] += self.partition.summed((rows.T @ rows).toarray())
        return gram

    def row_count(self, nodes: Bools) -> int:
        return int((self.frame.codes[nodes] == FREE).sum() + self.grips.any(axis=1).sum())


def assemble(partition: Partition, frame: Frame, library: Library, labels: Ints | None = None) -> Balance:
    """A at the frame's displacements, for the segments in `labels` or for one homogeneous law."""
    labels = np.zeros(len(partition.mesh.cells), dtype=int) if labels is None else labels
    rows, codes = partition.rows(frame.displacement, library, labels), partition.mine(frame.codes).ravel()
    if not np.isfinite(partition.summed(rows.data.sum())):
        raise ComputationError(
            f"in step {frame.name} the displacements turn a cell inside out; "
            "they are too noisy for the paper method on this mesh, but auto may cope"
        )
    sums = sparse.csr_array(codes == np.arange(1, len(frame.forces) + 1)[:, None], dtype=float)
    grips = partition.summed((sums @ rows).toarray())
    rows.data *= np.repeat(codes == FREE, np.diff(rows.indptr))
    return Balance(partition, frame, rows, grips)


def joint_gram(balances: Iterable[Balance], reaction_weight: float, nodes: Bools | None = None) -> Floats:
    return np.sum([balance.gram(reaction_weight, nodes) for balance in balances], axis=0)


def ordinary_fit(gram: Floats) -> Floats:
    """Least squares; of the solutions that collinear terms allow, the shortest."""
    root = gram_root(gram)
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))[:-1]
    return np.linalg.lstsq(root[:, :-1] / norms, root[:, -1], rcond=1e-7)[0] / norms


def positive_fit(gram: Floats) -> tuple[Floats, float]:
    """Least squares with θ ≥ 0, and its sum of squares."""
    return positive_solution(gram_root(gram))


def neo_hookean(model: Model) -> Library:
    """The two terms that the paper segments with; an incompressible sheet feels only one."""
    return Library(("C10",) if model is Model.PLANE_STRESS else ("C10", "V2"))


def strongest(frames: tuple[Frame, ...]) -> int:
    """Which frame has the largest force."""
    return int(np.argmax([np.abs(frame.forces).max(initial=0) for frame in frames]))
