"""Work out a fit's `Past` once its regions are known."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.optimize import nnls

from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.evenness import evened
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.relaxation.history_forces import law_forces
from heteroeuclid_fem.estimator.model.relaxation.past import Past, Sample, Timeline
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import FREE
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.fem.fronts import continued
from heteroeuclid_fem.fem.overstress import pull_back
from heteroeuclid_fem.laws.relaxation import convolution
from heteroeuclid_fem.preparation.course import corners
from heteroeuclid_fem.support.arrays import Floats, Ints

_POINTS, _ROWS = 100, 30
_LEAST_LOAD = 0.01
"""As a share of the peak. Below it, a specimen may hang slack."""
_SMOOTHING, _RIDGE = 2, 2e-3


def with_past(problem: Problem, state: State, start: State, sharp: Mapping[int, Floats]) -> State:
    """`state` has all frames, and `start` has them as they were measured. The `sharp` gradients of some
    frames stand for the measured ones. The laws do not relax yet."""
    times = problem.catalogue.times
    fields = [sharp.get(index, field) for index, field in enumerate(_fields(state, start))]
    in_order = sorted(state.frames, key=lambda frame: frame.index)
    fields = evened(problem, state, in_order, fields)
    direct, weights = np.zeros((len(times), len(fields))), np.zeros((len(times), len(fields), len(fields)))
    timelines = []
    for history in problem.experiment.histories:
        frames = [k for k, frame in enumerate(problem.experiment.frames) if frame.test == history.test]
        timeline = _timeline(problem, state, history, frames, times)
        likeness, mixes = _stress_mixes(state, timeline, np.array([fields[k] for k in frames]))
        kernels = timeline.kernels[:, history.kept]
        direct[:, frames] = np.einsum("bkm,mk->bk", kernels, likeness).clip(min=0)
        weights[np.ix_(range(len(times)), frames, frames)] = kernels @ mixes - direct[
            :, frames, None
        ] * np.eye(len(frames))
        timelines.append(timeline)
    state = state.with_materials(shares=np.zeros((state.materials.count, len(times))))
    return replace(state, past=Past(times, fields, direct, weights, timelines))


def _fields(state: State, start: State) -> list[Floats]:
    """As measured, with the correction that the strongest frame needed.

    Their own corrections would not do: they follow the laws, and would pull the next laws the other way.
    """
    body, measured = state.body, {frame.index: frame.grad_u for frame in start.frames}
    strongest, fields = state.frames[0], []
    for frame in sorted(state.frames, key=lambda frame: frame.index):
        now, before = measured[frame.index], measured[strongest.index]
        likeness = np.vdot(now, before) / np.vdot(before, before)
        rest = body.mesh.smoothed_within(
            state.materials.labels, body.cell_means(now - likeness * before), _SMOOTHING
        )
        field = likeness * strongest.grad_u + rest[body.point_cells]
        upright = body.kinematics.size_ratio(field) > 0.5 * body.kinematics.size_ratio(frame.grad_u)
        fields.append(np.where(upright[:, None], field, frame.grad_u))
    return fields


def _timeline(
    problem: Problem, state: State, history: History, frames: list[int], times: tuple[float, ...]
) -> Timeline:
    triangle, order = qr(history.forces[history.kept], mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    codes = order[: np.count_nonzero(sizes > 0.02 * sizes[0])]
    forces = history.forces[:, codes]
    usable = np.flatnonzero(np.abs(forces).max(axis=1) > _LEAST_LOAD * np.abs(forces).max())
    even = np.linspace(0, len(usable) - 1, _ROWS // 2).round().astype(int)
    rows = usable[corners(history.moments[usable], forces[usable], even, _ROWS // 2 + len(frames), 0.0)]
    mine = [frame for frame in state.frames if frame.index in frames]
    virtual = _influences(problem, state, mine[0], problem.experiment.frames[frames[0]].codes.ravel(), codes)
    samples = [
        _sample(state, index, [frame.grad_u for frame in mine], virtual)
        for index in range(state.materials.count)
    ]
    return Timeline(
        history, frames, codes, np.setdiff1d(rows, history.kept), convolution(history.moments, times), samples
    )


def _influences(problem: Problem, state: State, frame: FrameState, held: Ints, codes: Ints) -> Floats:
    """Points × components × loads: the virtual gradients on which errors of the strain do no work."""
    body, free = state.body, held == FREE
    response = Context(problem, state).response
    values, axes = np.linalg.eigh(response.tangent(frame))
    tangent = axes * (np.abs(values) + 1e-4 * values[:, -1:])[:, None] @ axes.mT
    blocks = sparse.bsr_array((tangent, np.arange(len(tangent)), np.arange(len(tangent) + 1)))
    stiffness = sparse.csr_array(body.divergence @ blocks @ body.gradient)
    stiffness += 1e-9 * sparse.diags_array(stiffness.diagonal())
    places = body.mesh.points.repeat(body.components, axis=0)
    fields = continued(stiffness, places, free, (held[:, None] == codes + 1).astype(float))
    factors = body.volumes * np.exp(response.log_stiffness)[body.point_cells]
    return body.grad_u_columns(fields) * factors[:, None, None]


def _sample(state: State, material: int, fields: list[Floats], virtual: Floats) -> Sample:
    """Drawn by their work, and weighted so that they give each frame's work exactly."""
    points = np.flatnonzero(state.materials.labels[state.body.point_cells] == material)
    law, model = state.materials.law(material), state.body.kinematics.model
    gradients, virtual = np.array(fields)[:, points], virtual[points]
    stress = law.isochoric().stress(model, gradients.reshape(-1, state.body.width)).reshape(gradients.shape)
    works = np.hstack(
        [np.einsum("fpc,pcl->pfl", part, virtual).reshape(len(points), -1) for part in (stress, gradients)]
    )
    works /= np.linalg.norm(works, axis=0) + 1e-300
    order, sizes = np.argsort(works[:, 0]), np.linalg.norm(works, axis=1) + 1e-300
    picks = order[
        np.searchsorted(np.cumsum(sizes[order]), (np.arange(_POINTS) + 0.5) / _POINTS * sizes.sum())
    ]
    weights = sizes.sum() / _POINTS / sizes[picks]
    weighted = works[picks] * weights[:, None]
    weights *= 1 + np.linalg.lstsq(weighted.T, works.sum(axis=0) - weighted.sum(axis=0), rcond=1e-3)[0].clip(
        -0.9, 3
    )
    return Sample(points[picks], virtual[picks] * weights[:, None, None])


def _stress_mixes(state: State, timeline: Timeline, fields: Floats) -> tuple[Floats, Floats]:
    """Moments × frames: how much of a frame's S̄ each moment has, and its S̄ as a sum of the frames'."""
    history, kinematics, parts = timeline.history, state.body.kinematics, []
    for index, sample in enumerate(timeline.samples):
        grad_u = np.tensordot(history.mixes, fields[:, sample.points], 1).reshape(-1, state.body.width)
        stress = state.materials.law(index).isochoric().stress(kinematics.model, grad_u)
        pulled = (stress[:, None] @ pull_back(kinematics, grad_u)).reshape(
            len(history.moments), len(sample.points), 6
        )
        sizes = np.linalg.norm(pulled, axis=(0, 2))
        parts.append((pulled / np.maximum(sizes, np.median(sizes))[:, None]).reshape(len(pulled), -1))
    snapshots = np.hstack(parts)
    products = snapshots @ snapshots[history.kept].T
    gram = products[history.kept]
    ridge = _RIDGE**2 * gram.max() * np.eye(len(gram))
    mixes = np.linalg.solve(gram + ridge, (products + history.mixes @ ridge).T).T
    return (products / np.diag(gram)).clip(0, 1), mixes


def with_first_branches(state: State) -> State:
    """The same in all materials, as the forces alone suggest.

    Frames far below the curve of the first loading would otherwise be linearised far from their laws.
    """
    assert state.past is not None
    materials, timelines = state.materials, state.past.timelines
    laws = [materials.law(k) for k in range(materials.count)]
    design = np.concatenate(
        [law_forces(state, timeline, laws).sum(axis=0)[1:] for timeline in timelines], axis=None
    )
    design = design.reshape(-1, 1 + len(state.past.times))
    target = np.concatenate([timeline.history.forces[1:, timeline.codes].ravel() for timeline in timelines])
    ridge = 0.01 * np.abs(target).max() * np.eye(design.shape[1])[1:]
    weights = nnls(np.vstack([design, ridge]), np.pad(target, (0, len(ridge))))[0]
    rest = max(weights[0], 0.05 * weights.sum())
    coefficients = materials.coefficients * np.where(materials.parts, 1.0, rest)
    return state.with_materials(coefficients=coefficients, shares=np.tile(weights[1:] / rest, (len(laws), 1)))
