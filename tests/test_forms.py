"""Laws with parameters of their own, and fibres, are found with no option."""

import json

import numpy as np
import pytest
import ufl
from scipy.stats import norm
from test_estimator import identified, plate

import heteroeuclid_fem as he
from benchmarks.films.scores import energy
from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.laws.catalogue import every_form
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.sampling.ensemble import WALKERS, CurvedRegression, sample_ensemble

DISC = ("disc", 14, 16, 8)
FIBRES = {"k1": 1.5, "k2": 0.4, "angle": 65.0, "compression": False}
SHEAR = np.array([[[1, 0.5, 0], [0, 1, 0], [0, 0, 1.0]]])


def within(interval, true, sds=3.5):
    return abs(interval.mean - true) < sds * interval.sd


@pytest.mark.parametrize(
    ("key", "table", "name"),
    [
        ("ogden", {"mu": 5.0, "alpha": 3.0}, "Ogden"),
        ("ogden", {"mu": 5.0, "alpha": -2.0}, "Ogden"),
        ("gent", {"mu": 5.0, "Jm": 4.0}, "Gent"),
        ("arruda_boyce", {"mu": 4.0, "lambda_m": 1.2}, "Arruda-Boyce"),
    ],
)
def test_a_named_law_is_found_with_its_parameter(key, table, name):
    result, comparison = identified(plate(DISC, laws={"disc": {key: table, "V2": 20.0}}, steps=4), noise=3e-4)
    (parameter, true), matrix, disc = list(table.items())[1], *result.materials
    assert (matrix.name, disc.name, result.verdict, matrix.parameters) == ("Mooney-Rivlin", name, "ok", {})
    assert within(disc.parameters[parameter], true) and disc.parameters[parameter].sd < 0.05 * abs(true)
    assert result.energy(SHEAR)[:, 1].mean() == pytest.approx(energy({key: [table]}, SHEAR)[0], rel=0.01)
    assert comparison.wrong_cells == 0 and not disc.fibre_angles


def test_a_span_from_a_few_even_strains_does_not_hold_between_them():
    def pulled(stretches):
        stretches = np.repeat(stretches, 200)
        grad_u = np.column_stack([stretches**-0.5 - 1, 0 * stretches, 0 * stretches, stretches - 1])
        return grad_u, np.zeros(len(grad_u), dtype=bool)

    law = Law((Atom.of("C10"),), np.ones(1))
    span = Span(every_form((), True), Model.PLANE_STRESS, *pulled([1.3, 1.6]), law, np.zeros(0), [])
    assert span.holds_at(*pulled([1.3, 1.6, 1.6]))
    assert not span.holds_at(*pulled([1.15, 1.3, 1.45, 1.6]))


@pytest.fixture(scope="module")
def crossed():
    """The two materials differ only in the direction of their fibres."""
    laws = {
        name: {"C10": 1.0, "V2": 6.0, "hgo": FIBRES | {"angle": angle}}
        for name, angle in (("matrix", 65), ("disc", -50))
    }
    return identified(plate(DISC, laws=laws, steps=3), noise=0.001)


def test_regions_that_differ_only_in_the_direction_of_their_fibres_are_two_materials(crossed):
    result, comparison = crossed
    assert comparison.right_materials and comparison.wrong_cells < 0.01 and result.verdict == "ok"
    for material, angle in zip(result.materials, (65, -50), strict=True):
        (found,) = material.fibre_angles
        assert found.mean == pytest.approx(angle, abs=0.5)
    assert within(result.materials[0].parameters["k2"], 0.4)


def test_a_result_with_parameters_is_stored_whole_and_predicts_its_test(crossed, tmp_path):
    result = crossed[0]
    result.save(tmp_path / "out")
    stored = he.load_result(tmp_path / "out")
    assert stored.materials == result.materials and (stored.energy(SHEAR) == result.energy(SHEAR)).all()
    summary = json.loads((tmp_path / "out" / "result.json").read_text())["materials"][0]
    assert (
        set(summary["parameters"]["k2"]) == set(summary["fibre_angles"][0]) == {"mean", "sd", "low", "high"}
    )
    assert he.predict(stored).force_error < 0.005


@pytest.mark.parametrize("compression", [False, True])
def test_the_data_choose_whether_fibres_carry_compression(compression):
    geometry = {"size": [20, 30], "thickness": 1, "hole": [{"circle": {"centre": [10, 15], "radius": 4}}]}
    law = {"C10": 1.0, "V2": 6.0, "hgo": FIBRES | {"angle": 35, "compression": compression}}
    load = {"axis": "y", "grip": "clamped", "stretch": 1.5}
    result, _ = identified(plate(laws={"matrix": law}, geometry=geometry, load=load), noise=0.001)
    assert [material.fibres_carry_compression for material in result.materials] == [compression]


def test_a_term_of_the_users_has_its_parameter_fitted():
    @he.energy_term("Fung", "(exp(b (Ĩ1−3)) − 1)/(2b)", parameters={"b": (0.01, 30)})
    def fung(i, b):
        return (ufl.exp(b * (i.I1 - 3)) - 1) / (2 * b)

    simulation = plate(
        laws={"matrix": {"Fung": 2.0, "V2": 10.0, "parameters": {"b": 0.7}}}, steps=4, cells=200
    )
    (material,) = identified(simulation, features=["Fung", "V2"])[0].materials
    assert within(material.parameters["b"], 0.7) and material.shear_modulus.mean == pytest.approx(2, rel=0.01)


def test_where_one_curve_leaves_the_form_open_the_bands_span_the_forms():
    points, stretches = np.mgrid[0:21:2, 0:31:2].reshape(2, -1).T, np.linspace(1.1, 1.5, 5)
    fields = np.array([points * [own**-0.5 - 1, own - 1] for own in stretches])
    fields += np.random.default_rng(0).normal(0, 0.01, fields.shape)
    forces = 20 * 2 / 3 * (stretches**2 - stretches**-2.5)  # Ogden's, with α = 3
    result = he.identify(he.from_arrays(points, fields, {"y": forces}, thickness=1, grip="roller"))
    biaxial = np.diag([1.5, 1.5, 1.5**-2])[None]
    low, high = np.quantile(result.energy(biaxial), [0.025, 0.975])
    assert low < energy({"ogden": [{"mu": 1.0, "alpha": 3.0}]}, biaxial)[0] < high


def test_an_energy_beyond_gents_limit_is_an_error():
    result, _ = identified(
        plate(laws={"matrix": {"gent": {"mu": 2.0, "Jm": 3.0}, "V2": 10.0}}, steps=4, cells=200), noise=1e-4
    )
    with pytest.raises(he.InputError, match="beyond the limit of material 0's Gent term"):
        result.energy(np.diag([3, 3**-0.5, 3**-0.5])[None])


def test_the_ensemble_sampler_has_the_posterior_that_quadrature_gives():
    times, rng = np.linspace(0.2, 1, 6), np.random.default_rng(0)

    def design(scores):
        return (6 * np.exp(0.8 * scores * times))[:, :, None]

    target = design(np.array([[0.5]]))[0, :, 0] * 0.4 + rng.normal(size=6)
    z, theta = np.meshgrid(np.linspace(-3, 3, 301), np.linspace(0, 3, 601)[1:])
    misfit = np.sum((design(z.reshape(-1, 1))[:, :, 0] * theta.reshape(-1, 1) - target) ** 2, axis=1)
    density = np.exp(-misfit / 2) * (norm.pdf(z) * norm.pdf(theta)).ravel()
    model = CurvedRegression(
        design, target, np.array([0]), np.zeros(1), np.array([True]), np.array([[-3.0], [3.0]])
    )
    draws = sample_ensemble(model, rng.normal(0.5, 0.05, (WALKERS, 1)), np.array([0.4]), 2000, rng)
    for found, grid in ((draws.scores[draws.owners], z.ravel()), (draws.weights, theta.ravel())):
        mean = np.average(grid, weights=density)
        sd = np.average((grid - mean) ** 2, weights=density) ** 0.5
        assert found.mean() == pytest.approx(mean, abs=0.25 * sd) and found.std() == pytest.approx(
            sd, rel=0.2
        )


def test_the_walkers_draws_do_not_depend_on_the_signs_of_the_equations():
    def draws(sign):
        model = CurvedRegression(
            lambda scores: sign * 6 * np.exp(scores * [0.2, 0.6, 1.0])[:, :, None],
            sign * np.array([2.5, 3.4, 3.8]),
            *(np.array(own) for own in ([0], [0.0], [True], [[-3.0], [3.0]])),
        )
        rng = np.random.default_rng(0)
        return sample_ensemble(model, rng.normal(0.5, 0.05, (WALKERS, 1)), np.array([0.4]), 50, rng).weights

    assert draws(1) == pytest.approx(draws(-1))


def test_the_bands_allow_for_fibres_that_a_test_left_slack():
    def tissue(modulus, angle):
        fibres = {"k1": 4 * modulus, "k2": 2, "angle": angle, "compression": False}
        return {"C10": modulus, "V2": 10 * modulus, "hgo": fibres}

    laws = {"matrix": tissue(0.1, 90), "stiff": tissue(0.3, 0)}
    solved = plate(("stiff", 15, 15, 6), laws=laws, load={"axis": "y", "grip": "roller", "stretch": 1.2})
    result, _ = identified(solved)
    across, along = np.diag([1.2, 1.2**-0.5, 1.2**-0.5]), np.diag([1.2**-0.5, 1.2, 1.2**-0.5])
    draws = result.energy(np.array([across, along]))[:, 1]
    true = energy(solved.truth.materials[1].as_dict(), np.array([across, along]))
    assert not result.materials[1].fibre_angles
    assert (np.abs(draws.mean(axis=0) - true) < 3.5 * draws.std(axis=0)).all()
    assert draws[:, 1].std() < 0.02 * true[1]
