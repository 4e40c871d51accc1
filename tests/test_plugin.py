"""A on a user's own mesh, and the way from their Functions to a result and back."""

import pickle
from pathlib import Path

import numpy as np
import plugin_program
import pytest
import pyvista
import ufl
from dolfinx import fem
from plugin_program import CELLS, LAWS, Block

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.elements import ELEMENTS
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.fem import term_forms
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.laws import terms
from heteroeuclid_fem.laws.library import Library


@pytest.mark.parametrize("element", ELEMENTS.values(), ids=lambda element: element.name)
def test_an_element_has_the_nodes_of_basix_and_its_pieces_fill_it(element):
    import basix

    cell = basix.CellType[element.shape.name]
    theirs = basix.create_element(
        basix.ElementFamily.P, cell, element.degree, basix.LagrangeVariant.equispaced
    )
    assert element.places == pytest.approx(theirs.points)
    mesh = Mesh(element.places, np.arange(len(element.nodes))[None])
    pieces = linear_pieces(mesh)[0]
    assert [mesh.sizes[0], pieces.sizes.sum()] == pytest.approx([basix.cell.volume(cell)] * 2)
    assert pieces.sizes.min() > 0 and len(np.unique(pieces.cells)) == len(mesh.points)
    assert pieces.regions(np.zeros(len(pieces.cells), dtype=int)).max() == 0
    assert Mesh(mesh.points, mesh.cells[:, element.mirrored]).sizes == pytest.approx(-mesh.sizes)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", CELLS)
def test_the_columns_are_the_users_own_forms_and_balance_a_solved_block(cell, degree):
    plugin_program.check_matrix(cell, degree)


def test_what_cannot_be_served_is_refused():
    plugin_program.check_refusals()


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_same_on_several_ranks(mpirun, ranks):
    mpirun(Path(plugin_program.__file__), ranks=ranks, timeout=300)


def test_every_family_of_term_and_a_users_own_does_the_work_of_its_energy(monkeypatch):
    monkeypatch.setattr(terms, "_REGISTERED", dict(terms._REGISTERED))
    he.energy_term("Mine", "ln(Ĩ2/3)")(lambda invariants: ufl.ln(invariants.I2 / 3))
    library = Library(("C11", "P01", "A3", "Vlog", "Ogden", "Gent", "ArrudaBoyce", "HGO", "Mine"), (30.0,))
    given = {"alpha": 3.0, "Jm": 5.0, "lambda_m": 2.0, "k2": 1.5}
    block, H = Block("triangle", 1), np.array([[0.3, 0.1], [0.05, -0.1]])
    block.u.interpolate(lambda x: H @ x[:2])
    parameters = given | {"alpha": {7: 3.0, 30: -2.0}}
    A = he.equilibrium_matrix(
        block.u,
        block.cell_tags,
        features=library.names,
        fibre_angles=[30],
        parameters=parameters,
        thickness=2,
    )
    for tag, area in ((7, 16), (30, 8)):
        values = np.array(list((library.defaults | given | {"alpha": parameters["alpha"][tag]}).values()))
        ahead, behind = Constitutive(library, Model.PLANE_STRAIN).energies(
            np.outer([1.0001, 0.9999], H), values
        )
        works = [A.columns[tag, name].x.array @ block.u.x.array for name in library.names]
        assert works == pytest.approx(2 * area * (ahead - behind) / 2e-4, rel=1e-6)


def test_more_tags_cost_no_more_compilations(monkeypatch):
    block, compiled, compile_unbound = Block("triangle", 1, (8, 8)), [], term_forms.compile_unbound
    monkeypatch.setattr(
        term_forms, "compile_unbound", lambda f: compiled.append(f.signature()) or compile_unbound(f)
    )
    block.u.interpolate(lambda x: 0.02 * x[:2] ** 2)
    whole = he.equilibrium_matrix(block.u, None, features=["C10"]).columns[0, "C10"].x.array
    many = plugin_program.mesh.meshtags(block.mesh, 2, block.cell_tags.indices, block.cell_tags.indices % 50)
    A = he.equilibrium_matrix(block.u, many, features=["C10"])
    assert len(A.tags) == 50 and len(compiled) == 2 and len(set(compiled)) == 1
    assert sum(column.x.array for column in A.columns.values()) == pytest.approx(whole)


@pytest.fixture(scope="module", params=[("hexahedron", 1), ("triangle", 2), ("prism", 2)], ids=str)
def identified(request):
    block = Block(*request.param, (12, 8, 2) if request.param[1] == 1 else (9, 6, 1))
    steps, forces = block.solve([0.7, 1.4, 2.1])
    return (
        block,
        forces,
        he.identify(he.from_dolfinx(steps, block.facet_tags, {(4, "x"): forces}, block.held)),
    )


def test_a_solvers_cells_are_fitted_as_they_are_and_come_back_as_tags(identified):
    block, _, result = identified
    assert result.verdict == "ok" and len(result.labels) == len(block.cell_tags.values)
    for material, law in zip(result.materials, LAWS.values(), strict=True):
        assert material.law.coefficients == pytest.approx(law, rel=1e-3)
    model = result.to_dolfinx()
    assert model.mesh is block.mesh and (model.cell_tags.values == (block.cell_tags.values == 30)).all()
    assert pickle.loads(pickle.dumps(result.experiment)).home is None


def test_such_a_result_is_stored_drawn_exported_and_solved_again(identified, tmp_path):
    block, _, result = identified
    result.save(tmp_path / "result")
    loaded = he.load_result(tmp_path / "result")
    assert (loaded.to_dolfinx(block.mesh).cell_tags.values == (block.cell_tags.values == 30)).all()
    anew = loaded.to_dolfinx()
    stiff = fem.assemble_scalar(fem.form(fem.Constant(anew.mesh, 1.0) * anew.dx(1)))
    volumes = pyvista.read(tmp_path / "result" / "regions.vtu").compute_cell_sizes()["Volume"]
    assert [stiff, volumes[loaded.labels == 1].sum()] == pytest.approx([8 * (block.dimension - 1)] * 2)
    with pytest.raises(he.InputError, match=r"not the .* that were fitted"):
        loaded.to_dolfinx(Block("hexahedron", 1).mesh)
    assert he.predict(loaded).force_error < 1e-3
    assert any("are cut into" in note for note in he.export_model(loaded, "calculix", tmp_path / "model.inp"))


def test_the_papers_method_takes_such_cells_too(identified):
    result = identified[2]
    paper = he.identify(result.experiment, method="paper", regions=result.labels, features=["C10", "V2"])
    assert paper.coefficients == pytest.approx(
        np.array([list(law.values()) for law in LAWS.values()]), rel=0.01
    )
