"""Readings that the fitted laws do not give."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.observation.load_cells import grip_modes
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit

_FORCE_MISFIT = 0.03
"""As a share of the grip's largest force, beyond what the discrepancy accounts for."""


def force_findings(fit: Fit, found: Estimate) -> Iterator[Finding]:
    yield from missed_forces(found)
    if fit.system.problem.observation.one_load_cell:
        yield from _unequal_clamps(fit)


def missed_forces(found: Estimate) -> Iterator[Finding]:
    """By the same differences as the report's plot of forces."""
    pairs = list(zip(found.experiment.frames, found.predicted_forces, strict=True))
    measured, fitted = np.zeros((2, len(pairs), max(len(forces) for _, forces in pairs)))
    for row, (frame, forces) in enumerate(pairs):
        codes = np.unique(frame.codes[frame.codes > 0]) - 1
        measured[row, codes], fitted[row, codes] = frame.forces[codes], forces[codes]
    largest = np.abs(measured).max(axis=0)
    misses = np.abs(fitted - measured) / np.where(largest > 0.02 * largest.max(), largest, np.inf)
    if misses.max() > _FORCE_MISFIT:
        row, code = divmod(int(misses.argmax()), misses.shape[1])
        rig = ", that the load cell was zeroed, and that the points span all that carries it"
        yield doubt(
            "forces",
            f"The forces disagree with the fitted laws, by up to {misses.max():.0%} (force {code + 1} in "
            f"step {pairs[row][0].name}). The intervals take that as scatter. Check that each force belongs "
            f"to its frame{rig * found.experiment.imaged}.",
        )


def _unequal_clamps(fit: Fit) -> Iterator[Finding]:
    """The load cell is at one end or the other, and the intervals span both."""
    frame = fit.system.frames.map(
        lambda _, frame: (frame.frame.measured.codes, frame.readings, frame.frame.grip_forces)
    )[0]
    shares = (np.abs(grip_modes(*frame)[1]) / (np.abs(frame[1])[:, None] + 1e-300)).max(axis=0) + 1e-9
    if len(shares) > 1 and (spread := np.sum(shares**-2.0) ** -0.5) > _FORCE_MISFIT:
        yield limit(
            "unequal-clamps",
            "Opposite clamps carry different forces, and it is not known which of them were read. All "
            f"moduli may be off by {spread:.0%}, though their ratios hold. The intervals allow for "
            "that, and a test along one axis would settle it.",
        )
