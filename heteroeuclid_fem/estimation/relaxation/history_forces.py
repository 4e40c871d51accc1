"""The forces at the moments between the fitted frames, by virtual work on a sample of the points.

A moment's displacement is a mix of the fitted frames', and the same mix of their forces is taken off its
force. What is left is new to the fit, and an error in a frame's strain hardly changes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from heteroeuclid_fem.estimation.forms.span import Span
from heteroeuclid_fem.estimation.mishaps.model import LAG, OFFSET, REFERENCE, SIZE
from heteroeuclid_fem.estimation.mishaps.reference import Unseen
from heteroeuclid_fem.estimation.observation.load_cells import on_both_ends
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.other_form import excess_strains, may_depart
from heteroeuclid_fem.estimation.relaxation.past import Timeline
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.fem.overstress import pull_back, push_forward
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints

_INDEPENDENT = 12
"""So many of the moments have errors of their own. More of them share the same misfit."""
_LEAST_ERROR, _JITTER = 5e-4, 0.02
"""Of a force, as a share of the peak; and of a moment, as a share of the time between two."""
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class HistoryForces:
    """Of one test. Rows are the loads at each of `moments`: the timeline's rows, and then its frames."""

    moments: Ints
    measured: Floats
    """As the present mishaps correct them."""
    by_laws: Floats
    """Rows × the coordinates in all spans."""
    by_overstress: Floats
    """Rows × materials, or none: for `Unknown.OVERSTRESS`."""
    by_mishaps: Floats
    """Of the fitted less the measured force."""
    usual: Floats
    """Columns, with weights that are not negative, that give all forces which a usual law or mishap can."""
    whitening: Floats
    """Takes rows to what is new between the frames, in sds."""


def history_forces(
    problem: InverseProblem, state: State, timeline: Timeline, spans: Sequence[Span]
) -> HistoryForces:
    history, laws, loads = timeline.history, state.materials.laws, len(timeline.codes)
    moments, reference = np.append(timeline.rows, history.kept), references(problem, state, timeline)
    present = law_forces(state, timeline, laws, reference)
    blocks = [
        _span_forces(state, timeline, index, span, present[index], moments, reference).reshape(
            -1, len(span.centre)
        )
        for index, span in enumerate(spans)
    ]
    change, slopes, sd = (own[moments][:, timeline.codes] for own in corrections(problem, state, timeline))
    by_mishaps = -slopes
    if problem.mishaps:
        by_mishaps[:, :, REFERENCE] = _by_reference(problem, state, timeline, moments)
    by_mishaps = by_mishaps.reshape(-1, SIZE)
    measured = (history.forces[moments][:, timeline.codes] + change).ravel()
    signed = by_mishaps[:, [LAG, *range(OFFSET, SIZE), *REFERENCE]]
    usual = np.hstack(
        [*(own @ span.usual(False) for own, span in zip(blocks, spans, strict=True)), signed, -signed]
    )

    new = np.kron(np.hstack([np.eye(len(timeline.rows)), -history.mixes[timeline.rows]]), np.eye(loads))
    rates = np.gradient(history.forces[:, timeline.codes], history.moments, axis=0)[moments]
    jitter = _JITTER * np.quantile(np.diff(history.moments), 0.2) * rates
    # The scatter is what even the best law leaves, so that a poor one does not excuse itself.
    weights, left = nnls(usual, measured, maxiter=200 * usual.shape[1])
    level = left / max(len(measured) - int(np.count_nonzero(weights)), 1) ** 0.5
    variances = (sd**2 + jitter**2).ravel() + level**2 + (_LEAST_ERROR * np.abs(measured).max()) ** 2
    covariance = new * variances @ new.T * max(len(timeline.rows) / _INDEPENDENT, 1)
    whitening = np.linalg.solve(np.linalg.cholesky(covariance), new)
    by_overstress = np.zeros((len(measured), 0))
    if may_depart(state):
        levels = history.mixes[moments] @ problem.strains[timeline.frames] / state.frames[0].mean_strain
        excess = excess_strains(state, levels)
        by_overstress = np.einsum("kmlb,kb,mk->mlk", present[:, moments, :, 1:], laws.shares, excess)
        by_overstress = by_overstress.reshape(len(measured), -1)
    return HistoryForces(moments, measured, np.hstack(blocks), by_overstress, by_mishaps, usual, whitening)


def law_forces(state: State, timeline: Timeline, laws: LawTable, reference: Floats | None = None) -> Floats:
    """Materials × moments × loads × (the law at rest, and each branch with a share of 1)."""
    model, found = state.body.kinematics.model, []
    for index, sample in enumerate(timeline.samples):
        grad_u = _gradients(state, timeline, sample.points, reference)
        whole, shear = (
            stresses(law, grad_u.reshape(-1, grad_u.shape[2]), model).reshape(*grad_u.shape[:2], 1, -1)
            for law in (laws[index], laws[index].isochoric())
        )
        branches = _branch_forces(
            state, grad_u, shear, sample.virtual, timeline.kernels, np.arange(len(grad_u))
        )
        found.append(
            np.concatenate([np.einsum("mpfc,pcl->mlf", whole, sample.virtual), branches[..., 0]], axis=2)
        )
    return np.array(found)


def corrections(problem: InverseProblem, state: State, timeline: Timeline) -> tuple[Floats, Floats, Floats]:
    """Moments × codes: what the mishaps add to each force, its slopes by them, and its sd."""
    history = timeline.history
    if not problem.mishaps:
        return 0 * history.forces, np.zeros((*history.forces.shape, SIZE)), 0 * history.forces
    model, values = problem.mishaps[history.test], state.mishaps[history.test]
    readings = [model.readings_at(moment, values) for moment in history.moments.tolist()]
    change, slopes, sd = (
        np.array([on_both_ends(getattr(own, name)) for own in readings])
        for name in ("change", "slopes", "sd")
    )
    return change, slopes, sd


def references(problem: InverseProblem, state: State, timeline: Timeline) -> Floats | None:
    """The gradient of the reference image at every point, where it was loaded or slack."""
    if not problem.mishaps or not state.mishaps[timeline.history.test, REFERENCE].any():
        return None
    return Unseen(problem, state, timeline.history.test)(0 * state.frames[0].grad_u)[0]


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
    """Moments × loads × coordinates, as in `MaterialResponse.spanned`."""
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
        forces -= (branches @ shares)[:, :, None] * span.sizes[span.branches :]
    return np.concatenate([branches, forces], axis=2)


def _by_reference(problem: InverseProblem, state: State, timeline: Timeline, moments: Ints) -> Floats:
    """Moments × loads × `REFERENCE`, for the laws at rest."""
    slopes, reference = (
        np.zeros((len(moments), len(timeline.codes), len(REFERENCE))),
        references(problem, state, timeline),
    )
    for index, sample in enumerate(timeline.samples):
        grad_u = _gradients(state, timeline, sample.points, reference)[moments].reshape(-1, state.body.width)
        modes = Unseen(problem, state, timeline.history.test, np.tile(sample.points, len(moments)))(grad_u)[
            1:
        ]
        now, *others = (
            stresses(state.materials.laws[index], grad_u + step, state.body.kinematics.model)
            for step in (0, *(_STEP * modes))
        )
        changes = (np.array(others) - now).reshape(len(others), len(moments), len(sample.points), -1) / _STEP
        slopes += np.einsum("rmpc,pcl->mlr", changes, sample.virtual)
    return slopes
