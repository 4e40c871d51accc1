"""One frame's step towards equilibrium, kept within the strains at which its laws have a meaning."""

import numpy as np

from heteroeuclid_fem.estimator.model.response import Response
from heteroeuclid_fem.estimator.model.state import FrameState
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats

_CURVED = 0.25
"""The share by which the work of a step may miss the foreseen one."""


def upright(frame: FrameState, body: Body, change: Floats) -> Floats:
    """That change of the gradient, less at the points that it would take far, or crush.

    A line search would do the same, but it would shorten the whole step for the sake of a few cells.
    """
    size_ratio, length = body.kinematics.size_ratio, np.linalg.norm(change, axis=1)
    longest = np.clip(0.5 * frame.scale[body.point_cells], 0.5 * frame.mean_strain, None).clip(max=0.4)
    change = change * np.minimum(1, longest / (length + 1e-300))[:, None]
    least = np.maximum(0.7 * size_ratio(frame.grad_u), 0.04)
    for _ in range(12):
        if not (crushed := size_ratio(frame.grad_u + change) < least).any():
            break
        change[crushed] /= 2
    return change


def following_stress(frame: FrameState, body: Body, change: Floats, response: Response) -> Floats:
    """That change, scaled at the points where a steep law would miss the stress that the step foresaw.

    From below, Newton's step overshoots such a law by far, and from above it takes many steps to come back.
    """
    if not response.is_steep:
        return change
    change, start = upright(frame, body, change), response.shear(frame.grad_u)

    def work(shares: Floats) -> Floats:
        moved = frame.grad_u + upright(frame, body, shares[:, None] * change)
        return np.einsum("pc,pc->p", response.shear(moved) - start, change)

    shares, unloads = np.ones(len(change)), np.einsum("pc,pc->p", start, change) < 0
    foreseen = 1e3 * work(1e-3 * shares)
    for _ in range(3):
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(work(shares) / foreseen, nan=1.0).clip(max=1e3)
        off = (foreseen > 0) & (ratios > 0) & (np.abs(ratios - 1) > _CURVED)
        if not off.any():
            break
        powers = np.where((shares >= 1) & (ratios < 1), 1.0, 0.5)
        shares[off] = np.minimum(shares[off] / ratios[off] ** powers[off], 1 + 2 * unloads[off])
    return shares[:, None] * change


def stepped_gradient(frame: FrameState, body: Body, change: Floats, softer: Floats) -> Floats:
    """`softer` is the old bulk modulus over the new one, at each point."""
    size_ratio, change = body.kinematics.size_ratio, upright(frame, body, change)
    if body.kinematics.model is Model.PLATE:
        # The thickness takes the value that gives the pressure which the linearisation foresaw. A stiff bulk
        # would turn the step's errors of second order into false pressures.
        before = size_ratio(frame.grad_u)
        slope = (size_ratio(frame.grad_u + 1e-4 * change) - before) / 1e-4
        ratio = (before + softer * slope) / size_ratio(frame.grad_u + change).clip(min=1e-3)
        change[:, -1] += (1 + frame.grad_u[:, -1] + change[:, -1]) * (ratio.clip(0.8, 1.25) - 1)
    return frame.grad_u + change
