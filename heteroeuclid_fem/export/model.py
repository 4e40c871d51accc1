"""A specimen as every solver wants it: cells in parts, node sets that are held, and steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.plate import extrude, flatten
from heteroeuclid_fem.experiment.rigid import remove_drift
from heteroeuclid_fem.experiment.supports import steadying_pins
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.laws.forms import Form
from heteroeuclid_fem.preparation.course import corners
from heteroeuclid_fem.preparation.replay import LoadSteps, grip_axes, measured_loading, whole_loading
from heteroeuclid_fem.support.arrays import Floats, Ints

_STRAIN_PER_INCREMENT = 0.15
_TIME_STEPS, _MOST_TURNS = 10, 40
_REST = 1000
"""The length of an unloading between two tests, in times of the slowest branch."""
_RING = [(0, 1), (1, 2), (2, 0)]
_EDGES = {
    3: _RING,
    4: [*_RING, (0, 3), (1, 3), (2, 3)],
    6: [*_RING, (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)],
}
"""By a cell's corners: its edges, in the order that the solvers share."""
_FACES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    6: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
}
"""Likewise its faces, seen from outside."""


@dataclass(frozen=True, eq=False)
class SolverPart:
    """The cells that share one material card."""

    name: str
    law: ExportedLaw
    cells: Ints


@dataclass(frozen=True, eq=False)
class Hold:
    """Nodes of which one component is prescribed."""

    name: str
    nodes: Ints
    axis: int
    code: int
    """Positive for a grip, whose force was measured."""


@dataclass(frozen=True, eq=False)
class Step:
    title: str
    moves: Mapping[Hold, Floats]
    """Where the nodes of each hold are at the end of the step."""
    forces: Floats
    """What was measured, by code."""
    increments: int
    """How many a solver should start with."""
    cells_travelled: float = 0.0
    """By the grips, in sizes of a cell."""
    duration: float | None = None
    """In s, where the materials relax."""

    @property
    def grips(self) -> list[Hold]:
        return [hold for hold in self.moves if hold.code > 0]

    @property
    def remarks(self) -> list[str]:
        measured = (
            f"{grip.name}: {self.forces[grip.code - 1]:.7g} N along {'xyz'[grip.axis]} was measured."
            for grip in self.grips
        )
        return [self.title, *measured]


@dataclass(frozen=True, eq=False)
class SolverModel:
    points: Floats
    cells: Ints
    model: Model
    thickness: float
    parts: Sequence[SolverPart]
    steps: Sequence[Step]

    @property
    def holds(self) -> list[Hold]:
        return list(dict.fromkeys(hold for step in self.steps for hold in step.moves))

    def facets_of(self, hold: Hold) -> list[list[int]]:
        """The faces of solid cells whose nodes are all held: their corners, then any middle nodes."""
        corners = 4 if self.cells.shape[1] in (4, 10) else 6
        edges = [set(edge) for edge in _EDGES[corners]]
        found: dict[frozenset[int], list[int]] = {}
        for face in _FACES[corners]:
            middles = [corners + edges.index({*pair}) for pair in zip(face, np.roll(face, -1), strict=True)]
            nodes = self.cells[:, [*face, *middles * (self.cells.shape[1] > corners)]]
            found |= {frozenset(own): own for own in nodes[np.isin(nodes, hold.nodes).all(axis=1)].tolist()}
        return list(found.values())


class Target(Protocol):
    name: str
    flat_elements: bool
    """It has triangles for plane strain and plane stress, and takes an incompressible law."""
    relaxes: bool
    """It takes a Prony series."""
    vocabulary: str
    """The laws that it can express, in words."""

    def expresses(self, law: ExportedLaw) -> bool: ...

    def stand_ins(self, families: Sequence[int]) -> list[Form]:
        """The forms that it has, for a law with fibres in these directions."""

    def caveat(self, law: ExportedLaw) -> str | None:
        """Where the solver departs from a law that it expresses."""

    def cards(self, parts: Sequence[SolverPart], header: Sequence[str]) -> str: ...

    def deck(self, model: SolverModel, header: Sequence[str]) -> str: ...


def solver_model(
    experiment: Experiment, parts: Sequence[SolverPart], flat_elements: bool, quadratic: bool = False
) -> SolverModel:
    """Under the measured loading. Triangles become one layer of wedges, unless they can stay flat.

    `quadratic` cells do not lock.
    """
    experiment = remove_drift(flatten(experiment))
    mesh, model, tests = experiment.mesh, experiment.model, measured_loading(experiment)
    if timed := any(part.law.branches for part in parts):
        tests = [
            _straight_legs(own, [frame.name for frame in experiment.frames])
            for own in whole_loading(experiment)
        ]
    if mesh.cells.shape[1] == 3 and not (flat_elements and model.components == 2):
        mesh = extrude(mesh, experiment.thickness)
        tests = [tuple(_on_both_faces(frame, model) for frame in series) for series in tests]
    steps: list[Step] = []
    for number, series in enumerate(tests, start=1):
        if steps:
            at_rest = {hold: 0 * values for hold, values in steps[-1].moves.items()}
            travel = sum(step.increments for step in steps[-len(tests[number - 2]) :])
            steps.append(Step("Unloading before the next test", at_rest, 0 * steps[-1].forces, travel))
            if timed:
                steps[-1] = replace(
                    steps[-1], duration=_REST * max(time for part in parts for time in part.law.branches)
                )
        series = tuple(replace(f, forces=experiment.as_read(f.forces, f.test)) for f in series)
        own = _steps(mesh, series, f"TEST{number}_" if len(tests) > 1 else "")
        if timed:
            durations = np.diff([frame.time or 0.0 for frame in series], prepend=0.0).tolist()
            own = [
                replace(step, duration=d, increments=max(step.increments, _TIME_STEPS))
                for step, d in zip(own, durations, strict=True)
            ]
        steps += own
    linear = SolverModel(mesh.points, mesh.cells, model, experiment.thickness, parts, steps)
    return _with_middle_nodes(linear) if quadratic else linear


def _straight_legs(series: LoadSteps, fitted: Sequence[str]) -> LoadSteps:
    """The fitted frames, and the moments at which the grips change their speed."""
    times = np.array([0.0, *(frame.time or 0.0 for frame in series)])
    moves = np.pad([frame.displacement[frame.codes > 0] for frame in series], ((1, 0), (0, 0)))
    known = [0, len(series), *(k for k, frame in enumerate(series, start=1) if frame.name in fitted)]
    chosen = corners(times, moves - moves.mean(axis=1, keepdims=True), known, _MOST_TURNS, 0.003)[1:]
    return tuple(
        replace(series[k - 1], name=series[k - 1].name or f"at {times[k]:.4g} s") for k in chosen.tolist()
    )


def _with_middle_nodes(model: SolverModel) -> SolverModel:
    """One on each edge. It is held where both ends are, and moves as their mean."""
    ends = np.sort(model.cells[:, _EDGES[model.cells.shape[1]]], axis=2)
    edges, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    count, holds = len(model.points), {}
    for hold in model.holds:
        held = np.flatnonzero(np.isin(edges, hold.nodes).all(axis=1))
        holds[hold] = (
            replace(hold, nodes=np.append(hold.nodes, count + held)),
            np.searchsorted(hold.nodes, edges[held]),
        )
    steps = [
        replace(
            step,
            moves={
                holds[h][0]: np.append(own, own[holds[h][1]].mean(axis=1)) for h, own in step.moves.items()
            },
        )
        for step in model.steps
    ]
    points = np.vstack([model.points, model.points[edges].mean(axis=1)])
    return replace(
        model,
        points=points,
        cells=np.hstack([model.cells, count + numbers.reshape(ends.shape[:2])]),
        steps=steps,
    )


def _on_both_faces(frame: Frame, model: Model) -> Frame:
    codes, upper = frame.codes, frame.displacement
    if model.components == 2:
        codes = np.insert(codes, 2, UNMEASURED if model is Model.PLANE_STRAIN else FREE, axis=1)
        upper = np.insert(upper, 2, 0.0, axis=1)
    return replace(frame, codes=np.tile(codes, (2, 1)), displacement=np.vstack([upper * [1, 1, -1], upper]))


def _steps(mesh: Mesh, series: LoadSteps, prefix: str) -> list[Step]:
    codes = series[0].codes
    grips = grip_axes(codes)
    holds = []
    for code, axis in grips:
        suffix = "XYZ"[axis] if sum(code == other for other, _ in grips) > 1 else ""
        holds.append(Hold(f"{prefix}GRIP{code}{suffix}", np.flatnonzero(codes[:, axis] == code), axis, code))
    for kind, chosen in (("HELD", codes == UNMEASURED), ("PIN", steadying_pins(mesh, codes != FREE))):
        for axis in np.flatnonzero(chosen.any(axis=0)).tolist():
            nodes = np.flatnonzero(chosen[:, axis])
            holds.append(Hold(f"{prefix}{kind}_{'XYZ'[axis]}", nodes, axis, UNMEASURED))
    steps = []
    before: Floats = np.zeros(codes.shape)
    for frame in series:
        travel = np.ptp(frame.displacement - before, axis=0)
        lengths = np.ptp(mesh.points, axis=0)
        strain = (travel / np.maximum(lengths, lengths.max() / 5)).max()
        moves = {hold: frame.displacement[hold.nodes, hold.axis] for hold in holds}
        increments = int(strain / _STRAIN_PER_INCREMENT) + 1
        steps.append(Step(f"Step {frame.name}", moves, frame.forces, increments, travel.max() / mesh.spacing))
        before = frame.displacement
    return steps
