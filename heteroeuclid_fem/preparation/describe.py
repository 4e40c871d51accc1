"""Say in plain words what was read and assumed."""

import numpy as np

from heteroeuclid_fem.experiment.experiment import UNMEASURED, Experiment, Frame, Model
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.preparation.points.plausibility import axis_stretches

_MODELS = {
    Model.WEDGE: "a solid",
    Model.PLATE: "a plate whose thickness changes",
    Model.PLANE_STRAIN: "plane strain",
    Model.PLANE_STRESS: "incompressible plane stress",
    Model.SOLID: "a solid",
}


def describe(experiment: Experiment) -> list[str]:
    """Lines of plain text, which may hold the user's file and column names."""
    mesh = experiment.mesh
    cells, model = mesh.element.name, _MODELS[experiment.model]
    sizes = [*np.ptp(mesh.points, axis=0), experiment.thickness][:3]
    extent = " × ".join(f"{size:.4g}" for size in sizes) + " mm" + " within its points" * experiment.imaged
    lines = [
        f"Input: {experiment.source}",
        f"Specimen: {extent}, modelled as {model}",
        f"Mesh: {len(mesh.points):,} nodes and {len(mesh.cells):,} {cells} of about {mesh.spacing:.3g} mm",
    ]
    tests = sorted({frame.test for frame in experiment.frames})
    for test in tests:
        frames = experiment.frames_of(test)
        lines.append("Grips:" if len(tests) == 1 else f"Grips of test {test + 1}:")
        lines += [f"  {name}" for name in grip_names(experiment, frames[-1]).values()]
        if held := int((frames[-1].codes == UNMEASURED).any(axis=1).sum()):
            lines.append(f"  {held:,} nodes also carry forces that were not measured")
        lines.append("Frames:" if experiment.imaged else "Steps:")
        lines += [f"  {_frame_line(experiment, frame)}" for frame in frames]
    if experiment.notes:
        lines += ["Read and assumed:", *(f"  {_finding_line(each)}" for each in experiment.findings)]
    return lines


def grip_names(experiment: Experiment, frame: Frame) -> dict[int, str]:
    """For each code: its direction and where its nodes are, in the input's axes."""
    placed = experiment.placement.apply(experiment.mesh.points)
    size = np.ptp(placed, axis=0)
    names = {}
    for code in np.unique(frame.codes[frame.codes > 0]):
        held = frame.codes == code
        nodes = held.any(axis=1)
        directions = "+".join(_input_axis(experiment, int(k)) for k in np.flatnonzero(held.any(axis=0)))
        spread = np.where(size > 0.05 * size.max(), np.ptp(placed[nodes], axis=0) / size.clip(1e-100), np.inf)
        axis = int(spread.argmin())
        place = (
            f" at {'xyz'[axis]} = {placed[nodes, axis].mean().round(9) + 0:.4g}" if spread[axis] < 0.4 else ""
        )
        names[int(code)] = f"force {code}: along {directions}, on {nodes.sum():,} nodes{place}"
    return names


def _finding_line(finding: Finding) -> str:
    return f"Caution: {finding.text}" if finding.severity == "doubt" else finding.text


def _input_axis(experiment: Experiment, axis: int) -> str:
    return "xyz"[np.abs(experiment.placement.rotation[:, axis]).argmax()]


def _frame_line(experiment: Experiment, frame: Frame) -> str:
    points = experiment.mesh.points
    readings = experiment.as_read(frame.forces, frame.test)
    forces = np.where(np.abs(readings) > 1e-7 * np.abs(readings).max(), readings, 0.0)
    in_plane = frame.displacement[:, : points.shape[1]]
    stretches = " × ".join(f"{stretch:.3f}" for stretch in axis_stretches(points, in_plane))
    line = f"{frame.name}: forces {', '.join(f'{force:.5g}' for force in forces)} N; stretch {stretches}"
    missing = int(np.isnan(in_plane[:, 0]).sum())
    return line + (f"; nodes not measured: {missing:,}" if missing else "")
