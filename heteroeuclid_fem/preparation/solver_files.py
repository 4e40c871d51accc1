"""Read an experiment.toml whose frames are another solver's solution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.findings import note
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.io.frame_files import frame_name, locate, matching_files
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.io.solutions.files import steps_of
from heteroeuclid_fem.io.solutions.solution import Solution
from heteroeuclid_fem.io.solutions.vtk import read_vtk
from heteroeuclid_fem.io.solutions.xdmf import read_xdmf
from heteroeuclid_fem.io.solver_keys import Box, Reactions, SolverSettings
from heteroeuclid_fem.io.table import plain, read_table
from heteroeuclid_fem.io.units import FORCE, LENGTH, spelt
from heteroeuclid_fem.preparation.solved import Hold, solved_experiment
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import InputError

_DISPLACEMENTS = "u", "disp", "displacement", "displacements"
_ON_PLANE = 1e-3
"""As a share of the distance between nodes."""


def read_solved(path: Path, settings: SolverSettings, source: str) -> Experiment:
    if (unit := LENGTH.get(spelt(settings.length_unit))) is None:
        raise InputError(f"{source}: a solver's lengths cannot be in pixels")
    files = _files(path, settings.frames, source)
    solutions = [
        (read_xdmf if file.suffix.lower() in (".xdmf", ".xmf") else read_vtk)(file) for file in files
    ]
    first, name = solutions[0], settings.field or _displacement_name(solutions[0], files[0])
    steps = [u for pair in zip(solutions, files, strict=True) for u in _steps(*pair, name, first.mesh)]
    if len(steps) > MAX_FRAMES:
        raise InputError(f"{source}: has {len(steps):,} steps, and the limit is {MAX_FRAMES}")
    names = [frame_name(file) for file in files]
    if len(set(names)) != len(steps):
        names = [str(number) for number in range(bool(steps[0].any()), len(steps) + 1)]
    if not first.mesh.is_flat and (settings.thickness or not settings.compressible):
        raise InputError(f"{source}: thickness and compressible are for flat cells, and this mesh is a solid")
    experiment = solved_experiment(
        Mesh(unit * first.mesh.points, first.mesh.cells),
        {name: unit * u for name, u in zip(names, steps, strict=False)},
        list(_holds(path, settings, first, steps, source)),
        not settings.compressible,
        settings.thickness or 1.0,
        source,
    )
    said = note("input", f"The frames are a solver's solution, whose displacement is the field '{name}'.")
    return replace(experiment, quadrature=settings.quadrature, findings=(said, *experiment.findings))


def _files(path: Path, patterns: Sequence[str], source: str) -> list[Path]:
    files = []
    for pattern in patterns:
        if not (found := [step for file in matching_files(path, pattern) for step in steps_of(file)]):
            raise InputError(f"{source}: no file matches the frames '{pattern}'")
        files += found
    if len(files) > MAX_FRAMES:
        raise InputError(f"{source}: names {len(files):,} files, and the limit is {MAX_FRAMES} steps")
    return files


def _displacement_name(solution: Solution, file: Path) -> str:
    vectors = [name for name, steps in solution.fields.items() if steps[0].shape[1] in (2, 3)]
    named = [name for name in vectors if plain(name) in _DISPLACEMENTS] or vectors
    if not named:
        raise InputError(f"{file}: has no vector on its nodes, so it holds no displacement")
    if len(named) > 1:
        raise InputError(f"{file}: any of {', '.join(named)} may be the displacement. Name it as 'field'")
    return named[0]


def _steps(solution: Solution, file: Path, name: str, mesh: Mesh) -> list[Floats]:
    dimension, steps = mesh.points.shape[1], solution.fields.get(name)
    if steps is None or steps[0].shape[1] not in (dimension, 3):
        raise InputError(f"{file}: has no vector '{name}' on its nodes. It has {', '.join(solution.fields)}")
    points = solution.mesh.points
    if points.shape != mesh.points.shape or np.abs(points - mesh.points).max() > _ON_PLANE * mesh.spacing:
        raise InputError(
            f"{file}: its points are not those of the first step. Each must have the unloaded mesh"
        )
    if not all(np.isfinite(u).all() for u in steps):
        raise InputError(f"{file}: '{name}' holds values that are not finite")
    return [u[:, :dimension] for u in steps]


def _holds(
    path: Path, settings: SolverSettings, solution: Solution, steps: Sequence[Floats], source: str
) -> Iterator[Hold]:
    """A load with no nodes of its own holds both ends of its axis, and its force is that on the upper one."""
    points = solution.mesh.points
    every = range(points.shape[1])
    for number, load in enumerate(settings.load, start=1):
        name, axis, forces = f"load {number}", "xyz".index(load.axis), _forces(path, load.force)
        if axis not in every:
            raise InputError(f"{source}: {name} is along z, but the mesh is flat")
        ends = [Box.model_validate({load.axis: float(end(points[:, axis]))}) for end in (np.max, np.min)]
        grips = [_nodes(on, solution, name, source) for on in (ends if load.on is None else [load.on])]
        # A list of forces may leave out the unloaded state.
        at_rest = [0.0] * (len(forces) == len(steps) - 1 and not steps[0].any())
        yield Hold(name, grips[0], axis, np.append(at_rest, forces))
        yield from (
            Hold(name, nodes, k) for nodes in grips for k in (every if load.grip == "clamped" else [axis])
        )
    for number, support in enumerate(settings.support, start=1):
        nodes = _nodes(support.on, solution, name := f"support {number}", source)
        yield from (
            Hold(name, nodes, k) for k in (map("xyz".index, support.holds) if support.holds else every)
        )


def _nodes(on: int | str | Box, solution: Solution, name: str, source: str) -> Bools:
    points = solution.mesh.points
    if isinstance(on, int):
        if on not in solution.tags:
            raise InputError(
                f"{source}: {name} is on the tag {on}, but the facets' tags are {sorted(solution.tags)}"
            )
        return np.isin(np.arange(len(points)), solution.tags[on])
    if isinstance(on, str):
        if on not in solution.fields:
            raise InputError(
                f"{source}: {name} is on '{on}', but the nodal fields are {', '.join(solution.fields)}"
            )
        return solution.fields[on][0].any(axis=1)
    reach, inside = _ON_PLANE * solution.mesh.spacing, np.full(len(points), bool(on.x or on.y or on.z))
    for places, ends in zip(np.pad(points, ((0, 0), (0, 1))).T, (on.x, on.y, on.z), strict=False):
        if ends:
            inside &= (places >= min(ends) - reach) & (places <= max(ends) + reach)
    return inside


def _forces(path: Path, given: list[float] | Reactions) -> Floats:
    if not isinstance(given, Reactions):
        return np.array(given)
    table = read_table(locate(path, given.log))
    if given.column is None and table.layout.width > 1:
        raise InputError(f"{table.path}: has several columns. Give the force's as 'column'. {table.listing}")
    column = table.index(given.column or 1)
    if (gaps := np.isnan(table.values[:, column])).any():
        raise InputError(f"{table.place(int(gaps.argmax()))}: the force is not a number")
    return table.values[:, column] * table.factor(column, FORCE, given.unit)
