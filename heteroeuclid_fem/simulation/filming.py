"""Write a simulated plate as a laboratory would film it: images, and their experiment.toml."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.sparse.csgraph import connected_components

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.io.limits import MAX_PIXELS
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.preparation.points.grips import Pull, pulls_of
from heteroeuclid_fem.simulation.camera import EXACT_RIG, forces_of, grip_of
from heteroeuclid_fem.simulation.optics import Camera, View
from heteroeuclid_fem.simulation.rendering import Surface, render
from heteroeuclid_fem.simulation.truth import Truth
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

_JAW, _TINE = (105.0, 150.0), (20.0, 26.0)
"""Their greys."""
_SWELLING = 0.02
"""The change of volume beyond which a plate cannot be taken as incompressible."""
_TINE_WIDTH = 0.02
"""As a share of the specimen's size."""


def view_of(experiment: Experiment, camera: Camera) -> View:
    """Of a plate, or of plane stress."""
    plate = flatten(experiment)
    view = View.of(camera, plate.mesh.points, np.array([frame.displacement for frame in plate.frames]))
    if np.prod(view.shape) > MAX_PIXELS:
        raise InputError(
            f"{experiment.source}: images of {view.shape[1]:,} × {view.shape[0]:,} pixels are past the limit "
            f"of {MAX_PIXELS:,} in all; give the camera a larger mm_per_pixel"
        )
    return view


def as_filmed(truth: Truth, view: View) -> Truth:
    """In the image's axes, whose y points down."""
    assert truth.mesh is not None
    mesh = Mesh(view.scale * view.pixels(truth.mesh.points), truth.mesh.cells[:, ::-1])
    laws, angles = tuple(map(_mirrored, truth.materials)), tuple(-angle for angle in truth.fibre_angles)
    return replace(truth, mesh=mesh, materials=laws, fibre_angles=angles)


def _mirrored(law: Law) -> Law:
    parameters = {
        name: -value if name.startswith("angle") else value for name, value in law.parameters.items()
    }
    return replace(
        law, hgo=tuple(replace(term, angle=-term.angle) for term in law.hgo), parameters=parameters
    )


def write_images(experiment: Experiment, folder: Path, view: View, seed: int = 0) -> None:
    plate = flatten(experiment)
    folder.mkdir(parents=True, exist_ok=True)
    for number, image in enumerate(render(surfaces_of(plate, view.camera), view, seed)):
        Image.fromarray(image).save(folder / f"image_{number:04}.png", compress_level=1)
    text = f'images = "image_*.png"\nthickness = {plate.thickness:.9g}\nmm_per_pixel = {view.scale:.9g}\n'
    text += "compressible = true\n" * _swells(plate) + EXACT_RIG
    pulls = pulls_of(plate)
    for pull, force in zip(pulls, forces_of(plate, pulls, folder, from_rest=True), strict=True):
        text += f'\n[[load]]\naxis = "{"xy"[pull.axis]}"\ngrip = "{grip_of(plate, pull)}"\nforce = {force}\n'
    (folder / "experiment.toml").write_text(text)


def _swells(plate: Experiment) -> bool:
    if plate.model is not Model.PLATE:
        return False
    mesh, moves = plate.mesh, plate.frames[plate.peak].displacement
    thickness = 1 + 2 * moves[mesh.cells, 2].mean(axis=1) / plate.thickness
    volume = Mesh(mesh.points + moves[:, :2], mesh.cells).sizes @ thickness
    return bool(abs(volume / mesh.sizes.sum() - 1) > _SWELLING)


def surfaces_of(plate: Experiment, camera: Camera) -> list[Surface]:
    """The face, and then what holds it. Rollers are not seen."""
    moves = np.array([frame.displacement for frame in plate.frames])
    moves = moves if plate.model is Model.PLATE else np.pad(moves, ((0, 0), (0, 0), (0, 1)))
    surfaces = [Surface(plate.mesh.points, plate.mesh.cells, moves, camera.paint)]
    for pull in pulls_of(plate):
        grip = grip_of(plate, pull)
        for side, nodes in ((-1, pull.low), (1, pull.high)):
            if grip == "clamped":
                surfaces.append(_reaching_out(surfaces[0], pull, side, nodes, _JAW))
            elif grip == "rakes":
                tines = np.full(len(nodes), -1)
                tines[nodes] = connected_components(plate.mesh.node_graph[nodes][:, nodes])[1]
                surfaces += [
                    _reaching_out(surfaces[0], pull, side, tines == k, _TINE) for k in range(tines.max() + 1)
                ]
    return surfaces


def _reaching_out(face: Surface, pull: Pull, side: int, nodes: Bools, paint: tuple[float, float]) -> Surface:
    """A bar from these nodes to beyond the edge of the view."""
    places, size = face.points[nodes], float(np.ptp(face.points, axis=0).max())
    half = max(float(np.ptp(places[:, 1 - pull.axis])), _TINE_WIDTH * size) / 2
    corners: Floats = np.tile((places.min(axis=0) + places.max(axis=0)) / 2, (2, 1))
    corners[:, 1 - pull.axis] += [-half, half]
    corners[int(side > 0), pull.axis] += side * (0.3 * size + np.abs(face.displacement[:, :, :2]).max())
    return Surface.rigid(corners[0], corners[1], face.displacement[:, nodes, :2].mean(axis=1), paint)
