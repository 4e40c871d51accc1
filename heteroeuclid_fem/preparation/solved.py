"""Another solver's solution, with the nodes that its grips hold, as an `Experiment`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.elements import WEDGE
from heteroeuclid_fem.experiment.experiment import FREE, UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.experiment.findings import from_reading
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.io.cells import build_mesh
from heteroeuclid_fem.io.soundness import check_not_inverted, loaded_frames
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Hold:
    """One component of some nodes."""

    name: str
    """In messages."""
    nodes: Bools
    axis: int
    forces: Floats | None = None
    """Their total in each step, in N; None where it was not measured."""


def solved_experiment(
    given: Mesh,
    steps: dict[str, Floats],
    holds: Sequence[Hold],
    plane_stress: bool,
    thickness: float,
    source: str,
) -> Experiment:
    """`steps` has the displacements by name. A node that is both measured and held counts as measured."""
    mesh, used = build_mesh(given.points, given.cells, source)
    codes = np.full(mesh.points.shape, FREE)
    measured = [hold for hold in holds if hold.forces is not None]
    for hold in holds:
        if hold.axis >= codes.shape[1]:
            raise InputError(f"{source}: {hold.name} is along z, but the mesh is flat")
        if not hold.nodes[used].any():
            raise InputError(f"{source}: {hold.name} holds no node")
        codes[hold.nodes[used], hold.axis] = UNMEASURED
    for code, hold in enumerate(measured, start=1):
        if (other := codes[hold.nodes[used], hold.axis].max()) > 0:
            raise InputError(
                f"{source}: {hold.name} and {measured[other - 1].name} share nodes, so neither total is known"
            )
        if (totals := np.asarray(hold.forces)).shape != (len(steps),):
            raise InputError(f"{source}: {hold.name} has {totals.size} forces for {len(steps)} steps")
        codes[hold.nodes[used], hold.axis] = code
    forces = np.transpose([hold.forces for hold in measured])
    frames = [
        Frame(name, moves[used], codes, row) for (name, moves), row in zip(steps.items(), forces, strict=True)
    ]
    sources = [f"{source}, step {name}" for name in steps]
    for frame, where in zip(frames, sources, strict=True):
        check_not_inverted(mesh, frame, where)
    loaded = loaded_frames(mesh, frames, sources)
    notes = [f"Step {frame.name} has no load and is left out." for frame in frames if frame not in loaded]
    model = Model.WEDGE if mesh.element.shape is WEDGE else Model.SOLID
    if mesh.is_flat:
        model = Model.PLANE_STRESS if plane_stress else Model.PLANE_STRAIN
        notes.append(f"The flat cells are taken as {model.replace('_', ' ')}, {thickness:g} mm thick.")
    return Experiment(mesh, model, loaded, thickness, source=source, findings=from_reading(notes))
