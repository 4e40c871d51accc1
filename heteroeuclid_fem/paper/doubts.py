"""When not to trust the paper method. Chains that disagree are reported with the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.findings import Finding, doubt
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.paper.equilibrium import Balance, joint_gram, positive_fit, strongest
from heteroeuclid_fem.paper.segmentation import force_norms, imbalance, nodal_force
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints

_FORCE_ERROR = 0.02
_LAW_CHANGE = 0.05
_LEAST_CELLS = 30
# These three are shares of the force on a node.
_UNBALANCED = 0.02
_MISFIT = 0.002
_HIDING_NOISE = 0.2


@dataclass(frozen=True, eq=False)
class PaperFit:
    """What the paper method found, with all that its checks need."""

    experiment: Experiment
    library: Library
    labels: Ints
    samples: Floats
    """Chains × draws × materials × terms."""
    balances: Sequence[Balance]
    noisier: Sequence[Balance]
    """The same rows, after as much noise again was added to the displacements."""
    nodes: Bools
    strains: Floats
    """Cells × components: the displacement gradient in the strongest frame."""
    energies: Floats
    """Materials × terms: the energy that a unit coefficient stores in that frame."""
    reaction_weight: float

    @cached_property
    def theta(self) -> Floats:
        return self.samples.mean(axis=(0, 1))

    def law_change(self, change: Floats) -> float:
        """The most energy that a change of the coefficients moves, as a share of a law's.

        The volumetric and the other terms are judged apart, since either may dwarf the other.
        """
        volumetric = np.array([term.kind == "volumetric" for term in self.library.terms])
        parts = np.column_stack([volumetric, ~volumetric])
        moved, stored = ((np.abs(values * self.energies) @ parts) for values in (change, self.theta))
        return float((moved / (np.maximum(moved, stored) + 1e-300)).max())


def doubts(fit: PaperFit) -> tuple[Finding, ...]:
    checks = {
        "paper-on-points": _grid,
        "forces": _forces,
        "misfit": _balance,
        "noise-bias": _noise,
        "alike-terms": _look_alike_terms,
        "small-material": _small_materials,
    }
    return tuple(doubt(code, text) for code, check in checks.items() for text in check(fit))


def _grid(fit: PaperFit) -> Iterator[str]:
    if fit.experiment.imaged:
        yield (
            "The paper method needs a mesh that follows the interfaces, and takes every point as good. "
            "On DIC points it can be tens of percent wrong; use --method auto."
        )


def _forces(fit: PaperFit) -> Iterator[str]:
    largest = max(np.abs(balance.frame.forces).max() for balance in fit.balances)
    error = max(np.abs(b.grips @ fit.theta.ravel() - b.frame.forces).max() for b in fit.balances) / largest
    if error > _FORCE_ERROR:
        yield (
            f"The laws miss a measured force by {error:.0%} of the largest. A region was probably missed, "
            "the library lacks a term, or the reaction weight is too small for this noise; try --method auto."
        )


def _balance(fit: PaperFit) -> Iterator[str]:
    top = strongest(fit.experiment.frames)
    mesh, frame, model = fit.experiment.mesh, fit.experiment.frames[top], fit.experiment.model
    residual = fit.balances[top].residual(fit.theta)
    norms = force_norms([residual], [frame], model)
    noise = force_norms([fit.noisier[top].residual(fit.theta) - residual], [frame], model)
    if not np.isfinite(norms).any():
        return
    force, typical = nodal_force(frame), np.nanmedian(norms)
    expected = np.where(np.isfinite(noise), noise, np.nanmedian(noise))
    near = mesh.interface_nodes(fit.labels)
    interface_size = near.sum()
    for _ in range(2):
        expected = mesh.node_mean(expected[mesh.cells].mean(axis=1))
        near |= mesh.node_graph @ near > 0
    above_noise = norms > 4 * expected + _UNBALANCED * force
    unbalanced = (imbalance(mesh, fit.labels, norms, frame) > 1) & above_noise
    # A few mislabelled cells at an interface do no harm, since subsampling drops their nodes.
    if (unbalanced & ~near).sum() > 4 + 0.001 * len(norms) or (unbalanced & near).sum() > interface_size / 3:
        yield (
            f"{unbalanced.sum()} nodes remain out of balance, well above the noise. An interface was "
            "probably missed or misplaced, or the library lacks a term; try another threshold, "
            "--library full or --method auto."
        )
    elif typical > 2 * np.nanmedian(noise) + _MISFIT * force:
        yield (
            "The residual forces stand above the noise throughout. The library probably lacks a term, "
            "or the stiffness is graded; try --library full or --method auto."
        )
    elif typical > _HIDING_NOISE * force:
        yield (
            f"Noise leaves residual forces of {typical / force:.0%} of the force on a node, which could "
            "hide an interface from the paper method; use --method auto."
        )


def _noise(fit: PaperFit) -> Iterator[str]:
    """Noise in A biases the fit by its variance, so adding as much again shows about that bias."""
    first, second = (
        positive_fit(joint_gram(balances, fit.reaction_weight, fit.nodes))[0].reshape(fit.theta.shape)
        for balances in (fit.balances, fit.noisier)
    )
    stiff = fit.theta.any(axis=1, keepdims=True)
    if (change := fit.law_change((second - first) * stiff)) > _LAW_CHANGE and not _is_uniform(fit):
        yield (
            f"Adding as much noise again changes a law by {change:.0%}, so the noise has probably biased "
            "it by as much, beyond its intervals; use --method auto."
        )


def _look_alike_terms(fit: PaperFit) -> Iterator[str]:
    equations = len(fit.experiment.frames) * fit.experiment.model.components
    if _is_uniform(fit) and equations <= 2 * len(fit.library.names):
        yield (
            f"The strain is the same everywhere, which gives only {equations} equations for "
            f"{len(fit.library.names)} terms, so other laws fit about as well. Use more load steps, fewer "
            "features, or a specimen with a hole."
        )
    elif (change := fit.law_change(fit.samples.std(axis=(0, 1)))) > 2 * _LAW_CHANGE:
        yield (
            f"The posterior leaves {change:.0%} of a law's energy open between its terms: this loading "
            "cannot tell them apart. Use more load steps, fewer features, or --method auto."
        )


def _is_uniform(fit: PaperFit) -> bool:
    # A node's mean is nearly free of the noise in the strains of its cells.
    return bool(
        fit.experiment.mesh.node_mean(fit.strains).var(axis=0).mean() < 0.02**2 * (fit.strains**2).mean()
    )


def _small_materials(fit: PaperFit) -> Iterator[str]:
    smallest = np.bincount(fit.labels[linear_pieces(fit.experiment.mesh)[1]]).min()
    if fit.labels.any() and smallest < _LEAST_CELLS:
        yield (
            f"A material has only {smallest} cells, too few to trust its law; it may be an artefact of the "
            "threshold. A finer mesh or --method auto would help."
        )
    if not fit.theta.any(axis=1).all():
        yield "The fit gave a material no stiffness, as noise does to soft regions; use --method auto."
