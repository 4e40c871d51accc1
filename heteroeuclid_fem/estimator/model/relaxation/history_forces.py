"""The forces at the moments between the fitted frames, by virtual work on a sample of the points.

A moment's displacement is a mix of the fitted frames', and the same mix of their forces is taken off its
force. What is left is new to the fit, and an error in a frame's strain hardly changes it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.estimator.model.blocks.block import Block, Rows
from heteroeuclid_fem.estimator.model.blocks.faults.fault import PRELOAD, SLACK
from heteroeuclid_fem.estimator.model.blocks.faults.rig import Rig
from heteroeuclid_fem.estimator.model.blocks.overstress import Overstress
from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.observation.load_cells import on_both_ends
from heteroeuclid_fem.estimator.model.relaxation.past import Timeline
from heteroeuclid_fem.estimator.model.state import State
from heteroeuclid_fem.fem.overstress import pull_back, push_forward
from heteroeuclid_fem.support.arrays import Floats, Ints

_INDEPENDENT = 12
"""So many of the moments have errors of their own. More of them share the same misfit."""
_LEAST_ERROR, _JITTER = 5e-4, 0.02
"""Of a force, as a share of the peak; and of a moment, as a share of the time between two."""
_STEP = 1e-4


class HistoryForces(Block):
    """Of one test. It has no unknowns. Its rows are the loads at the timeline's rows, and then at its
    frames."""

    measured: Floats
    """As the present faults correct them. `rows` sets it."""
    usual: Floats
    """Columns, with weights that are not negative, that give all forces which a usual law or fault can."""

    def __init__(self, context: Context, timeline: Timeline) -> None:
        super().__init__(context)
        self.timeline, self.name = timeline, f"history {timeline.history.test}"
        self.moments = np.append(timeline.rows, timeline.history.kept)

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return (
            [cls(context, timeline) for timeline in context.state.past.timelines]
            if context.state.past
            else []
        )

    def rows(self, blocks: Sequence[Block]) -> list[Rows]:
        state, timeline, moments, spans = self.state, self.timeline, self.moments, self.context.spans
        history, materials = timeline.history, state.materials
        rig = next((b for b in blocks if isinstance(b, Rig) and b.loading.test == history.test), None)
        reference = reference_gradient(rig)
        present = law_forces(state, timeline, [materials.law(k) for k in range(materials.count)], reference)
        by_span = [
            _span_forces(state, timeline, k, span, present[k], moments, reference).reshape(
                -1, len(span.centre)
            )
            for k, span in enumerate(spans)
        ]
        slopes = {"laws": np.hstack(by_span)}
        sd: Floats | float = 0.0
        self.measured = history.forces[moments][:, timeline.codes].ravel()
        usual: list[Floats] = [forces @ span.usual() for forces, span in zip(by_span, spans, strict=True)]
        if rig:
            times = history.moments[moments]
            change, by_departure, sd = (on_codes(part)[:, timeline.codes] for part in rig.readings(times))
            by_departure[:, :, [PRELOAD, SLACK]] = -_by_reference(rig, timeline, moments)
            self.measured += change.ravel()
            for fault in rig.faults:
                slopes[fault.name] = -(by_departure @ fault.slopes(times)).reshape(len(self.measured), -1)
            steady = by_departure.reshape(len(self.measured), -1)
            usual += [steady, -steady]
        self.usual = np.hstack(usual)
        for block in (block for block in blocks if isinstance(block, Overstress)):
            levels = (
                history.mixes[moments] @ self.problem.strains[timeline.frames] / state.frames[0].mean_strain
            )
            parts = present[:, moments, :, 1:], materials.shares, block.excess_strains(levels)
            slopes[block.name] = np.einsum("kmlb,kb,mk->mlk", *parts).reshape(len(self.measured), -1)
        whitening, volume = self._whitening(sd)
        misfit = slopes["laws"] @ np.concatenate([span.centre for span in spans]) - self.measured
        return [Rows(whitening @ misfit, {name: whitening @ part for name, part in slopes.items()}, volume)]

    def _whitening(self, sd: Floats | float) -> tuple[Floats, float]:
        """What takes rows to what is new between the frames, in sds; and the log-determinant of those."""
        timeline, history, measured = self.timeline, self.timeline.history, self.measured
        new = np.hstack([np.eye(len(timeline.rows)), -history.mixes[timeline.rows]])
        new = np.kron(new, np.eye(len(timeline.codes)))
        rates = np.gradient(history.forces[:, timeline.codes], history.moments, axis=0)[self.moments]
        jitter = _JITTER * np.quantile(np.diff(history.moments), 0.2) * rates
        # The scatter is what even the best law leaves, so that a poor one does not excuse itself.
        weights, left = nnls(self.usual, measured, maxiter=200 * self.usual.shape[1])
        level = left / max(len(measured) - int(np.count_nonzero(weights)), 1) ** 0.5
        variances = (sd**2 + jitter**2).ravel() + level**2 + (_LEAST_ERROR * np.abs(measured).max()) ** 2
        repeats = max(len(timeline.rows) / _INDEPENDENT, 1)
        root = np.linalg.cholesky(new * variances @ new.T * repeats)
        return np.linalg.solve(root, new), 2 * float(np.log(np.diag(root)).sum()) / repeats


def law_forces(
    state: State, timeline: Timeline, laws: Sequence[Law], reference: Floats | None = None
) -> Floats:
    """Materials × moments × loads × (the law at rest, and each branch with a share of 1)."""
    model, found = state.body.kinematics.model, []
    for law, sample in zip(laws, timeline.samples, strict=True):
        grad_u = _gradients(state, timeline, sample.points, reference)
        whole, shear = (
            part.stress(model, grad_u.reshape(-1, grad_u.shape[2])).reshape(*grad_u.shape[:2], 1, -1)
            for part in (law, law.isochoric())
        )
        branches = _branch_forces(
            state, grad_u, shear, sample.virtual, timeline.kernels, np.arange(len(grad_u))
        )
        found.append(
            np.concatenate([np.einsum("mpfc,pcl->mlf", whole, sample.virtual), branches[..., 0]], axis=2)
        )
    return np.array(found)


def on_codes(by_load: Floats) -> Floats:
    """From moments × loads × … to moments × codes × …."""
    return on_both_ends(by_load.swapaxes(0, 1)).swapaxes(0, 1)


def reference_gradient(rig: Rig | None) -> Floats | None:
    """That of the reference image at every point, where it was loaded or slack."""
    if rig is None or not rig.at_start[[PRELOAD, SLACK]].any():
        return None
    return rig.unseen(0 * rig.state.frames[0].grad_u)[0]


def _gradients(state: State, timeline: Timeline, points: Ints, reference: Floats | None) -> Floats:
    """Moments × points × components."""
    fitted = {frame.index: frame.grad_u for frame in state.frames}
    start = 0.0 if reference is None else reference[points]
    return start + np.tensordot(
        timeline.history.mixes, [fitted[k][points] - start for k in timeline.frames], 1
    )


def _branch_forces(
    state: State, grad_u: Floats, shear: Floats, virtual: Floats, kernels: Floats, moments: Ints
) -> Floats:
    """`moments` × loads × kernels × fields, for the isochoric stresses as all moments × points ×
    fields × components."""
    kinematics, (count, points, width) = state.body.kinematics, grad_u.shape
    pulled = shear @ pull_back(kinematics, grad_u.reshape(-1, width)).reshape(count, points, width, 6)
    tests = (
        push_forward(kinematics, grad_u[moments].reshape(-1, width)).reshape(-1, points, 6, width) @ virtual
    )
    return np.einsum("bmn,mlnf->mlbf", kernels[:, moments], np.tensordot(tests, pulled, ((1, 2), (1, 3))))


def _span_forces(
    state: State,
    timeline: Timeline,
    index: int,
    span: Span,
    present: Floats,
    moments: Ints,
    reference: Floats | None,
) -> Floats:
    """Moments × loads × coordinates, as in `Spans.effect`."""
    sample, shares = timeline.samples[index], span.shares(span.centre)
    grad_u = _gradients(state, timeline, sample.points, reference)

    def fields(rows: Floats, isochoric: bool) -> Floats:
        return span.stresses(rows.reshape(-1, rows.shape[2]), isochoric).reshape(
            *rows.shape[:2], -1, rows.shape[2]
        )

    branches = present[moments, :, 1:] / span.shear
    forces = np.einsum("mpfc,pcl->mlf", fields(grad_u[moments], False), sample.virtual)
    if shares.any():
        kernel = np.tensordot(shares, timeline.kernels, 1)[None]
        forces += _branch_forces(state, grad_u, fields(grad_u, True), sample.virtual, kernel, moments)[
            :, :, 0
        ]
        forces -= (branches @ shares)[:, :, None] * span.sizes[span.fields]
    return np.concatenate([branches, forces, 0 * forces[:, :, :1]], axis=2)


def _by_reference(rig: Rig, timeline: Timeline, moments: Ints) -> Floats:
    """Moments × loads × (a preload, and slack), for the laws at rest."""
    state, reference = rig.state, reference_gradient(rig)
    slopes = np.zeros((len(moments), len(timeline.codes), 2))
    for index, sample in enumerate(timeline.samples):
        grad_u = _gradients(state, timeline, sample.points, reference)[moments].reshape(-1, state.body.width)
        modes, law = rig.unseen(grad_u, np.tile(sample.points, len(moments)))[1:], state.materials.law(index)
        now, *others = (
            law.stress(state.body.kinematics.model, grad_u + step) for step in (0, *(_STEP * modes))
        )
        changes = (np.array(others) - now).reshape(len(others), len(moments), len(sample.points), -1) / _STEP
        slopes += np.einsum("rmpc,pcl->mlr", changes, sample.virtual)
    return slopes
