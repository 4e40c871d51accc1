"""Each block's columns against finite differences of the misfit that it changes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from test_estimator import plate

import heteroeuclid_fem as he
from benchmarks.mishaps.laboratory import Laboratory
from benchmarks.mishaps.strips import Strip
from heteroeuclid_fem.estimator.model.blocks.coherent_error import bulk_discrepancy
from heteroeuclid_fem.estimator.model.blocks.faults.rig import FAULTS
from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.laws.catalogue import every_form
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.relaxation.past import visible_times
from heteroeuclid_fem.estimator.model.relaxation.recall import with_past
from heteroeuclid_fem.estimator.model.start import starting_point
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels
from heteroeuclid_fem.estimator.search.stages import FINAL, REGIONS
from heteroeuclid_fem.estimator.solver.frame_system import misfits_of
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.thickness_map import ThicknessMap
from heteroeuclid_fem.preparation.specimen import prepare_specimen
from heteroeuclid_fem.simulation.camera import write_frames

STEP = 1e-5
ATOMS = Atom.of("C10"), Atom.of("C20"), Atom.of("Ogden", {"alpha": 3.0})


def two_laws(experiment):
    """A state that need not fit: two laws, with a disc of the second."""
    specimen = prepare_specimen(experiment)
    times, flat = visible_times(specimen.experiment), experiment.model is Model.PLANE_STRESS
    problem, start = starting_point(specimen, replace(every_form((), flat), times=times), FINAL, print)
    centroids, atoms = start.body.mesh.centroids, (*ATOMS, *[Atom.of("V2")] * (not flat))
    labels = (np.linalg.norm(centroids - centroids.mean(axis=0), axis=1) < 5).astype(int)
    laws = [Law(atoms, np.array(row)[: len(atoms)]) for row in ([0.3, 0.02, 0.1, 2], [0.9, 0.01, 0.2, 5])]
    state = replace(start, materials=start.materials.with_laws(laws).relabelled(labels))
    state = follow_labels(problem, state) if problem.is_morphed else state
    if times:
        state = with_past(problem, state, start, {}).with_materials(shares=np.full((2, len(times)), 0.05))
    return System(problem, exact(state))


def exact(state):
    """With the gradients of its displacements, so that the misfit has no linearised part."""
    return state.with_frames([replace(f, grad_u=state.body.grad_u(f.displacement)) for f in state.frames])


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    """A logged test in which every fault could have happened, but for a late frame."""
    folder = tmp_path_factory.mktemp("sheet")
    laboratory = Laboratory(5, 2.0, 0.45, 13, 1e-6, 0.0, False, True, False, "", 0.5, 1.0, 3)
    laboratory.run(Strip(16, 24, 1.5, ({"C10": 0.4},)), ["tared-preload"], folder)
    experiment = he.read_input(folder)
    (log,), points = experiment.logs, experiment.mesh.points
    before = {"time": np.linspace(-2, -0.1, 20), "force": np.zeros(20), "travel": np.zeros(20)}
    log = replace(log, **{key: np.append(rest, getattr(log, key)) for key, rest in before.items()})
    return two_laws(
        replace(experiment, logs=(log,), thickness_map=ThicknessMap(points, 1 + points[:, 0] / 50))
    )


@pytest.fixture(scope="module")
def stereo(tmp_path_factory):
    solved = plate(cells=300).experiment
    return two_laws(he.read_input(write_frames(solved, tmp_path_factory.mktemp("stereo"), grid=16)))


def flat(misfits, like):
    """Rows of forces, readings and values, by columns."""
    parts = [misfits.forces, misfits.readings, misfits.values]
    zeros = [np.zeros((len(part), misfits.count)) for part in (like.forces, like.readings, like.values)]
    return np.nan_to_num(
        np.vstack([zero if part is None else part for part, zero in zip(parts, zeros, strict=True)])
    )


def strongest(system):
    return system.frames.map(lambda _, frame: frame)[0]


def foreseen(system, name, direction):
    frame = strongest(system)
    effect = system.blocks[name].effect(frame.frame)
    return flat(misfits_of(effect, frame.linear), frame.present) @ direction[effect.slots]


def differenced(system_at):
    """Of the strongest frame's misfit, along a family of systems."""
    after, before = (strongest(system_at(step)).present for step in (STEP, -STEP))
    return (flat(after, after) - flat(before, before))[:, 0] / (2 * STEP)


def assert_alike(found, expected, share=1e-4):
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


def along(block):
    return np.random.default_rng(0).uniform(0.5, 1, len(block.centre))


def moved(system, name, direction):
    block = system.blocks[name]
    return lambda step: System(
        system.problem, exact(block.moved(system.state, block.centre + step * direction))
    )


def remeasured(system, change):
    """`change(step, values)` gives other measured values."""

    def system_at(step):
        observation = system.problem.observation
        data = replace(observation.measurements, values=change(step, observation.measurements.values))
        return System(
            replace(system.problem, observation=replace(observation, measurements=data)), system.state
        )

    return system_at


def without_layer(system):
    """Its jumps follow the laws and the mesh, which the other blocks' columns leave out."""
    stage = system.state.stage
    blocks = tuple(kind for kind in stage.blocks if kind.__name__ != "Layer")
    return System(system.problem, replace(system.state, stage=replace(stage, blocks=blocks)))


@pytest.mark.parametrize("name", ["grading", "thickness", "shape"])
def test_blocks_that_the_state_keeps(sheet, name):
    system = without_layer(sheet)
    if name == "shape":
        # A mesh that moves has another past, and other cells under the map.
        problem = replace(
            system.problem,
            specimen=replace(
                system.problem.specimen, experiment=replace(system.problem.experiment, thickness_map=None)
            ),
        )
        system = System(problem, replace(system.state.with_materials(shares=np.zeros((2, 0))), past=None))
    direction = along(system.blocks[name])
    found, expected = foreseen(system, name, direction), differenced(moved(system, name, direction))
    forces = slice(system.state.body.size)
    assert_alike(found[forces], expected[forces])
    assert_alike(found, expected, 0.05)


@pytest.mark.parametrize("kind", FAULTS, ids=lambda kind: kind.kind)
def test_faults(sheet, kind, monkeypatch):
    (loading,), name = sheet.problem.loadings, f"{kind.kind} 0"
    monkeypatch.setitem(
        vars(loading), "lost_times", 0.2 * (loading.course[0] > 1) * (kind.kind == "late frames")
    )
    if kind.kind == "drift":
        monkeypatch.setitem(vars(loading), "logs", [replace(log, tare=0.0) for log in loading.logs])
    if kind.kind == "rate":
        monkeypatch.setitem(vars(loading), "logs", [replace(log, rate_known=False) for log in loading.logs])
    system = without_layer(sheet)
    direction = system.blocks[name].sd * along(system.blocks[name])
    system = moved(system, name, direction)(
        -0.1 if kind.cause in ("lag", "frame-rate", "late-frames") else 0.1
    )
    assert_alike(foreseen(system, name, direction), differenced(moved(system, name, direction)), 0.02)


@pytest.mark.parametrize("stage", [REGIONS, FINAL], ids=["dictionary", "spans"])
@pytest.mark.parametrize("test", ["sheet", "stereo"])
def test_laws(request, test, stage, monkeypatch):
    # Cells whose strain is a guess get a simpler column, on purpose.
    monkeypatch.setattr(Span, "is_guess", lambda self, grad_u, margin: margin & False)
    system = request.getfixturevalue(test)
    state = replace(system.state, stage=stage)
    if stage is REGIONS:
        state = replace(state.with_materials(shares=np.zeros((2, 0))), past=None)
    system, materials, random = (
        without_layer(System(system.problem, state)),
        state.materials,
        np.random.default_rng(0),
    )
    changes = {
        key: getattr(materials, key) * random.normal(size=getattr(materials, key).shape)
        for key in ("coefficients", "shares")
    }

    def state_at(step):
        return system.state.with_materials(
            **{key: getattr(materials, key) + step * by for key, by in changes.items()}
        )

    after, before = (system.laws.coordinates(state_at(step).materials) for step in (STEP, -STEP))
    found = foreseen(system, "laws", (after - before) / (2 * STEP))
    assert_alike(found, differenced(lambda step: System(system.problem, state_at(step))), 0.01)


def test_a_bias_of_stiffness_is_a_factor_on_the_laws(sheet):
    system, coefficients = without_layer(sheet), sheet.state.materials.coefficients

    def system_at(step):
        factors = np.exp(step * (1 + np.array([[2.0], [-3.0]])))
        return System(system.problem, system.state.with_materials(coefficients=coefficients * factors))

    assert_alike(foreseen(system, "stiffness bias", np.array([1, 2, -3.0])), differenced(system_at))


def test_a_bias_of_one_load_moves_its_readings_against_the_other_loads(stereo):
    experiment = stereo.problem.experiment

    def system_at(step):
        factors = 1 + step * np.array([0.5, 0.5, -0.5, -0.5])
        frames = tuple(replace(frame, forces=frame.forces * factors) for frame in experiment.frames)
        specimen = replace(stereo.problem.specimen, experiment=replace(experiment, frames=frames))
        return System(replace(stereo.problem, specimen=specimen), stereo.state)

    assert_alike(foreseen(stereo, "load bias", np.array([1.0, 0, 0])), differenced(system_at))


def test_a_bias_of_the_bulk_is_a_factor_on_the_volumetric_terms(stereo):
    materials = stereo.state.materials
    stiffer = replace(materials, coefficients=materials.coefficients * [1, 1, 1, 2])
    modes = stereo.blocks["bulk bias"].effect(strongest(stereo).frame).copies[1]
    assert_alike(modes[:, 0], 0.3 * (stereo.laws.coordinates(stiffer) - stereo.laws.centre))
    # Images add a mode for each material, which is a smaller share of its own part of that.
    shares = np.linalg.lstsq(modes[:, 2:], modes[:, 0])[0]
    assert (shares > 1).all()
    assert_alike(modes[:, 2:] @ shares, modes[:, 0])


def test_a_bias_of_shape_acts_as_a_law_inside_and_not_on_the_grips(sheet):
    frame, block = strongest(sheet), sheet.blocks["shape bias"]
    effect, direction = block.effect(frame.frame), along(block)
    steps = np.zeros((2, len(sheet.centre)))
    steps[0, sheet.places["shape bias"]], steps[1, sheet.places["laws"]] = (
        direction,
        effect.copies[1] @ direction,
    )
    bias, law = (frame.columns.column(np.append(0, step[frame.summary.unknowns])) for step in steps)
    assert_alike(bias.inner @ bias.inner_mix, law.inner @ law.inner_mix)
    assert law.border.any() and not bias.border.any()


def test_a_bias_of_steepness_is_the_fibres_stress_at_a_larger_strain(stereo):
    fibre = Atom.of("HGO", {"k2": 0.5, "angle": 80.0, "compression": 1.0})
    law = Law((Atom.of("C10"), Atom.of("V2"), fibre), np.array([1, 5, 0.5]))
    system = System(
        stereo.problem, replace(stereo.state, materials=stereo.state.materials.with_laws([law] * 2))
    )
    span, modes = (
        system.context.spans[0],
        system.blocks["steepness bias"].effect(strongest(system).frame).copies[1],
    )
    grad_u = np.vstack([frame.grad_u[::20] for frame in system.state.frames])
    before, after = (
        Law((fibre,), np.array([0.5])).stress(Model.PLATE, share * grad_u).ravel() for share in (1, 1 + STEP)
    )
    found = (modes[: len(span.centre), 0][span.fields] @ span.stresses(grad_u)).ravel()
    expected = 1.5 * bulk_discrepancy(system.context) * (after - before) / STEP
    assert_alike(
        *(change - before * (change @ before) / (before @ before) for change in (found, expected)), 0.2
    )


def test_swelling_is_what_a_bulk_modulus_takes_from_the_stress_of_fibres():
    def energy(x, y, z, bulk):
        J = x * y * z
        fibre = y**2 * J ** (-2 / 3) - 1
        matrix = 0.5 * ((x**2 + y**2 + z**2) * J ** (-2 / 3) - 3)
        return matrix + 3 / 8 * np.expm1(4 * fibre**2) + bulk / 2 * (J - 1) ** 2

    def stress(y, bulk):
        z = brentq(lambda z: energy(y**-0.5, y, z + 1e-20j, bulk).imag, 0.5, 1.5, xtol=1e-15)
        return energy(y**-0.5, y + 1e-20j, z, bulk).imag * 1e20

    stretches = np.linspace(1.02, 1.25, 300)
    grad_u = np.column_stack([stretches**-0.5 - 1, 0 * stretches, 0 * stretches, stretches - 1])
    atoms = Atom.of("C10"), Atom.of("HGO", {"k2": 4.0, "angle": 90.0, "compression": 1.0})
    law, catalogue = Law(atoms, np.array([0.5, 3.0])), every_form((), True)
    span = Span(catalogue, Model.PLANE_STRESS, grad_u, np.zeros(300, dtype=bool), law, np.zeros(0), atoms)
    found = (span.swelling()[span.fields] @ span.stresses(grad_u))[::30, 3]
    assert_alike(found, np.array([1e4 * (stress(y, 1e4) - stress(y, 1e8)) for y in stretches[::30]]), 0.2)


def test_overstress_is_a_share_of_the_branches_that_grows_with_the_strain(sheet):
    system, frame = without_layer(sheet), sheet.state.frames[0]
    even = system.state.with_frames([replace(frame, scale=0 * frame.scale + 0.6), *sheet.state.frames[1:]])
    system, shares = System(system.problem, even), even.materials.shares
    (excess,) = system.blocks["overstress"].excess_strains(np.ones(1))

    def system_at(step):
        return System(
            system.problem, even.with_materials(shares=shares * (1 + step * excess[:, None] * [[1], [-2]]))
        )

    assert_alike(foreseen(system, "overstress", np.array([1, -2.0])), differenced(system_at))


def test_the_layer_grows_with_the_thickness(sheet):
    def system_at(step):
        specimen = sheet.problem.specimen
        experiment = replace(specimen.experiment, thickness=specimen.experiment.thickness + step)
        return System(replace(sheet.problem, specimen=replace(specimen, experiment=experiment)), sheet.state)

    assert_alike(foreseen(sheet, "layer", np.array([1.0, 0.0])), differenced(system_at))


def test_a_wider_window_rounds_a_curved_field(sheet):
    points, sites = sheet.state.body.mesh.points, sheet.problem.observation.measurements
    frames = [replace(frame, displacement=0.05 * np.sin(points / 6).ravel()) for frame in sheet.state.frames]
    state = sheet.state
    # The ρ of this start is so high that the field would be taken as even.
    frames = [frame.with_variances(discrepancy=1e-3 * frame.variances.discrepancy) for frame in frames]
    state = replace(
        state.with_frames(frames),
        view=replace(state.view, sd=1.5),
        materials=state.materials.relabelled(0 * state.materials.labels),
        past=None,
    )
    system, inside = System(sheet.problem, exact(state)), np.repeat(sites.depths > 5.5, 2)
    found, expected = foreseen(system, "window", np.ones(1)), differenced(moved(system, "window", np.ones(1)))
    assert_alike(found[-len(inside) :][inside], expected[-len(inside) :][inside], 0.3)


def test_the_optics_magnify_the_deformed_places(sheet):
    data, direction = sheet.problem.observation.measurements, np.zeros(len(sheet.blocks["optics"].sd))
    direction[1] = 1

    def magnified(step, values):
        places = data.sites + values
        return values - step * (places - np.nanmean(places, axis=1, keepdims=True))

    assert_alike(foreseen(sheet, "optics", direction), differenced(remeasured(sheet, magnified)), 0.02)


def test_a_lack_of_contraction_is_a_share_of_the_narrowing(sheet):
    def narrower(step, values):
        return values + step * (values - np.nanmean(values, axis=1, keepdims=True)) * [1, 0]

    assert_alike(foreseen(sheet, "contraction", np.ones(1)), differenced(remeasured(sheet, narrower)), 0.02)


def test_a_face_drifts_by_a_shift_and_two_tilts(stereo):
    frame, sites = strongest(stereo), stereo.problem.observation.measurements.sites
    modes = stereo.blocks["face drift"].effect(frame.frame).values
    places = sites + stereo.state.view.values(frame.linear.frame.displacement).reshape(-1, 3)[:, :2]
    tilted = np.outer(0.3 + places @ [0.02, -0.01], [0, 0, 1]).ravel()
    assert_alike(modes @ np.linalg.lstsq(modes, tilted)[0], tilted)


def test_scatter_is_a_share_of_a_reading(sheet):
    def system_at(step):
        specimen = sheet.problem.specimen
        frames = tuple(
            replace(frame, forces=frame.forces * (1 + step)) for frame in specimen.experiment.frames
        )
        return System(
            replace(
                sheet.problem,
                specimen=replace(specimen, experiment=replace(specimen.experiment, frames=frames)),
            ),
            sheet.state,
        )

    assert_alike(foreseen(sheet, "scatter", np.ones(len(sheet.blocks["scatter"].sd))), differenced(system_at))


def test_the_forces_between_the_frames_follow_the_laws(sheet):
    materials, block = sheet.state.materials, sheet.blocks["history 0"]
    change = materials.coefficients * np.random.default_rng(0).normal(size=materials.coefficients.shape)
    states = [
        sheet.state.with_materials(coefficients=materials.coefficients + step * change)
        for step in (STEP, -STEP)
    ]
    (rows,), systems = (
        block.rows(list(sheet.blocks.values())),
        [System(sheet.problem, state) for state in states],
    )
    after, before = (
        system.blocks[block.name].rows(list(system.blocks.values()))[0].misfit for system in systems
    )
    steps = np.subtract(*(sheet.laws.coordinates(state.materials) for state in states))
    assert_alike(rows.slopes["laws"] @ steps, after - before, 0.02)
