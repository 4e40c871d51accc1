"""The specimen with its labels and moduli, for ParaView and PyVista.

The file is written here because importing VTK takes longer than writing the whole result. VTK 9.7 reversed
the node order of a wedge, so each is written as a hexahedron with one edge closed, which all versions read
alike.
"""

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.pieces import IN_TURN
from heteroeuclid_fem.result.record import Record

if TYPE_CHECKING:
    import pyvista

_VTK_TYPES = {4: 10, 8: 12}
_VTK_ORDERS = {4: [0, 1, 2, 3], 6: [0, 1, 2, 2, 3, 4, 5, 5], 8: IN_TURN}


def write_vtu(result: Record, path: Path) -> None:
    mesh = _solid_mesh(result)
    count, width = mesh.cells.shape
    root = ElementTree.Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian")
    root.set("header_type", "UInt64")
    grid = ElementTree.SubElement(root, "UnstructuredGrid")
    piece = ElementTree.SubElement(
        grid, "Piece", NumberOfPoints=str(len(mesh.points)), NumberOfCells=str(count)
    )
    cells = {
        "connectivity": mesh.cells.ravel(),
        "offsets": width * np.arange(1, count + 1),
        "types": np.full(count, _VTK_TYPES[width], dtype=np.uint8),
    }
    sections: dict[str, dict[str, Any]] = {"Points": {"Points": mesh.points}, "Cells": cells}
    for tag, arrays in (sections | {"CellData": _cell_data(result)}).items():
        section = ElementTree.SubElement(piece, tag, {"Scalars": "material"} if tag == "CellData" else {})
        section.extend(_data_array(name, values) for name, values in arrays.items())
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def pyvista_grid(result: Record) -> "pyvista.UnstructuredGrid":
    import pyvista

    mesh = _solid_mesh(result)
    grid = pyvista.UnstructuredGrid({_VTK_TYPES[mesh.cells.shape[1]]: mesh.cells}, mesh.points)
    grid.cell_data.update(_cell_data(result))
    grid.set_active_scalars("material")
    return grid


def _solid_mesh(result: Record) -> Mesh:
    """On the cells' corners. Flat cells become solid about their plane, so that each has its volume."""
    experiment = result.experiment
    used, cells = np.unique(
        experiment.mesh.cells[:, : len(experiment.mesh.element.shape.places)], return_inverse=True
    )
    points, cells = experiment.mesh.points[used], cells.reshape(len(experiment.mesh.cells), -1)
    if experiment.mesh.is_flat:
        heights = np.repeat([-experiment.thickness / 2, experiment.thickness / 2], len(points))
        points, cells = (
            np.column_stack([np.tile(points, (2, 1)), heights]),
            np.hstack([cells, cells + len(points)]),
        )
    if np.linalg.det(experiment.placement.rotation) < 0:
        cells = cells[:, Mesh(points, cells).element.mirrored]
    return Mesh(experiment.placement.apply(points), cells[:, _VTK_ORDERS[cells.shape[1]]])


def _cell_data(result: Record) -> dict[str, NDArray[Any]]:
    materials, labels = result.materials, result.labels
    grading = 1.0 if result.grading is None else result.grading
    per_material: dict[str, Any] = {"shear_modulus": [material.shear_modulus.mean for material in materials]}
    if any(material.bulk_modulus for material in materials):
        per_material["bulk_modulus"] = [m.bulk_modulus.mean if m.bulk_modulus else np.nan for m in materials]
    per_material |= {feature.name: result.coefficients[:, k] for k, feature in enumerate(result.features)}
    return {
        "material": labels,
        "region": result.regions,
        "stiffness": result.stiffness,
        **{name: np.asarray(values)[labels] * grading for name, values in per_material.items()},
    }


def _data_array(name: str, values: NDArray[Any]) -> ElementTree.Element:
    kind, dtype = {"f": ("Float64", "<f8"), "u": ("UInt8", "u1"), "i": ("Int32", "<i4")}[values.dtype.kind]
    element = ElementTree.Element("DataArray", type=kind, Name=name, format="binary")
    element.set("NumberOfComponents", str(values[0].size))
    payload = values.astype(dtype).tobytes()
    element.text = base64.b64encode(len(payload).to_bytes(8, "little") + payload).decode()
    return element
