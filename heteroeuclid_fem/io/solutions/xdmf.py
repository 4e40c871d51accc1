"""XDMF, which is XML that points into HDF5 files. VTK's own reader crashes on those that DOLFINx writes."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from heteroeuclid_fem.experiment.elements import HEXAHEDRON, QUADRILATERAL, TETRAHEDRON, TRIANGLE, WEDGE
from heteroeuclid_fem.io import hdf5
from heteroeuclid_fem.io.limits import MAX_MEASUREMENTS, MAX_POINTS
from heteroeuclid_fem.io.solutions.files import data_source, xml_of
from heteroeuclid_fem.io.solutions.solution import SERVED, Solution, nodes_by_tag, solver_mesh
from heteroeuclid_fem.io.text import refusing
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_SHAPES = {"tri": TRIANGLE, "qua": QUADRILATERAL, "tet": TETRAHEDRON, "wed": WEDGE, "hex": HEXAHEDRON}
"""By the first letters of a topology's type."""


def read_xdmf(path: Path) -> Solution:
    """The first mesh of the most dimensions, with all nodal fields in the order of their times."""
    grids = [grid for grid in xml_of(path).iter("Grid") if grid.find("Grid") is None]
    meshed = {grid: topology for grid in grids if (topology := grid.find("Topology")) is not None}
    shapes = {grid: _SHAPES.get(_kind(topology)[:3].lower()) for grid, topology in meshed.items()}
    dimensions = {grid: shape.dimension if shape else 0 for grid, shape in shapes.items()}
    main = max(dimensions, key=dimensions.__getitem__, default=None)
    if main is None or (shape := shapes[main]) is None or (geometry := main.find("Geometry")) is None:
        kinds = ", ".join(sorted(set(map(_kind, meshed.values())))) or "none"
        raise InputError(f"{path}: has no mesh that can be read; its topologies are {kinds}. {SERVED}")
    with refusing(path, "XDMF"):
        mesh = solver_mesh(_numbers(geometry, path), _numbers(meshed[main], path).astype(int), shape, path)
        if len(mesh.points) > MAX_POINTS or len(mesh.points) * len(grids) > MAX_MEASUREMENTS:
            raise InputError(
                f"{path}: the limits are {MAX_POINTS:,} points, and {MAX_MEASUREMENTS:,} in all steps"
            )
        fields: dict[str, list[Floats]] = {}
        tags: dict[int, Ints] = {}
        for grid in sorted(grids, key=_time):
            for attribute in grid.findall("Attribute"):
                if attribute.get("Center", "Node") == "Node":
                    values = _numbers(attribute, path).astype(float).reshape(len(mesh.points), -1)
                    fields.setdefault(attribute.get("Name", ""), []).append(values)
                elif grid in meshed and dimensions[grid] < shape.dimension:
                    tags |= nodes_by_tag(
                        _numbers(meshed[grid], path).astype(int), _numbers(attribute, path).ravel()
                    )
    return Solution(mesh, fields, tags)


def _kind(topology: Element) -> str:
    return topology.get("TopologyType") or topology.get("Type", "")


def _time(grid: Element) -> float:
    return 0.0 if (time := grid.find("Time")) is None else float(time.get("Value", 0))


def _numbers(owner: Element, path: Path) -> np.ndarray:
    item = owner.find("DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF") or len(item):
        raise InputError(f"{path}: the numbers of a {owner.tag} must be in the file itself, or plain in HDF5")
    shape = tuple(map(int, item.get("Dimensions", "-1").split()))
    if (source := data_source(item, path)) is None:
        return np.array((item.text or "").split(), dtype=float).reshape(shape)
    with hdf5.opened(source[0], "HDF5") as file:
        if (dataset := hdf5.member(file, source[1])) is None:
            raise InputError(f"{source[0]}: has no {source[1]}, which {path.name} names")
        return hdf5.array(source[0], dataset, MAX_MEASUREMENTS).reshape(shape)
