"""The score: that it is a likelihood, that it never rises, and what it finds in seeded random specimens."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial import KDTree
from test_estimator import NOISE, plate

import heteroeuclid_fem as he
from benchmarks.accuracy.specimens import CASES
from benchmarks.films.scores import score
from benchmarks.survey import upsets
from benchmarks.survey.specimens import specimen
from heteroeuclid_fem.estimator.model.blocks.dictionary import Dictionary
from heteroeuclid_fem.estimator.model.blocks.stiffness_map import StiffnessMap
from heteroeuclid_fem.estimator.model.evenness import evened
from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.laws.catalogue import every_form
from heteroeuclid_fem.estimator.model.start import starting_point
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.stiffness_map import layer_changes
from heteroeuclid_fem.estimator.search.stages import FIBRE_MAP, FIRST_LAWS
from heteroeuclid_fem.estimator.solver.descent import descend, stepped
from heteroeuclid_fem.estimator.solver.step import Move
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.simulation.camera import write_frames


@pytest.fixture(scope="module")
def disc():
    return plate(("stiff", 13, 16, 6), cells=400)


def system_with(simulation, labels):
    prepared = prepare_specimen(he.add_noise(simulation.experiment, NOISE))
    problem, start = starting_point(prepared, every_form((), False), FIRST_LAWS, lambda _: None)
    law = Law(tuple(map(Atom.of, ("C10", "C01", "V2"))), np.array([1.5, 0.1, 5]))
    materials = start.materials.with_laws([law] * (labels.max() + 1)).relabelled(
        labels[prepared.numbering.cells]
    )
    return System(problem, replace(start, materials=materials, weight=0.3))


def settled(simulation, labels):
    """Under a bar that it cannot reach, so that the weight stays."""
    system = system_with(simulation, labels)
    for _ in range(12):
        system = stepped(system, best_weights, 0.1).system
    return system


def test_the_true_regions_score_better_than_fewer_more_or_shifted_ones(disc):
    true, centroids = disc.truth.cell_material, disc.experiment.mesh.centroids
    shifted = (np.linalg.norm(centroids[:, :2] - [15, 16], axis=1) < 6).astype(int)
    others = 0 * true, shifted, np.where(true, 1, 2 * (centroids[:, 0] > 20))
    best, *scores = (settled(disc, labels).score for labels in (true, *others))
    assert min(scores) > best + 10


def test_a_large_discrepancy_does_not_excuse_dropping_a_true_variation(disc):
    system = system_with(disc, 0 * disc.truth.cell_material)
    rough = [f.with_variances(discrepancy=0 * f.variances.discrepancy + 0.4) for f in system.state.frames]
    (gradient,) = evened(system.problem, system.state.with_frames(rough), rough[:1], [rough[0].grad_u])
    assert gradient.std(axis=0).max() > 0.5 * rough[0].grad_u.std(axis=0).max() > 0.02


def test_the_score_is_least_at_the_true_noise(disc):
    system = settled(disc, disc.truth.cell_material)

    def at(noise):
        frames = [
            f.with_variances(noise=np.full(5, noise), discrepancy=np.full(4, 1e-5))
            for f in system.state.frames
        ]
        return System(system.problem, system.state.with_frames(frames)).score

    true = NOISE / 2**0.5  # of the mean of two faces
    assert at(true) < min(at(0.9 * true), at(1.1 * true))


def test_a_step_that_would_raise_the_score_is_not_taken(disc):
    system = descend(settled(disc, disc.truth.cell_material), best_weights, 1).system
    materials = system.state.materials
    wrong = replace(materials, coefficients=materials.coefficients * [[1], [2]])
    after = stepped(system, lambda _: Move(system, wrong, {}, gain=1e9), 1.0).system
    assert (
        after.score <= system.score and (after.state.materials.coefficients == materials.coefficients).all()
    )


@pytest.mark.parametrize("layer", range(4), ids=["shear", "bulk", "fibres", "turn"])
def test_a_map_of_fibres_follows_the_slope_of_its_misfit(disc, layer):
    system = system_with(disc, 0 * disc.truth.cell_material)
    law = Law((Atom.of("C10"), Atom.of("V2"), Atom.of("A2", {"angle": 25.0})), np.array([1.5, 5, 1]))
    materials = system.state.materials.with_laws([law]).with_blank_map()
    # Without the forces' scatter, χ² is the frames' own.
    stage = replace(FIBRE_MAP, blocks=(Dictionary, StiffnessMap))
    state = replace(system.state, materials=materials, stage=stage)
    bump = disc.truth.cell_material[system.problem.specimen.numbering.cells]

    def chi2(step):
        moved = state.with_materials(log_map=step * np.outer(bump, np.eye(4)[layer]))
        return sum(summary.gram[0, 0] for summary in System(system.problem, moved).summaries)

    slopes = layer_changes(System(system.problem, state)).gradient.reshape(4, -1)
    assert 2 * slopes[layer] @ bump == pytest.approx((chi2(1e-4) - chi2(-1e-4)) / 2e-4, rel=0.06)


@pytest.fixture(scope="module", params=["rubber_0", "tissue_0", "mishap_1"])
def random(request, tmp_path_factory):
    kind, seed = request.param.split("_")
    if kind in ("rubber", "tissue"):
        solved = he.simulate(he.draw_case(CASES / f"{kind}s.toml", int(seed), cells=1200))
        experiment, laws = (
            he.add_noise(solved.experiment, 0.005),
            [law.as_dict() for law in solved.truth.materials],
        )
        scorer = lambda result: score(result, laws, solved.truth.material_at)  # noqa: E731
    else:
        experiment, scorer = specimen(request.param, None, *[tmp_path_factory.mktemp(kind)] * 2)
    return experiment, scorer, he.identify(experiment)


def test_a_random_specimen_has_its_regions_and_does_not_mislead(random):
    _, scorer, result = random
    figures = scorer(result)
    assert figures["right"] and figures["wrong_volume"] < 0.03 and not figures["misleads"]
    assert np.abs(figures["energy_errors"]).max() < 0.03


def test_the_score_never_rises(random):
    history = random[2].history
    assert len(history) > 3 and all(step.after < step.before for step in history)
    # It starts anew only with other frames, another stage or another weight.
    assert any(second.before == first.after for first, second in pairwise(history))


def test_the_order_of_the_nodes_and_the_cells_changes_no_digit(disc):
    experiment = he.add_noise(disc.experiment, NOISE)
    first, other = he.identify(experiment), he.identify(shuffled := upsets.renumbered(experiment))
    assert other.samples == pytest.approx(first.samples, rel=1e-5)
    assert other.centroids == pytest.approx(shuffled.mesh.centroids)
    same = KDTree(first.centroids).query(other.centroids)[1]
    assert (other.labels == first.labels[same]).all() and other.labels.any()
    assert other.stiffness == pytest.approx(first.stiffness[same], rel=1e-5)


def test_the_order_of_an_exports_rows_changes_nothing_that_is_fitted(disc, tmp_path):
    first = prepare_specimen(he.read_input(write_frames(disc.experiment, tmp_path, grid=24, noise=NOISE)))
    for seed, file in enumerate(tmp_path.rglob("frame*.csv")):
        header, *rows = file.read_text().splitlines()
        file.write_text("\n".join([header, *np.random.default_rng(seed).permutation(rows)]))
    other = prepare_specimen(he.read_input(tmp_path))
    assert seed and np.array_equal(other.experiment.mesh.cells, first.experiment.mesh.cells)
    assert np.array_equal(other.measurements.values, first.measurements.values, equal_nan=True)


def test_rounding_shuffling_and_mirroring_change_nothing(disc):
    experiment = he.add_noise(disc.experiment, NOISE)
    first = he.identify(experiment)
    other = he.identify(upsets.mirrored(upsets.renumbered(upsets.rounded(experiment))))
    assert other.verdict == first.verdict == "ok"
    for found, material in zip(other.materials, first.materials, strict=True):
        assert abs(found.shear_modulus.mean - material.shear_modulus.mean) < material.shear_modulus.sd
