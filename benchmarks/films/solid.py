"""Solve half of a design's thickness as a solid of quadratic wedges, with CalculiX."""

import os
import subprocess
from dataclasses import dataclass
from itertools import batched
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import numpy as np
import shapely

from benchmarks.films.designs import BULK_OVER_SHEAR, Design, Law
from benchmarks.films.scores import shear_modulus
from heteroeuclid_fem import ComputationError

_ON_CURVES, _ON_EDGES, _INSIDE = 0.9, 1.5, 2.4
"""The size of the cells, in mm. They are quadratic, so their nodes are twice as close."""


@dataclass(frozen=True, eq=False)
class Face:
    """The face that the camera sees, as six-node triangles."""

    points: np.ndarray
    triangles: np.ndarray
    labels: np.ndarray
    displacements: np.ndarray
    """Frames × points × 3, in mm."""
    forces: dict[str, np.ndarray]
    """By axis: of each frame, on the whole thickness, in N."""


def solve(design: Design) -> Face:
    with TemporaryDirectory() as folder:
        return solve_in(Path(folder), design)


def solve_in(folder: Path, design: Design, size: float = 1.0) -> Face:
    """Its deck stays there as job.inp. `size` is a factor on the cells' size."""
    points, triangles = _quadratic_mesh(design, size)
    labels = design.material_at(points[triangles[:, :3]].mean(axis=1))
    (folder / "job.inp").write_text("\n".join(_deck(design, points, triangles, labels)) + "\n")
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run(["ccx", "job"], cwd=folder, env=environment, capture_output=True, check=False)
    blocks = (folder / "job.dat").read_text().split("\n\n")
    tables = [np.array(block.split(), dtype=float) for block in blocks if block.strip()[:1] in "-0123456789"]
    tables = [table for table in tables if table.size]
    moves = [table.reshape(-1, 4)[:, 1:] for table in tables if table.size > 3]
    if len(moves) != design.frames:
        raise ComputationError(f"CalculiX solved {len(moves)} of {design.frames} frames")
    totals = np.reshape([table for table in tables if table.size == 3], (design.frames, -1, 3))
    forces = {axis: 2 * totals[:, k, "xy".index(axis)] for k, axis in enumerate(design.stretches)}
    return Face(points, triangles, labels, np.array(moves), forces)


def _quadratic_mesh(design: Design, size: float) -> tuple[np.ndarray, np.ndarray]:
    borders = [shape.boundary & design.outline for _, shape in design.regions]
    lines = shapely.union_all([design.outline.boundary, *borders], grid_size=1e-6)
    frame = shapely.envelope(design.outline).boundary.buffer(1e-4)
    pieces = []
    for line in shapely.get_parts(shapely.line_merge(lines)):
        corners = shapely.get_coordinates(line)
        steps = np.diff(corners, axis=0) @ [1, 1j]
        sharp = [0, *np.flatnonzero(np.abs(np.angle(steps[1:] / steps[:-1])) > 0.3) + 1, len(steps)]
        for first, last in zip(sharp[:-1], sharp[1:], strict=True):  # noqa: RUF007
            piece = shapely.LineString(corners[first : last + 1])
            count = int(np.ceil(piece.length / size / (_ON_EDGES if frame.contains(piece) else _ON_CURVES)))
            stations = piece.interpolate(np.linspace(0, 1, count + 1), normalized=True)
            pieces.append(shapely.LineString(shapely.get_coordinates(stations).round(6)))
    faces = shapely.get_parts(shapely.polygonize(pieces))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        _add_faces([face for face in faces if design.outline.contains(face.point_on_surface())])
        gmsh.option.setNumber("Mesh.MeshSizeMax", size * _INSIDE)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        field = gmsh.model.mesh.field
        extend = field.add("Extend")
        field.setNumbers(extend, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
        field.setNumber(extend, "DistMax", 2 * size * _INSIDE)
        field.setNumber(extend, "SizeMax", size * _INSIDE)
        field.setAsBackgroundMesh(extend)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        triangles = gmsh.model.mesh.getElementsByType(9)[1].reshape(-1, 6)
    finally:
        gmsh.finalize()
    order = np.argsort(tags)
    points, triangles = coordinates.reshape(-1, 3)[order, :2], np.searchsorted(tags[order], triangles)
    clockwise = np.linalg.det(points[triangles[:, 1:3]] - points[triangles[:, :1]]) < 0
    triangles[clockwise] = triangles[clockwise][:, [0, 2, 1, 5, 4, 3]]
    return points, triangles


def _add_faces(faces: list[shapely.Polygon]) -> None:
    geo, points, lines = gmsh.model.geo, {}, {}
    for face in faces:
        loops = []
        for ring in (face.exterior, *face.interiors):
            points |= {at: geo.addPoint(*at, 0.0) for at in set(ring.coords) - points.keys()}
            ends = [points[at] for at in ring.coords]
            sides = list(zip(ends, ends[1:], strict=False))  # noqa: RUF007
            for start, end in sides:
                if (start, end) not in lines:
                    lines[start, end] = geo.addLine(start, end)
                    lines[end, start] = -lines[start, end]
                    geo.mesh.setTransfiniteCurve(lines[start, end], 2)
            loops.append(geo.addCurveLoop([lines[side] for side in sides]))
        geo.addPlaneSurface(loops)
    geo.synchronize()


def _deck(design: Design, points: np.ndarray, triangles: np.ndarray, labels: np.ndarray) -> list[str]:
    """Nodes are numbered by layer: the mid-plane, the face, and the corners half way between."""
    count, corners = len(points), np.unique(triangles[:, :3])
    numbers = np.concatenate([np.arange(2 * count), 2 * count + corners]) + 1
    heights = np.repeat([0, design.thickness / 2, design.thickness / 4], [count, count, len(corners)])
    nodes = np.column_stack([np.vstack([points, points, points[corners]]), heights])
    vertex, middle = triangles[:, :3] + 1, triangles[:, 3:] + 1
    wedges = np.hstack([vertex, vertex + count, middle, middle + count, vertex + 2 * count])
    deck = ["*NODE", *(f"{n},{x:.7f},{y:.7f},{z:.7f}" for n, (x, y, z) in zip(numbers, nodes, strict=True))]
    for material, law in enumerate(design.laws):
        name = "ELASTIC_FIBER" * ("hgo" in law) + f"M{material}"
        deck.append(f"*ELEMENT,TYPE=C3D15,ELSET=M{material}")
        deck += [",".join(map(str, [cell + 1, *wedges[cell]])) for cell in np.flatnonzero(labels == material)]
        deck += [f"*MATERIAL,NAME={name}", *_card(law)]
        deck.append(f"*SOLID SECTION,ELSET=M{material},MATERIAL={name}")

    sets = {"MIDDLE": heights == 0, "FACE": heights == design.thickness / 2}
    holds, totals = ["MIDDLE,3,3,0"], []
    for name, stretch in design.stretches.items():
        axis, along = "xy".index(name), nodes[:, "xy".index(name)]
        ends = {f"LOW{name}": along < along.min() + 1e-4, f"HIGH{name}": along > along.max() - 1e-4}
        sets |= ends
        for end, travel in zip(ends, (0.0, (stretch - 1) * np.ptp(along)), strict=True):
            # A cruciform's centre stays where it is, so that its arms are not sheared.
            travel -= (stretch - 1) * np.ptp(along) / 2 * (len(design.stretches) > 1)
            holds.append(f"{end},{axis + 1},{axis + 1},{travel:.6f}")
            if design.grip == "clamped":
                holds += [f"{end},{2 - axis},{2 - axis},0", f"{end},3,3,0"]
        totals += [f"*NODE PRINT,NSET=HIGH{name},TOTALS=ONLY,TIME POINTS=FRAMES", "RF"]
    if design.grip == "roller" and len(design.stretches) == 1:
        holds.append(f"{numbers[np.linalg.norm(nodes - [nodes[:, 0].mean(), 0, 0], axis=1).argmin()]},1,1,0")
    for name, members in sets.items():
        deck += [f"*NSET,NSET={name}", *map(str, numbers[members])]
    step = 1 / design.frames
    # CalculiX stops where an iteration stretches a fibre far, as the first of a long increment does.
    longest = step / (4 if any("hgo" in law for law in design.laws) else 1)
    return [
        *deck,
        *("*TIME POINTS,NAME=FRAMES", *(f"{(k + 1) * step:.6f}" for k in range(design.frames))),
        *("*STEP,NLGEOM,INC=200", "*STATIC", f"{longest / 2:.6f},1,1e-4,{longest:.6f}", "*BOUNDARY", *holds),
        *("*NODE PRINT,NSET=FACE,TIME POINTS=FRAMES", "U", *totals, "*END STEP"),
    ]


def _card(law: Law) -> list[str]:
    compliance = f"{2 / BULK_OVER_SHEAR / shear_modulus(law):.6e}"
    if terms := law.get("ogden"):
        values = [*(f"{own['mu']},{own['alpha']}" for own in terms), compliance, *["1e30"] * (len(terms) - 1)]
        return [f"*HYPERELASTIC,OGDEN,N={len(terms)}", ",".join(values)]
    if terms := law.get("arruda_boyce"):
        return ["*HYPERELASTIC,ARRUDA-BOYCE", f"{terms[0]['mu']},{terms[0]['lambda_m']},{compliance}"]
    if terms := law.get("hgo"):
        values = [str(law["C10"]), compliance]
        for own in terms:
            along = 0.999999 * np.exp(1j * np.radians(own["angle"]))
            values += [f"{along.real:.8f}", f"{along.imag:.8f}", str(own["k1"]), str(own["k2"])]
        return [f"*USER MATERIAL,CONSTANTS={len(values)}", *map(",".join, batched(values, 8))]
    if "C30" in law:
        return ["*HYPERELASTIC,YEOH", f"{law['C10']},{law['C20']},{law['C30']},{compliance},1e30,1e30"]
    c10, c01, c20 = (np.float64(law.get(name, 0.0)) for name in ("C10", "C01", "C20"))
    return [
        "*HYPERELASTIC,POLYNOMIAL,N=2",
        f"{c10},{c01},{c20},0,0,{1 / BULK_OVER_SHEAR / (c10 + c01):.6e},1e30",
    ]
