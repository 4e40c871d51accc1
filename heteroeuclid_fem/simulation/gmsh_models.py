"""gmsh: triangles on faces, and the user's own mesh files."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import shapely

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.io.text import read_text
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.errors import ComputationError, InputError
from heteroeuclid_fem.support.native import outside_working_folder

_FAMILIES = {"Triangle": 3, "Tetrahedron": 4, "Prism": 6}


def triangulate(faces: dict[shapely.Polygon, int], spacing: float) -> tuple[Mesh, Ints]:
    """Triangles whose boundary nodes are the faces' vertices, and the label of each one's face."""
    with _session() as gmsh:
        geo = gmsh.model.geo
        points: dict[tuple[float, ...], int] = {}
        lines: dict[tuple[int, int], int] = {}

        def loop(ring: shapely.LinearRing) -> int:
            for vertex in ring.coords:
                if vertex not in points:
                    points[vertex] = geo.addPoint(*vertex, 0.0)
            sides = list(itertools.pairwise(points[vertex] for vertex in ring.coords))
            for start, end in sides:
                if (start, end) not in lines:
                    lines[start, end] = geo.addLine(start, end)
                    lines[end, start] = -lines[start, end]
                    geo.mesh.setTransfiniteCurve(lines[start, end], 2)
            return int(geo.addCurveLoop([lines[side] for side in sides]))

        labels = {
            geo.addPlaneSurface([loop(ring) for ring in (face.exterior, *face.interiors)]): label
            for face, label in faces.items()
        }
        geo.synchronize()
        for option, value in {"Min": spacing, "Max": spacing, "ExtendFromBoundary": 0}.items():
            gmsh.option.setNumber(f"Mesh.MeshSize{option}", value)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise ComputationError(f"gmsh could not mesh the geometry: {error}") from None
        return _extract(gmsh, 2, labels)


def read_mesh(path: Path, materials: list[str]) -> tuple[Mesh, Ints]:
    """The cells of the highest dimension, and each one's material by its physical group's name or number."""
    content = _plain_content(path)
    # From a copy, since gmsh also runs any options file that lies beside a mesh.
    with _session() as gmsh, TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.msh").write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:
            raise InputError(f"{path} cannot be read: {str(error).replace(str(copy), path.name)}") from None
        dimension = next((d for d in (3, 2) if len(gmsh.model.mesh.getElementTypes(d))), None)
        if dimension is None:
            raise InputError(f"{path} has no triangles, wedges or tetrahedra")
        labels = {}
        for _, entity in gmsh.model.getEntities(dimension):
            groups = gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
            names = [name for g in groups if (name := gmsh.model.getPhysicalName(dimension, g))]
            # A group that is named "0" may well have the number 1.
            if not set(names) & set(materials):
                names += map(str, groups)
            known = [materials.index(name) for name in names if name in materials]
            if len(gmsh.model.mesh.getElementTypes(dimension, entity)):
                if not known and len(materials) > 1:
                    found = f"the physical group {names[0]!r}" if names else "cells in no physical group"
                    raise InputError(f"{path} has {found}, but the materials are {', '.join(materials)}")
                labels[entity] = max(known, default=0)
        return _extract(gmsh, dimension, labels)


def _plain_content(path: Path) -> bytes:
    """A binary mesh as it is, and one in text as gmsh would have saved it."""
    with path.open("rb") as file:
        start = file.read(64)
        if re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", start):
            return start + file.read()
    lines = [line.strip() for line in read_text(path).splitlines() if line.strip()]
    # gmsh would run any other file as a script.
    if lines[:1] != ["$MeshFormat"]:
        raise InputError(f"{path} is not a gmsh mesh (.msh, version 2 or 4)")
    return "\n".join([*lines, ""]).encode()


def _extract(gmsh: Any, dimension: int, labels: dict[int, int]) -> tuple[Mesh, Ints]:
    kinds = gmsh.model.mesh.getElementTypes(dimension)
    shapes = [gmsh.model.mesh.getElementProperties(kind) for kind in kinds]
    corners = _FAMILIES.get(shapes[0][0].split()[0])
    if len(kinds) > 1 or corners is None:
        found = " and ".join(shape[0] for shape in shapes)
        raise InputError(f"the mesh has cells of type {found}; use only triangles, wedges or tetrahedra")
    blocks = [
        gmsh.model.mesh.getElementsByType(kinds[0], entity)[1].reshape(-1, shapes[0][3])[:, :corners]
        for entity in labels
    ]
    used, cells = np.unique(np.vstack(blocks), return_inverse=True)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags, used, sorter=order)]]
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2]):
        raise InputError("the mesh's triangles do not lie in a plane of constant z")
    mesh = upright(Mesh(points[:, :dimension], cells.reshape(-1, corners)))
    return mesh, np.repeat(list(labels.values()), [len(block) for block in blocks])


@contextmanager
def _session() -> Iterator[Any]:
    try:
        with outside_working_folder():
            import gmsh
    except (ImportError, OSError) as error:
        raise ComputationError(f"meshing needs gmsh and its system libraries: {error}") from None
    # A program that uses gmsh itself keeps its session and its model.
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    previous = gmsh.model.getCurrent()
    options = ["General.Terminal", *(f"Mesh.MeshSize{end}" for end in ("Min", "Max", "ExtendFromBoundary"))]
    settings = {option: gmsh.option.getNumber(option) for option in options}
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("heteroeuclid")
    try:
        yield gmsh
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(previous)
            for option, value in settings.items():
                gmsh.option.setNumber(option, value)
        else:
            gmsh.finalize()
