"""What to say of a test's faults. A cause is named only where the data single it out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.faults.fault import DELAY, OFFSETS, PRELOAD, SLACK, SURE, Fault
from heteroeuclid_fem.estimator.model.blocks.faults.rig import Rig
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit

_NOTABLE = 0.005
"""The least effect that is worth a word, as a share of the test's time, strain or force."""
_LARGE_STRAIN = 0.1
"""Of the reference image, beyond which its shape is too far from the unloaded one."""


def fault_findings(fit: Fit) -> Iterator[Finding]:
    rigs = [block for block in fit.system.blocks.values() if isinstance(block, Rig)]
    for rig in rigs:
        test = f"Test {rig.loading.test + 1}: " * (len(rigs) > 1)
        yield from (replace(finding, text=test + finding.text) for finding in _of_rig(rig, fit))


def _of_rig(rig: Rig, fit: Fit) -> Iterator[Finding]:
    costs = np.array([hypothesis.cost for hypothesis in fit.hypotheses])
    odds, unsure = np.exp((costs.min() - costs) / 2), False
    said = {finding.code for finding in rig.problem.experiment.findings if finding.severity == "doubt"}
    for fault in (fault for fault in rig.faults if fault.amplitude and _is_notable(fault)):
        alike = {other.name for other in rig.faults if other.cause == fault.cause}
        chance = odds @ [bool(alike & hypothesis.faults) for hypothesis in fit.hypotheses] / odds.sum()
        if (chance > fault.named_from or not fault.is_optional) and fault.cause not in said:
            yield fault.finding()
        unsure |= fault.is_optional and chance <= SURE
    names = {fault.name for fault in rig.faults if not fault.amplitude}
    if unsure or odds @ [bool(names & hypothesis.faults) for hypothesis in fit.hypotheses] > odds.sum() / 2:
        yield limit(
            "force-start",
            "The force may not rise from zero at the reference image, and these frames do not settle whether "
            "or why. The intervals allow for that. More frames at small strains would narrow them.",
        )
    if np.abs(rig.at_start[[PRELOAD, SLACK]]).sum() > _LARGE_STRAIN:
        yield doubt(
            "reference",
            "The reference image seems far from the unloaded state, too far to be corrected well. Correlate "
            "the frames with an image of the unloaded, straight specimen.",
        )


def _is_notable(fault: Fault) -> bool:
    loading = fault.loading
    sizes = np.abs(fault.table(loading.times)).max(axis=0)
    shares = (
        sizes[DELAY] / (np.ptp(loading.times) or np.inf),
        sizes[[PRELOAD, SLACK]].max() / np.abs(loading.strains).max(),
        sizes[OFFSETS].max() / loading.peak,
    )
    return max(shares) > _NOTABLE or not fault.is_optional
