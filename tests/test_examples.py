"""The examples in inverse/, and the objects that a result hands to DOLFINx."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from invented import MATRIX, SPOT, build_result, invented_estimate

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws import terms
from heteroeuclid_fem.result.folder import write_data

EXAMPLES, STORED = Path(__file__).parents[1] / "inverse", Path(__file__).parent / "stored"


def test_a_program_of_the_users_own_on_two_ranks_finds_the_true_specimens_forces(mpirun):
    printed = mpirun(EXAMPLES / "own_dolfinx_program.py", STORED / "result").stdout
    case = he.read_case(STORED / "case.toml", steps=4, load={"axis": "y", "grip": "clamped", "stretch": 1.2})
    true = [frame.forces[1] for frame in he.simulate(case).experiment.frames]
    forces, energies = (list(map(float, re.findall(rf"(\S+) {unit}", printed))) for unit in ("N", "mJ"))
    assert forces == pytest.approx(true, rel=5e-3)
    assert len(energies) == 2
    assert sum(energies) == pytest.approx(np.trapezoid([0, *true], dx=1.0), rel=0.01)


def test_a_block_on_two_ranks_is_solved_identified_and_solved_again(mpirun, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = mpirun(EXAMPLES / "two_material_block.py").stdout
    laws = np.array(re.findall(r"W = (\S+) \(Ĩ1−3\) \+ (\S+) \(J−1\)²\n", printed), dtype=float)
    assert "Result: ok" in printed and laws == pytest.approx(np.array([[0.5, 2], [1.5, 5]]), rel=0.01)
    first, again = (np.array(row.split(), dtype=float) for row in re.findall(r"\[(.*?)\]", printed))
    assert again == pytest.approx(first, rel=1e-3) and (tmp_path / "out" / "two_material_block.png").exists()


def test_a_term_of_the_users_own_is_found_again(capsys, monkeypatch):
    monkeypatch.setattr(terms, "_REGISTERED", dict(terms._REGISTERED))
    runpy.run_path(str(EXAMPLES / "own_energy_term.py"))
    law = re.search(r"W = (\S+) \(Ĩ1−3\) \+ (\S+) ln\(Ĩ2/3\) \+ (\S+) \(J−1\)²$", capsys.readouterr().out)
    assert list(map(float, law.groups())) == pytest.approx([0.5, 1, 5], rel=0.01)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs one, and gives its result."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        result = runpy.run_path(str(EXAMPLES / f"{name}.py"))["result"]
        assert result.verdict == "ok" and (tmp_path / "out" / f"{name}.png").exists()
        return result

    return run


def test_the_filmed_tensile_test(example):
    materials = example("filmed_tensile_test").materials
    assert [own.shear_modulus.mean for own in materials] == pytest.approx([0.6, 1.8], rel=0.04)
    assert materials[1].volume_fraction == pytest.approx(143 / 1350, abs=0.005)


def test_the_tissue_with_fibres(example):
    materials = example("tissue_with_fibres").materials
    assert [angle.mean for own in materials for angle in own.fibre_angles] == pytest.approx(
        [20, -55], abs=0.5
    )


def test_the_relaxing_strip(example):
    (gel,) = example("relaxing_strip").materials
    assert gel.shear_modulus.mean == pytest.approx(0.5, rel=0.01)
    assert sum(branch.modulus.mean for branch in gel.relaxation) == pytest.approx(0.4, rel=0.1)


def test_the_study_of_coupons(example):
    (silicone,) = example("study_of_coupons").materials
    assert silicone.law.coefficients == pytest.approx({"C10": 0.2, "C01": 0.03}, rel=0.1)
    assert silicone.scatter.low < 0.04 < silicone.scatter.high


def test_the_inclusion_in_a_volume(example, tmp_path):
    import pyvista

    result = example("inclusion_in_a_volume")
    assert [own.shear_modulus.mean for own in result.materials] == pytest.approx([1, 3], rel=0.01)
    write_data(result, tmp_path)
    surface = pyvista.read(tmp_path / "interfaces.vtp")
    assert np.linalg.norm(surface.points[:, :2] - [9, 11], axis=1) == pytest.approx(5, abs=0.25)
    assert surface.area == pytest.approx(2 * np.pi * 5 * 10, rel=0.05)
    assert (surface["material_a"] == 0).all() and (surface["material_b"] == 1).all()


@pytest.mark.parametrize("model", [Model.PLANE_STRAIN, Model.PLANE_STRESS, Model.SOLID])
def test_the_energy_in_ufl_has_each_cells_law_and_grading(model):
    from dolfinx import fem

    estimate = invented_estimate(model, side=9)
    grading = np.linspace(1, 3, len(estimate.labels))
    result = build_result(replace(estimate, grading=grading))
    plugged = result.to_dolfinx()
    size = plugged.mesh.geometry.dim
    F = fem.Constant(plugged.mesh, np.diag([1.3, 1, 1])[:size, :size].copy())

    stretches = np.array([1.3, 1, 1 / 1.3 if model is Model.PLANE_STRESS else 1])
    squares = (stretches / stretches.prod() ** (1 / 3)) ** 2
    unit = {"C10": squares.sum() - 3, "C01": (1 / squares).sum() - 3, "V2": (stretches.prod() - 1) ** 2}
    matrix, spot = (sum(law[name] * unit[name] for name in law) for law in (MATRIX, SPOT))
    volumes = result.experiment.volumes

    def total(form):
        return plugged.thickness * fem.assemble_scalar(fem.form(form))

    in_spot = spot * (volumes * grading)[result.labels == 1].sum()
    assert total(plugged.energy(F) * plugged.dx(1)) == pytest.approx(in_spot, rel=2e-3)
    assert total(plugged.energy(F, material=0) * plugged.dx) == pytest.approx(
        matrix * volumes.sum(), rel=2e-3
    )
