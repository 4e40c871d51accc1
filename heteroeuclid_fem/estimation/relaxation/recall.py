"""Work out a fit's `Past` once its regions are known, and give its laws a first relaxation."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.optimize import nnls

from heteroeuclid_fem.estimation.iteration import step
from heteroeuclid_fem.estimation.layer import smoothed_within
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.history_forces import law_forces
from heteroeuclid_fem.estimation.relaxation.past import Past, Sample, Timeline
from heteroeuclid_fem.estimation.settings import SEARCH
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.experiment.experiment import FREE
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.fem.fronts import continued
from heteroeuclid_fem.fem.overstress import pull_back
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.relaxation import convolution
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.preparation.course import corners
from heteroeuclid_fem.support.arrays import Floats, Ints

_POINTS, _ROWS = 100, 30
_LEAST_LOAD = 0.01
"""As a share of the peak. Below it, a specimen may hang slack."""
_SMOOTHING, _SHARPENING, _RIDGE = 2, 3, 2e-3
_PLAIN_GAIN, _PLAIN_MISFIT = 3.0, 0.005
"""How much better than a law alone a first relaxation must fit, and how badly that must."""


def with_past(problem: InverseProblem, state: State, start: State, times: tuple[float, ...]) -> State:
    """`state` has all frames, and `start` has them as they were measured."""
    state = state.with_frames([replace(frame, relaxed=False) for frame in state.frames])
    if not times:
        return state
    fields = _fields(state, start)
    if state.materials.count > 1:
        state, later = _with_later_frames_sharp(problem, state)
        fields = [later.get(index, field) for index, field in enumerate(fields)]
    own, weights = np.zeros((len(times), len(fields))), np.zeros((len(times), len(fields), len(fields)))
    timelines = []
    for history in problem.experiment.histories:
        frames = [k for k, frame in enumerate(problem.experiment.frames) if frame.test == history.test]
        timeline = _timeline(problem, state, history, frames, times)
        likeness, mixes = _stress_mixes(state, timeline, np.array([fields[k] for k in frames]))
        kernels = timeline.kernels[:, history.kept]
        own[:, frames] = np.einsum("bkm,mk->bk", kernels, likeness).clip(min=0)
        weights[np.ix_(range(len(times)), frames, frames)] = kernels @ mixes - own[:, frames, None] * np.eye(
            len(frames)
        )
        timelines.append(timeline)
    return _with_first_branches(replace(state, past=Past(times, fields, own, weights, timelines)))


def _fields(state: State, start: State) -> list[Floats]:
    """As measured, with the correction that the strongest frame needed.

    Their own corrections would not do: they follow the laws, and would pull the next laws the other way.
    """
    body, measured = state.body, {frame.index: frame.grad_u for frame in start.frames}
    strongest, fields = state.frames[0], []
    for frame in sorted(state.frames, key=lambda frame: frame.index):
        now, before = measured[frame.index], measured[strongest.index]
        likeness = np.vdot(now, before) / np.vdot(before, before)
        rest = smoothed_within(
            body.mesh, state.materials.labels, body.cell_means(now - likeness * before), _SMOOTHING
        )
        field = likeness * strongest.grad_u + rest[body.point_cells]
        upright = body.kinematics.size_ratio(field) > 0.5 * body.kinematics.size_ratio(frame.grad_u)
        fields.append(np.where(upright[:, None], field, frame.grad_u))
    return fields


def _with_later_frames_sharp(problem: InverseProblem, state: State) -> tuple[State, dict[int, Floats]]:
    """Each frame after the peak, corrected by itself with whatever elastic laws suit it best.

    The materials' strains part ways there, and the measurement blurs that at the interfaces.
    """
    measured, sharp = problem.experiment.frames, {}
    for history in problem.experiment.histories:
        frames = sorted(
            (own for own in state.frames if measured[own.index].test == history.test),
            key=lambda own: own.index,
        )
        materials, peak = state.materials, np.abs(history.forces[history.kept]).sum(axis=1).argmax()
        for frame in frames[peak + 1 :]:
            alone = replace(state, materials=materials, frames=(frame,))
            for _ in range(_SHARPENING):
                alone = step(problem, alone, replace(SEARCH, probes=0))
            materials, sharp[frame.index] = alone.materials, alone.frames[0]
    frames = [sharp.get(frame.index, frame) for frame in state.frames]
    return state.with_frames(frames), {index: frame.grad_u for index, frame in sharp.items()}


def _timeline(
    problem: InverseProblem, state: State, history: History, frames: list[int], times: tuple[float, ...]
) -> Timeline:
    triangle, order = qr(history.forces[history.kept], mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    codes = order[: np.count_nonzero(sizes > 0.02 * sizes[0])]
    forces = history.forces[:, codes]
    usable = np.flatnonzero(np.abs(forces).max(axis=1) > _LEAST_LOAD * np.abs(forces).max())
    even = np.linspace(0, len(usable) - 1, _ROWS // 2).round().astype(int)
    rows = usable[corners(history.moments[usable], forces[usable], even, _ROWS // 2 + len(frames), 0.0)]
    mine = [frame.grad_u for frame in state.frames if frame.index in frames]
    virtual = _influences(problem, state, mine[0], problem.experiment.frames[frames[0]].codes.ravel(), codes)
    samples = [_sample(state, index, mine, virtual) for index in range(state.materials.count)]
    return Timeline(
        history, frames, codes, np.setdiff1d(rows, history.kept), convolution(history.moments, times), samples
    )


def _influences(problem: InverseProblem, state: State, grad_u: Floats, held: Ints, codes: Ints) -> Floats:
    """Points × components × loads: the virtual gradients on which errors of the strain do no work."""
    body, free = state.body, held == FREE
    tangent = problem.equilibrium.tangent(body, state.materials, grad_u)
    values, axes = np.linalg.eigh(tangent)
    tangent = axes * (np.abs(values) + 1e-4 * values[:, -1:])[:, None] @ axes.mT
    blocks = sparse.bsr_array((tangent, np.arange(len(tangent)), np.arange(len(tangent) + 1)))
    stiffness = sparse.csr_array(body.divergence @ blocks @ body.gradient)
    stiffness += 1e-9 * sparse.diags_array(stiffness.diagonal())
    places = body.mesh.points.repeat(body.components, axis=0)
    fields = continued(stiffness, places, free, (held[:, None] == codes + 1).astype(float))
    factors = body.volumes * np.exp(problem.equilibrium.log_grading(state.materials))[body.point_cells]
    return body.grad_u_columns(fields) * factors[:, None, None]


def _sample(state: State, material: int, fields: list[Floats], virtual: Floats) -> Sample:
    """Drawn by their work, and weighted so that they give each frame's work exactly."""
    points = np.flatnonzero(state.materials.labels[state.body.point_cells] == material)
    law, model = state.materials.laws[material], state.body.kinematics.model
    gradients, virtual = np.array(fields)[:, points], virtual[points]
    stress = stresses(law.isochoric(), gradients.reshape(-1, state.body.width), model).reshape(
        gradients.shape
    )
    works = np.hstack(
        [np.einsum("fpc,pcl->pfl", own, virtual).reshape(len(points), -1) for own in (stress, gradients)]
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
        stress = stresses(state.materials.laws[index].isochoric(), grad_u, kinematics.model)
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


def _with_first_branches(state: State) -> State:
    """The same in all materials, where the forces plainly call for some.

    Frames far below the curve of the first loading would otherwise be linearised far from their laws.
    """
    assert state.past is not None
    laws, timelines = state.materials.laws, state.past.timelines
    design = np.vstack(
        [
            law_forces(state, own, laws).sum(axis=0)[1:].reshape(-1, 1 + len(state.past.times))
            for own in timelines
        ]
    )
    target = np.concatenate([own.history.forces[1:, own.codes].ravel() for own in timelines])
    ridge = 0.01 * np.abs(target).max() * np.eye(design.shape[1])[1:]
    weights, left = nnls(np.vstack([design, ridge]), np.pad(target, (0, len(ridge))))
    falls = any((np.diff(np.abs(own.history.forces).sum(axis=1)) < 0).mean() > 0.2 for own in timelines)
    plain = nnls(design[:, :1], target)[1]
    if not falls or plain < max(_PLAIN_GAIN * left, _PLAIN_MISFIT * np.linalg.norm(target)):
        return state
    rest = max(weights[0], 0.05 * weights.sum())
    laws = laws.in_library(replace(laws.library, times=state.past.times))
    laws.shares[:] = weights[1:] / rest
    scaled = np.where(laws.isochoric().coefficients > 0, rest, 1.0) * laws.coefficients
    return replace(
        state,
        materials=state.materials.with_laws(
            LawTable(laws.library, scaled, laws.parameters), state.materials.free
        ),
    )
