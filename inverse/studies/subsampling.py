"""Mislabelled cells, and the share of the interface's nodes that is kept."""

import numpy as np

import heteroeuclid_fem as he
from studies.bench import Bench, Job, Record
from studies.page import NOT_RUN, percent, table
from studies.scores import fitted, worst_error
from studies.specimens import HIGH, denoised, true_labels

_REPEATS = 3


def mislabelling(job: Job, cells: int, share: float) -> Record:
    """The median error over a few draws of the wrong cells and of the free nodes."""
    experiment = denoised(job, HIGH)
    true, mesh = true_labels(job, experiment), experiment.mesh
    beside_interface = np.flatnonzero(mesh.at_interface(true))
    settings = he.PaperSettings(free_share=0.02, interface_share=share, denoise=False)
    errors = []
    for seed in range(1 if job.quick else _REPEATS):
        labels = true.copy()
        labels[np.random.default_rng(seed).choice(beside_interface, cells, replace=False)] ^= 1
        run = fitted(job, experiment, method="paper", regions=labels, paper_settings=settings, seed=seed)[1]
        errors.append(worst_error(run["laws"], job.case))
    return {"error": float(np.median(errors))}


def tables(bench: Bench) -> dict[str, str]:
    def error(cells: int, share: float) -> str:
        run = bench.ask(mislabelling, "type1_cross", cells=cells, share=share)
        return percent(run["error"]) if run else NOT_RUN

    shares = [0.2] if bench.quick else [0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0]
    counts = [10] if bench.quick else [0, 25, 100]
    header = ["Wrong cells", *(f"{100 * share:.0f} % kept" for share in shares)]
    return {"subsampling": table(header, [[cells, *(error(cells, s) for s in shares)] for cells in counts])}
