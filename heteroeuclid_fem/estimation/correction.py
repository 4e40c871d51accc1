"""One frame's step towards equilibrium, kept within what its linearisation can be trusted for."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimation.materials import Materials, law_parts
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.support.arrays import Floats

LAW_STEP = 0.4, 3.0
"""The least and the most factor on a material's stiffness in one iteration."""


def compliance_ratios(state: State, new: Materials) -> Floats:
    """At each point: the old bulk modulus over the new one."""
    before, after = (
        own.cell_coefficients @ law_parts(own.library) + 1e-300 for own in (state.materials, new)
    )
    return (before / after).clip(max=1 / LAW_STEP[0])[state.body.point_cells]


def corrected(
    frame: FrameState, move: Floats, body: Body, beside: Floats, softer: Floats
) -> tuple[FrameState, float]:
    """Step the displacement and its gradient, that one less where a cell would be crushed.

    `beside` is what the gradient should have beside that of the displacement.
    """
    size_ratio, displacement = body.kinematics.size_ratio, frame.displacement + move
    change = body.grad_u(displacement) + beside - frame.grad_u
    length, scale = np.linalg.norm(change, axis=1), frame.scale[body.point_cells]
    longest = np.clip(0.5 * scale, 0.5 * frame.mean_strain, None).clip(max=0.4)
    change *= np.minimum(1, longest / (length + 1e-300))[:, None]
    if body.kinematics.model is Model.PLATE:
        # The thickness takes the value that gives the pressure which the linearisation foresaw. A stiff bulk
        # would turn the step's errors of second order into false pressures.
        before = size_ratio(frame.grad_u)
        slope = (size_ratio(frame.grad_u + 1e-4 * change) - before) / 1e-4
        ratio = (before + softer * slope) / size_ratio(frame.grad_u + change).clip(min=1e-3)
        change[:, -1] += (1 + frame.grad_u[:, -1] + change[:, -1]) * (ratio.clip(0.8, 1.25) - 1)
    least = np.maximum(0.7 * size_ratio(frame.grad_u), 0.04)
    for _ in range(12):
        if not (crushed := size_ratio(frame.grad_u + change) < least).any():
            break
        change[crushed] /= 2
    stepped = replace(frame, displacement=displacement, grad_u=frame.grad_u + change)
    return stepped, float(np.sqrt(np.mean((length / scale) ** 2)))
