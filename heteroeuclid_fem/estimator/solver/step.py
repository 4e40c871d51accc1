"""From a linearised state to the next one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.state import State, Variances
from heteroeuclid_fem.estimator.solver.correction import following_stress, stepped_gradient
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Bools, Floats

_TRUSTED = 0.4, 3.0
"""The least and the most factor on a material's stiffness in one step."""
_FAR = 0.85
"""A strain is the inverse of a stiffness, so a step to less than this share of it is far from linear."""
_SHOWN = 2.0
"""In sds: the least move that is made of a block which shapes the errors."""


@dataclass(frozen=True, eq=False)
class Move:
    """Where a step should lead. All unknowns but these follow."""

    system: System
    materials: Materials
    amplitudes: Mapping[str, float]
    law_prior: LawPrior | None = None
    gain: float = 0.0
    """In the score, from what `system` holds already."""


@dataclass(frozen=True, eq=False)
class _FrameStep:
    displacement: Floats
    grad_u: Floats
    variances: Variances
    gain: float
    telling_gain: float


class Step:
    def __init__(self, move: Move) -> None:
        system, amplitudes = move.system, move.amplitudes
        self._state, self._blocks, self._places = system.state, system.moving, system.places
        self._centre, self._amplitudes = system.centre, {**system.amplitudes}
        response = system.context.response
        ratios = (response.sizes(move.materials) + 1e-300) / (response.present_sizes + 1e-300)
        trusted = _trusted(system.state.materials, move.materials, ratios)
        self._move = replace(move, system=None, materials=trusted)  # type: ignore[arg-type]
        self.is_far = bool((ratios < _FAR).any())
        """The foreseen gain may be much too low."""
        values, hessian = completed(system, move.materials, amplitudes), system.hessian(amplitudes)[0]
        telling = np.diag(hessian) * (values - system.centre) ** 2 > _SHOWN**2
        unsure = {
            block.name: telling[system.places[block.name]].any()
            for block in system.moving
            if block.shapes_errors
        }
        self.risky = frozenset(name for name, moves in unsure.items() if moves) - system.state.held
        """The blocks that move although the score may refuse that."""
        held = system.where(lambda block: block.name in unsure.keys() - self.risky)
        if held.any():
            values = completed(system, move.materials, amplitudes, held)
        self.gain = move.gain + system.score - system.foreseen(values, amplitudes, move.law_prior)
        """In the score, as foreseen."""
        if self._move.materials is not move.materials:
            values = completed(system, self._move.materials, amplitudes, held)
        for block in system.moving:
            values[system.places[block.name]] = block.limited(values[system.places[block.name]])
        self._values = values = system.completed(
            values, amplitudes, system.where(lambda block: block.is_linear)
        )

        def corrected(number: int, frame: FrameSystem) -> _FrameStep:
            linear, correction = frame.linear, system.correction(number, frame, values)
            learnt = frame.traces.updated(linear.noise_in(correction), linear.discrepancy_in(correction))
            change = frame.gradient_change(values - system.centre, correction)
            if not system.state.stage.keeps_gradient:
                change = following_stress(linear.frame, linear.body, change, system.context.response)
            return _FrameStep(correction.displacement[:, 0], change, *learnt)

        self._frames = system.frames.map(corrected)
        gains = np.sum([(frame.gain, frame.telling_gain) for frame in self._frames], axis=0).clip(min=0)
        self.variance_gain, self.telling_gain = (system.state.weight * gains).tolist()

    def state(self, share: float = 1.0, learning: float = 1.0) -> State:
        """That share of the way; and for the variances, `learning`."""
        old, move = self._state, self._move
        amplitudes = {k: a if share == 1 else a or self._amplitudes[k] for k, a in move.amplitudes.items()}
        materials = old.materials.towards(move.materials, share)
        state = replace(old, materials=materials, amplitudes={**old.amplitudes, **amplitudes})
        values = self._centre + share * (self._values - self._centre)
        for block in self._blocks:
            if not block.is_linear:
                state = block.moved(state, values[self._places[block.name]])
        softer = (_bulk(old.materials) / _bulk(materials)).clip(max=1 / _TRUSTED[0])[state.body.point_cells]
        frames = []
        for frame, step in zip(old.frames, self._frames, strict=True):
            displacement, change = frame.displacement + share * step.displacement, share * step.grad_u
            if state.body is not old.body:
                change = change + state.body.grad_u(displacement) - old.body.grad_u(displacement)
            kept = old.stage.keeps_gradient
            grad_u = frame.grad_u if kept else stepped_gradient(frame, state.body, change, softer)
            variances = frame.variances.towards(step.variances, learning)
            frames.append(replace(frame, displacement=displacement, grad_u=grad_u, variances=variances))
        if len(np.unique(materials.labels)) < materials.count:
            state = replace(state, materials=materials.relabelled(materials.labels))
        return state.with_frames(frames)


def completed(
    system: System, materials: Materials, amplitudes: Mapping[str, float], held: Bools | bool = False
) -> Floats:
    """The values of these laws, with all other unknowns at their best for them, but for the `held` ones."""
    values, laws = system.centre.copy(), system.where(lambda block: block is system.laws)
    if laws.any():
        values[laws] = system.laws.coordinates(materials)
    return system.completed(values, amplitudes, ~(laws | held))


def _trusted(present: Materials, target: Materials, ratios: Floats) -> Materials:
    """With each material's resistance to shear and to a change of volume near its present one.

    `ratios` are materials × (shear, bulk): the target's stress over the present one.
    """
    if ((allowed := ratios.clip(*_TRUSTED)) == ratios).all():
        return target
    shares = np.divide(allowed - 1, ratios - 1, out=np.ones_like(ratios), where=allowed != ratios)
    branches = present.shares + shares[:, :1] * (target.shares * ratios[:, :1] - present.shares)
    return replace(target.plus(present, shares, 1 - shares), shares=branches / allowed[:, :1])


def _bulk(materials: Materials) -> Floats:
    return materials.mixture @ materials.coefficients @ materials.parts + 1e-300
