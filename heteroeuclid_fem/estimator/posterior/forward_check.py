"""Solve a few frames with the found laws alone, for the user to hold beside the measured ones."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.solver.correction import following_stress, stepped_gradient
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.steps import at_even_steps
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_FRAMES, _MOST_STEPS = 3, 15
_TOLERANCE = 1e-4
"""Of Newton's last step, as a share of the displacements' range. The next would be far smaller."""


def forward_solves(system: System, materials: Materials) -> dict[int, Floats]:
    """By frame: the displacement, with the grips where the fit has them. It is NaN if none was found."""
    context = Context(system.problem, replace(system.state, materials=materials))
    frames = [system.problem.experiment.frames[frame.index] for frame in system.state.frames]
    chosen = at_even_steps(np.array([np.abs(frame.forces).sum() for frame in frames]), _FRAMES)
    solved = system.frames.map(lambda number, frame: _solved(context, frame) if number in chosen else None)
    return {frame.index: u for frame, u in zip(system.state.frames, solved, strict=True) if u is not None}


def _solved(context: Context, fitted: FrameSystem) -> Floats:
    """By Newton's method from the fitted gradient, which is in equilibrium but is not that of a
    displacement."""
    body, response, frame, held = (
        context.state.body,
        context.response,
        fitted.linear.frame,
        fitted.linear.dirichlet,
    )
    size = np.ptp(frame.displacement.reshape(-1, body.components), axis=0).max()
    for _ in range(_MOST_STEPS):
        tangent, gap = response.tangent(frame), body.grad_u(frame.displacement) + fitted.unseen - frame.grad_u
        forces = body.forces(response.stress(frame).total[:, :, None] + tangent @ gap[:, :, None])
        try:
            step = context.problem.stiffness_pattern.solve(body.stiffness(tangent), held, -forces[:, 0])
        except ComputationError:
            break
        change = following_stress(frame, body, gap + body.grad_u(step), response)
        grad_u = stepped_gradient(frame, body, change, np.ones(len(change)))
        frame = replace(frame, displacement=frame.displacement + step, grad_u=grad_u)
        if not np.isfinite(grad_u).all():
            break
        if np.abs(step).max() < _TOLERANCE * size:
            return frame.displacement.reshape(-1, body.components)
    return np.full((len(body.mesh.points), body.components), np.nan)
