"""Tell a lasting softening from relaxation, by how the force follows the strain.

Relaxation depends on time. The Mullins effect and a permanent set depend on the largest strain so far, or on
how often the specimen was unloaded.
"""

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.experiment.findings import Finding, doubt
from heteroeuclid_fem.laws.relaxation import convolution, round_times
from heteroeuclid_fem.support.arrays import Floats, Ints

_UNLOADED = 0.1
"""The fall in strain, as a share of the largest, from which a softening can show."""
_MISFIT, _GAIN = 0.003, 2.0
"""What relaxation must leave unexplained (rms, of the peak force), and how much better softening must do."""


def softening(strains: Floats, loads: Floats, rows: Ints, others: Floats, target: Floats) -> float:
    """The largest part of the force that softening explains, or 0 if none is needed.

    `target` is the force to explain at the moments in `rows`, and the columns of `others` may explain it
    without softening. All are shares of the peak, and no weight is negative.
    """
    below = np.maximum.accumulate(np.abs(strains)) - np.abs(strains)
    unloaded = np.cumsum(np.diff(below, prepend=0).clip(min=0) * (below > _UNLOADED / 2))
    if below.max() < _UNLOADED:
        return 0.0
    shapes = [loads * below, loads * np.sqrt(below), loads * np.tanh(10 * below), below, np.sqrt(below)]
    # Ogden and Roxburgh (1999): the loss saturates with the energy below the largest so far.
    unspent = np.maximum.accumulate(strains**2) - strains**2
    shapes += [np.abs(strains) * np.tanh(rate * unspent) for rate in (2, 5, 15)]
    # Each unloading may take its own share, at once or as it goes on.
    cycles = np.cumsum(np.diff(np.sign(np.diff(unloaded, prepend=0)), prepend=0) > 0)
    shapes += [
        loads * np.tanh(unloaded),
        loads * unloaded,
        *(loads * (cycles > k) for k in range(min(cycles[-1], 3))),
    ]
    columns = -np.column_stack(shapes)[rows]
    without = nnls(others, target, maxiter=100 * others.shape[1])[1]
    weights, left = nnls(np.hstack([columns, others]), target, maxiter=200 * others.shape[1])
    if without < max(_MISFIT * len(target) ** 0.5, _GAIN * left):
        return 0.0
    return float(np.abs(columns @ weights[: len(shapes)]).max())


def plain_softening(times: Floats, strains: Floats, loads: Floats) -> float:
    """`softening` of one force against one strain, beside any smooth law, relaxation, offset and lag."""
    moments, known = np.append(0.0, times), np.flatnonzero(np.isfinite(loads))
    if len(known) < 10:
        return 0.0
    powers = np.append(0.0, strains)[:, None] ** np.arange(4)
    taus = round_times(np.median(np.diff(moments)) / 2, 2 * times[-1], 8)
    # A branch's stress follows the law's shape, which may bend either way.
    shapes = powers @ np.array([[0, 1, 0, 0], [0, 1, -0.6, 0.15], [0, 0.3, 0, 0.7]]).T
    branches = np.hstack(list(convolution(moments, taus) @ shapes))[1:]
    branches = np.hstack([branches * (1 + bend * strains[:, None]) for bend in (-0.3, 0.3)])
    free = np.column_stack([powers[1:][known], np.gradient(loads[known], times[known])])
    return softening(strains, loads, known, np.hstack([free, -free, branches[known]]), loads[known])


def softening_doubt(size: float, remedy: str) -> Finding:
    return doubt(
        "softening",
        f"The specimen softens by up to {size:.0%} of its peak force in a way that relaxation does not "
        f"explain, as by the Mullins effect or a permanent set. {remedy}",
    )
