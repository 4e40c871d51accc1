"""Another solver's mesh and displacements, as XDMF and as VTK's files."""

import plugin_program  # isort: skip

from dataclasses import replace

import numpy as np
import pytest
import pyvista.examples
from dolfinx import io

import heteroeuclid_fem as he
from heteroeuclid_fem.analysis import residual_forces

LOAD = '[[load]]\naxis = "x"\nforce = {}\n'


def written(folder, cell, degree, kind):
    """By DOLFINx, with the unloaded state. Gives the forces of the other steps."""
    block = plugin_program.Block(cell, degree)
    steps, forces = block.solve([0.5, 1.0])
    with (io.XDMFFile if kind == "xdmf" else io.VTKFile)(
        block.mesh.comm, folder / f"run.{kind}", "w"
    ) as file:
        if kind == "xdmf":
            file.write_mesh(block.mesh)
            if cell != "prism":
                block.mesh.topology.create_connectivity(block.dimension - 1, block.dimension)
                file.write_meshtags(block.facet_tags, block.mesh.geometry)
        for time, step in enumerate([0 * steps[0].x.array, *(u.x.array for u in steps)]):
            block.u.x.array[:] = step
            file.write_function(block.u, time)
    return [float(force) for force in forces]


def read(folder, text):
    (folder / "experiment.toml").write_text(text)
    return he.read_input(folder)


def assert_in_equilibrium(experiment, forces):
    x, y = experiment.mesh.centroids[:, :2].T
    residuals = residual_forces(experiment, list(plugin_program.LAWS.values()), (x > 2) & (y > 2))
    assert np.isfinite(residuals).any() and np.nanmax(np.abs(residuals)) < 1e-8
    assert [frame.forces[0] for frame in experiment.frames] == pytest.approx(forces)
    assert [frame.name[-1] for frame in experiment.frames] == ["1", "2"] and not experiment.imaged


@pytest.mark.parametrize(
    ("cell", "degree", "kind"),
    [
        *((cell, 1, "xdmf") for cell in plugin_program.CELLS),
        *((cell, 2, "pvd") for cell in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")),
        ("hexahedron", 1, "pvd"),
    ],
)
def test_what_dolfinx_writes_is_in_equilibrium_once_read(tmp_path, cell, degree, kind):
    forces = written(tmp_path, cell, degree, kind)
    experiment = read(tmp_path, f'frames = "run.{kind}"\nquadrature = 4\n' + LOAD.format(forces))
    assert (experiment.mesh.element.shape.name, experiment.mesh.element.degree) == (cell, degree)
    assert_in_equilibrium(experiment, forces)
    assert {path.suffix for path in experiment.inputs} >= ({".h5"} if kind == "xdmf" else {".pvtu", ".vtu"})


def test_grips_are_named_by_a_tag_or_a_place_and_forces_by_a_table(tmp_path):
    forces = written(tmp_path, "tetrahedron", 1, "xdmf")
    (tmp_path / "reactions.csv").write_text(f"step,Fx [kN]\n0,0\n1,{forces[0] / 1e3}\n2,{forces[1] / 1e3}\n")
    load = LOAD.format('{ log = "reactions.csv", column = "Fx" }')
    assert_in_equilibrium(
        read(tmp_path, f'frames = "run.xdmf"\n{load}on = 4\n[[support]]\non = {{ x = 0 }}'), forces
    )


@pytest.fixture
def grids(tmp_path):
    """Two steps of an even stretch, in metres, with each cell's nodes apart and the pulled end marked."""
    grid = pyvista.RectilinearGrid(*(np.linspace(0, size, 3) for size in (0.006, 0.004, 0.002)))
    grid = pyvista.StructuredGrid(*grid.meshgrid).cast_to_unstructured_grid().separate_cells()
    grid["end"] = np.isclose(grid.points[:, 0], 0.006).astype(int)
    for step in (9, 10):
        grid["Displacement"], grid["velocity"] = grid.points * [step / 50, -0.05, -0.05], grid.points
        grid.save(tmp_path / f"step_{step}.vtu")
    return grid


def test_a_series_of_vtu_files_with_rollers_a_node_set_and_a_unit(tmp_path, grids):
    keys = (
        'frames = "step_*.vtu"\nlength_unit = "m"\n' + LOAD.format([1, 2]) + 'grip = "roller"\non = "end"\n'
    )
    experiment = read(tmp_path, keys + '[[support]]\non = { x = 0, y = [0, 0.002] }\nholds = ["x", "z"]')
    (first, last), (x, y, _) = experiment.frames, experiment.mesh.points.T
    assert (first.name, last.name, len(x)) == ("step_9", "step_10", 27)
    assert last.displacement[:, 0] == pytest.approx(0.2 * x) and experiment.volumes.sum() == pytest.approx(48)
    held = -1 * ((x == 0) & (y < 3))
    assert (last.codes == np.column_stack([held + (x > 5), 0 * held, held])).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (LOAD.format([1, 2, 3]), "3 forces for 2 steps"),
        (LOAD.format([-1, -2]), "wrong sign"),
        (LOAD.format([1, 2]) + 'on = "top"', "nodal fields are end"),
        (LOAD.format([1, 2]) + "on = 4", "tags are"),
        (LOAD.format([1, 2]) + "on = { x = 9 }", "holds no node"),
        (LOAD.format([1, 2]) * 2, "share nodes"),
        (LOAD.format([1, 2]) + "[[support]]\non = 1\nhold = 1", "Did you mean 'holds'"),
        ('field = "u"\n' + LOAD.format([1, 2]), "has no vector 'u'"),
        ("thickness = 2\n" + LOAD.format([1, 2]), "for flat cells"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(tmp_path, grids, keys, message):
    with pytest.raises(he.InputError, match=message):
        read(tmp_path, 'frames = "step_*.vtu"\n' + keys)


def test_files_that_cannot_be_served_are_refused_by_name(tmp_path, grids, capfd):
    keys, last = 'frames = "step_*.vtu"\n' + LOAD.format([1, 2]), tmp_path / "step_10.vtu"
    for message, spoil in {
        "cut short": lambda: last.write_bytes(last.read_bytes()[:1500]),
        "unloaded mesh": lambda: grids.warp_by_vector("Displacement").save(last),
        "2 kinds of cell": lambda: (grids + grids.triangulate().translate([1, 0, 0])).save(last),
        "hexahedra of 20 nodes": lambda: pyvista.examples.cells.QuadraticHexahedron().save(last),
    }.items():
        spoil()
        with pytest.raises(he.InputError, match=f"step_10.vtu.*{message}"):
            read(tmp_path, keys)
    assert not capfd.readouterr().err


def test_forward_writes_xdmf_that_reads_as_its_data_set(command, tmp_path):
    case = "cells = 60\nsteps = 2\ngeometry.size = [6, 4]\nmaterial.a = { C10 = 1, V2 = 4 }\n"
    (tmp_path / "case.toml").write_text(case + 'load = { axis = "x", grip = "clamped", stretch = 1.2 }')
    command("forward", tmp_path / "case.toml", "--out", tmp_path / "data", "--xdmf")
    expected = he.read_input(tmp_path / "data")
    forces = [float(frame.forces[1]) for frame in expected.frames]
    found = read(tmp_path, 'frames = "data/solution.xdmf"\n' + LOAD.format(forces))
    ours, theirs = (
        e.frames[-1].displacement[np.lexsort(e.mesh.points.round(6).T)] for e in (found, expected)
    )
    assert ours == pytest.approx(theirs, abs=1e-9) and found.volumes.sum() == pytest.approx(24)


def test_a_solvers_bricks_in_a_data_set_are_hexahedra(tmp_path):
    block = plugin_program.Block("hexahedron", 1)
    steps, forces = block.solve([0.5, 1.0])
    solved = he.from_dolfinx(steps, block.facet_tags, {(4, "x"): forces}, block.held)
    for frame in solved.frames:
        (step := tmp_path / frame.name).mkdir()
        for name, header, rows in (
            (
                "nodes",
                "x,y,z,ux,uy,uz,bcx,bcy,bcz",
                np.hstack([solved.mesh.points, frame.displacement, frame.codes]),
            ),
            (
                "elements",
                ",".join(f"node{k + 1}" for k in range(8)),
                solved.mesh.cells[:, [0, 1, 3, 2, 4, 5, 7, 6]],
            ),
            ("reactions", "forces", frame.forces),
        ):
            np.savetxt(step / f"output_{name}.csv", rows, "%.15g", ",", header=header, comments="")
    assert_in_equilibrium(replace(he.read_input(tmp_path), quadrature=4), forces)
