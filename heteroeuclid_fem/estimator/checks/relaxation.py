"""What a test shows of its materials' relaxation, and what it cannot."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.relaxation.history_forces import HistoryForces
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit, note
from heteroeuclid_fem.preparation.softening import softening, softening_doubt

_MISFIT = 0.015
"""Of the forces over the whole history (rms), as a share of the peak."""
_UNLOADED = 0.1
"""A fall of the strain, as a share of its peak, that ends a loading."""


def relaxation_findings(fit: Fit, found: Estimate) -> Iterator[Finding]:
    if (past := fit.system.state.past) is None:
        return
    seen = f"{past.times[0]:g} to {past.times[-1]:g} s"
    if found.laws.shares.any(axis=-1).mean(axis=(0, 1)).max() > 0.5:
        yield limit(
            "time-range",
            f"The test shows relaxation with times of {seen}. What is faster is not seen. What is slower "
            "counts as stiffness at rest, whose intervals are widened for that; a longer hold would narrow "
            "them.",
        )
    else:
        yield note(
            "no-relaxation", f"No relaxation was found with times of {seen}. The laws hold at these rates."
        )
    parts = zip(
        past.timelines,
        [block for block in fit.system.blocks.values() if isinstance(block, HistoryForces)],
        found.experiment.histories,
        found.predicted_histories,
        strict=True,
    )
    for timeline, rows, history, fitted in parts:
        measured, peak = history.forces[:, timeline.codes], np.abs(rows.measured).max()
        strains = history.mixes @ [fit.system.problem.strains[k] for k in timeline.frames]
        size = len(timeline.codes) == 1 and softening(
            strains / strains.max(),
            np.abs(measured[:, 0]) / peak,
            rows.moments,
            *(own / peak * np.sign(rows.measured.sum()) for own in (rows.usual, rows.measured)),
        )
        misfit = np.sqrt(np.mean((fitted[:, timeline.codes] - measured)[rows.moments] ** 2)) / peak
        unloads = (np.maximum.accumulate(strains) - strains).max() > _UNLOADED * strains.max()
        remedy = " The key 'loading' fits one loading by itself." * bool(unloads)
        if size:
            yield softening_doubt(size, f"No law here has that.{remedy}")
        elif misfit > _MISFIT:
            yield doubt(
                "history",
                f"Over the whole history, the forces miss those of the laws by {misfit:.1%} of their peak "
                f"(rms). Look at the report's plot of them.{remedy}",
            )
