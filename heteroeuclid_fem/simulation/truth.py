"""The answer to a simulated test, kept apart from its measurements."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.sampling import locate
from heteroeuclid_fem.io.text import read_text
from heteroeuclid_fem.laws.law import Law, law_table
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

FORMAT = 1
_MESH_SHAPES = {((2,), (3,)), ((3,), (4,)), ((3,), (6,))}
"""Of a row of the points and a row of the cells."""


@dataclass(frozen=True, eq=False)
class Truth:
    materials: tuple[Law, ...]
    cell_material: Ints | None
    """For each cell of the simulated mesh."""
    names: tuple[str, ...] = ()
    fibre_angles: tuple[float, ...] = ()
    grading: Floats | None = None
    """The factor on each cell's law."""
    mesh: Mesh | None = None
    """The simulated mesh, by which a result on other cells is scored."""
    inclusion_outline: Floats | None = None
    """Without a mesh: the polygon that holds material 1, in material 0."""

    def material_at(self, points: Floats) -> Ints | None:
        """At reference positions in mm; None if this truth does not say where its cells are."""
        if self.mesh is not None and self.cell_material is not None:
            return self.cell_material[locate(self.mesh, points)[0]]
        if self.inclusion_outline is not None:
            return shapely.contains_xy(shapely.Polygon(self.inclusion_outline), points[:, :2]).astype(int)
        return np.zeros(len(points), dtype=int) if len(self.materials) == 1 else None

    def grading_at(self, points: Floats) -> Floats:
        if self.mesh is None or self.grading is None:
            return np.ones(len(points))
        return self.grading[locate(self.mesh, points)[0]]

    def energies(self, gradients: Floats) -> Floats:
        """Materials × rows, in MPa, at rows of 3 × 3 deformation gradients."""
        from heteroeuclid_fem.fem.responses import energies  # reading a truth needs no DOLFINx

        return energies(law_table(self.materials, self.fibre_angles), gradients)


def write_truth(truth: Truth, path: str | os.PathLike[str]) -> None:
    entries: dict[str, Any] = {"format": FORMAT, "materials": [law.as_dict() for law in truth.materials]}
    for key in ("names", "fibre_angles", "cell_material", "grading", "inclusion_outline"):
        if (values := getattr(truth, key)) is not None and len(values):
            entries[key] = np.asarray(values).tolist()
    if truth.mesh is not None:
        entries["mesh"] = {"points": truth.mesh.points.tolist(), "cells": truth.mesh.cells.tolist()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(path).write_text("{" + ",\n ".join(lines) + "}\n", encoding="utf-8")


def read_truth(path: str | os.PathLike[str]) -> Truth:
    """Read a known answer, with its coefficients in MPa.

    Args:
        path: A truth file, or a folder with a `truth.json`. Only `materials` is required in it.
    """
    file = Path(path) / "truth.json" if Path(path).is_dir() else Path(path)
    text = read_text(file)
    try:
        return _from_entries(json.loads(text, parse_constant=_refuse_constant))
    except KeyError as error:
        raise InputError(f"{file}: not a truth file: {error} is missing") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{file}: not a usable truth file: {error}") from None


def _refuse_constant(name: str) -> float:
    raise ValueError(f"it holds {name}")


def _from_entries(entries: dict[str, Any]) -> Truth:
    def array(key: str, kind: type) -> Any:
        return np.array(entries[key], dtype=kind) if key in entries else None

    if entries.get("format", FORMAT) != FORMAT:
        raise ValueError(f"this version reads format {FORMAT}, not {entries['format']!r}")
    laws = tuple(Law.from_dict(law) for law in entries["materials"])
    angles = tuple(map(float, entries.get("fibre_angles", ())))
    law_table(laws, angles)  # refuses unknown terms
    divisors = [term.alpha for law in laws for term in law.ogden]
    divisors += [term.k2 for law in laws for term in law.hgo]
    if not all(divisors):
        raise ValueError("Ogden's alpha and HGO's k2 cannot be zero")
    labels, grading, mesh = array("cell_material", float), array("grading", float), None
    outline = array("inclusion_outline", float)
    if len(laws) < 1 + (outline is not None) or (
        labels is not None and not np.isin(labels, range(len(laws))).all()
    ):
        raise ValueError("a material is missing from materials")
    if outline is not None and (outline.shape[1:] != (2,) or len(outline) < 3):
        raise ValueError("inclusion_outline needs three or more points of x and y")
    if "mesh" in entries:
        mesh = Mesh(np.array(entries["mesh"]["points"], float), np.array(entries["mesh"]["cells"], int))
        shapes = (mesh.points.shape[1:], mesh.cells.shape[1:])
        if shapes not in _MESH_SHAPES or mesh.cells.min() < 0 or mesh.cells.max() >= len(mesh.points):
            raise ValueError("the cells of its mesh do not fit its points")
        if any(values is not None and len(values) != len(mesh.cells) for values in (labels, grading)):
            raise ValueError("cell_material and grading need one value for each cell of the mesh")
    cell_material = None if labels is None else labels.astype(int)
    return Truth(laws, cell_material, tuple(entries.get("names", ())), angles, grading, mesh, outline)
