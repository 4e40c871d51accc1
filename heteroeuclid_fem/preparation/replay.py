"""The loading of a measured test, as displacements that a solver can prescribe."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

type LoadSteps = tuple[Frame, ...]
"""Steps from rest with the same codes. Every component that is not `FREE` is moved to its displacement."""

_NEIGHBOURS = 16
_FEWEST_IN_A_GRIP = 4
_SD_PER_MEDIAN = 1.4826


def measured_loading(experiment: Experiment) -> list[LoadSteps]:
    """One series for each test. Its frames keep their names and their measured forces."""
    frames = (_prescribed(frame, experiment) for frame in experiment.frames)
    return [tuple(group) for _, group in itertools.groupby(frames, lambda f: (f.test, f.codes.tobytes()))]


def whole_loading(experiment: Experiment) -> list[LoadSteps]:
    """The same, with every moment of a test that has a history. Those between its frames have no name."""
    histories = {own.test: own for own in experiment.histories}
    return [
        _unfolded(own, histories[own[0].test]) if own[0].test in histories else own
        for own in measured_loading(experiment)
    ]


def _unfolded(series: LoadSteps, history: History) -> LoadSteps:
    moves = np.array([frame.displacement for frame in series])
    return tuple(
        replace(series[0], name=name, displacement=np.tensordot(mix, moves, 1), forces=forces, time=time)
        for name, mix, forces, time in zip(
            history.names, history.mixes, history.forces, history.moments.tolist(), strict=True
        )
        if time
    )


def grip_axes(codes: Ints) -> list[tuple[int, int]]:
    """Each code that has a measured force, with the component that it holds."""
    return sorted(
        (code, axis) for axis, own in enumerate(codes.T) for code in np.unique(own[own > 0]).tolist()
    )


def _prescribed(frame: Frame, experiment: Experiment) -> Frame:
    codes = frame.codes.copy()
    if experiment.model is Model.PLATE:
        # One camera face gives w only up to a drift, and the forces on two faces cancel.
        known = (
            not (experiment.imaged and experiment.faces == 1) and np.isfinite(frame.displacement[:, 2]).any()
        )
        codes[:, 2] = np.where((codes[:, 2] != FREE) & known, UNMEASURED, FREE)
    displacement = np.zeros(codes.shape)
    for axis in np.flatnonzero(codes.any(axis=0)):
        measured = frame.displacement[:, axis]
        if not np.isfinite(measured).any():
            raise InputError(
                f"{experiment.source}: step {frame.name} has no displacement along {'xyz'[axis]}"
            )
        displacement[:, axis] = _held_values(experiment.mesh, measured, codes[:, axis], experiment.imaged)
    return replace(frame, codes=codes, displacement=displacement)


def _held_values(mesh: Mesh, measured: Floats, codes: Ints, imaged: bool) -> Floats:
    """A grip that is straight within the noise moves as one. Lost and imaged points take a local fit."""
    held, seen = codes != FREE, np.isfinite(measured)
    smooth = np.zeros(len(codes))
    smooth[held] = _local_fit(mesh, measured, held)
    values = np.where(held & seen & (not imaged), measured, smooth)
    scatter = np.abs(measured - smooth)[held & seen]
    noise = _SD_PER_MEDIAN * np.median(scatter) if len(scatter) else 0.0
    for nodes in _pieces(mesh, codes):
        own = measured[nodes[seen[nodes]]]
        if len(own) >= _FEWEST_IN_A_GRIP and values[nodes].std() <= 1.5 * noise:
            off = np.abs(own - np.median(own))
            values[nodes] = own[off <= 4 * _SD_PER_MEDIAN * np.median(off)].mean()
    return values


def _pieces(mesh: Mesh, codes: Ints) -> list[Ints]:
    """The nodes of each grip, and of each connected stretch that is held by an unmeasured force."""
    others = np.flatnonzero(codes == UNMEASURED)
    count, stretch = connected_components(mesh.node_graph[others][:, others], directed=False)
    grips = [np.flatnonzero(codes == code) for code in np.unique(codes[codes > 0])]
    return grips + [others[stretch == k] for k in range(count)]


def _local_fit(mesh: Mesh, measured: Floats, wanted: Bools) -> Floats:
    """At the wanted nodes: a plane through the nearest measured ones, in which outliers lose their weight."""
    seen = np.flatnonzero(np.isfinite(measured))
    places = (mesh.points - mesh.points[seen].mean(axis=0)) / mesh.spacing
    trend = places @ np.linalg.lstsq(places[seen], measured[seen] - measured[seen].mean())[0]
    near = seen[KDTree(places[seen]).query(places[wanted], k=range(1, min(_NEIGHBOURS, len(seen)) + 1))[1]]
    values, centres = (measured - trend)[near], places[near].mean(axis=1)
    design = np.insert(places[near] - centres[:, None], 0, 1.0, axis=2)
    weights = np.ones(near.shape)
    for _ in range(6):
        planes = np.linalg.pinv(design * weights[:, :, None], rcond=1e-3) @ (values * weights)[:, :, None]
        misfit = np.abs(values - (design @ planes)[:, :, 0])
        limit = 3 * _SD_PER_MEDIAN * np.median(misfit, axis=1, keepdims=True) + np.finfo(float).tiny
        weights = limit / np.maximum(misfit, limit)
    # Far from every measured point only the trend goes on, since a local slope is noisy.
    reach = np.insert((places[wanted] - centres).clip(-3, 3), 0, 1.0, axis=1)
    return trend[wanted] + (reach * planes[:, :, 0]).sum(axis=1)
