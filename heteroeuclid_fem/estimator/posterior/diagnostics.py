"""Collect what a finished fit shows into an estimate."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from heteroeuclid_fem.estimator.estimate import Estimate, Noise
from heteroeuclid_fem.estimator.model.blocks.camera import Contraction
from heteroeuclid_fem.estimator.model.blocks.coherent_error import effective_discrepancies
from heteroeuclid_fem.estimator.model.blocks.faults.fault import DELAY, OFFSETS, PRELOAD, SLACK
from heteroeuclid_fem.estimator.model.blocks.faults.rig import Rig
from heteroeuclid_fem.estimator.model.blocks.grading import Grading
from heteroeuclid_fem.estimator.model.context import Context
from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.observation.load_cells import on_both_ends
from heteroeuclid_fem.estimator.model.relaxation.history_forces import (
    law_forces,
    on_codes,
    reference_gradient,
)
from heteroeuclid_fem.estimator.model.state import INTERFACE, MARGIN, FrameState
from heteroeuclid_fem.estimator.posterior.forward_check import forward_solves
from heteroeuclid_fem.estimator.posterior.likelihood import likelihood_of
from heteroeuclid_fem.estimator.posterior.posterior import Posterior
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.estimator.search.regions.pieces import core_levels
from heteroeuclid_fem.estimator.solver.frame_system import FrameSystem
from heteroeuclid_fem.estimator.solver.step import completed
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.experiment.experiment import FREE, Frame
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.support.arrays import Floats

_GRADED = 1.5
"""The least sd of a grading's log that is more than unevenness, in ρ."""
_LEAST_GRADING = 0.01
_ROUGHLY = 0.02
"""As a share of a reading."""


def gather(fit: Fit, posterior: Posterior, residual_map: Floats | float) -> Estimate:
    """The forces and the residuals are those of the laws that are shown, with the faults as fitted."""
    system, laws = fit.system, posterior.laws
    problem, state, mesh = system.problem, system.state, system.state.body.mesh
    shares = laws.shares if laws.library.times else 0 * state.materials.shares
    shown = replace(state.materials.with_laws([Law.of(laws[k]) for k in range(len(shares))]), shares=shares)
    values = completed(system, state.materials, system.amplitudes)
    fields, whitened = _measured_fields(system, values)
    values[system.places["laws"]] = system.laws.coordinates(shown)
    predicted = dict(zip(fields, _predicted_forces(system, values), strict=True))
    rigs = {rig.loading.test: rig for rig in system.blocks.values() if isinstance(rig, Rig)}
    faulty = {test: rig for test, rig in rigs.items() if any(fault.amplitude for fault in rig.faults)}
    sizes = {name: values[places] for name, places in system.places.items()}
    solved = {k: u - np.nan_to_num(fields[k]) for k, u in forward_solves(system, shown).items()}
    for rig in faulty.values():
        strains = rig.at_start[[PRELOAD, SLACK]]
        fields |= {k: rig.loading.from_unloaded(k, mesh.points, fields, *strains) for k in rig.loading.frames}
    frames = [replace(frame, displacement=fields[k]) for k, frame in enumerate(problem.experiment.frames)]
    histories = _histories(system, shown, faulty, sizes, predicted)
    offsets = [on_both_ends(rig.table(np.zeros(1), sizes)[0, OFFSETS]) for rig in rigs.values() if faulty]
    experiment = replace(
        problem.experiment,
        mesh=mesh,
        frames=tuple(_as_corrected(frame, faulty.get(frame.test), sizes) for frame in frames),
        histories=tuple(history for history, _ in histories),
        offsets=tuple(offsets),
    )
    noise, log_map = _noise(system), residual_map + np.zeros(len(mesh.cells))
    grading = Grading.log_stiffness(problem, state) + np.zeros(len(mesh.cells))
    is_graded = grading.std() > max(
        _GRADED * np.hypot(noise.model_error, problem.usual_discrepancy), _LEAST_GRADING
    )
    log_map += grading * (not is_graded)
    before, after = _residuals(system, shown, fields[state.frames[0].index])
    return Estimate(
        experiment=experiment,
        predicted_histories=tuple(forces for _, forces in histories),
        library=laws.library,
        labels=shown.labels,
        samples=posterior.draws.shown.coefficients,
        parameters=posterior.draws.shown.parameters,
        ensemble=posterior.draws.ensemble,
        noise=noise,
        gradients=np.array([_seen_gradients(system, f) for f in sorted(state.frames, key=lambda f: f.index)]),
        predicted_forces=tuple(predicted[k] for k in range(len(frames))),
        residual_before=before,
        residual_after=after,
        whitened_residual=whitened,
        relative_stiffness=np.exp(log_map - core_levels(mesh, shown.labels, log_map)[shown.labels]),
        camera=sizes["optics"].reshape(len(problem.tests), -1) if "optics" in sizes else None,
        lacking_contraction=float(max(sizes.get(Contraction.name, [0.0]), key=abs)),
        grading=np.exp(grading) if is_graded else None,
        history=state.history,
        likelihoods=tuple(
            likelihood_of(law.span, misfit, state.body.kinematics)
            for law, misfit in zip(posterior.shown, posterior.misfits, strict=True)
        ),
        solved={k: solved[k] + np.nan_to_num(fields[k]) for k in sorted(solved)},
    )


def _measured_fields(system: System, values: Floats) -> tuple[dict[int, Floats], Floats]:
    """Each frame's fit plus its noise, which is the data without the camera's errors; and the strongest
    frame's noise, whitened. Both are at each node's nearest site."""
    data, body = system.problem.observation.measurements, system.state.body
    distances, nearest = KDTree(data.sites).query(body.mesh.points)

    def of_frame(number: int, frame: FrameSystem) -> tuple[Floats, Floats]:
        linear, correction = frame.linear, system.correction(number, frame, values)
        left = linear.noise_in(correction)[:, 0]
        whitened = linear.noise.whitened(left * linear.seen)[nearest] if not number else left[:0]
        left = np.where(linear.seen, left, np.nan).reshape(len(data.sites), -1)
        left = np.where((distances[:, None] < data.spacing) | np.isnan(left).all(axis=0), left[nearest], 0.0)
        return (linear.frame.displacement + correction.displacement[:, 0]).reshape(
            left.shape
        ) + left, whitened

    fields, whitened = zip(*system.frames.map(of_frame), strict=True)
    return {frame.index: field for frame, field in zip(system.state.frames, fields, strict=True)}, whitened[0]


def _predicted_forces(system: System, values: Floats) -> list[Floats]:
    """What each frame's load cells would read, at the strains that the displacements tell.

    The readings count only roughly here, for what those leave open, as in a steep law at an unseen corner.
    """
    steps = (values - system.centre) * ~system.where(lambda block: block.is_error)

    def of_frame(number: int, frame: FrameSystem) -> Floats:
        forces = np.zeros(len(frame.frame.measured.forces))
        moved = np.zeros(len(frame.readings))
        for block in (block for block in system.moving if block.is_proposed and block.name in frame.slices):
            effect = block.effect(frame.frame)
            assert effect is not None and effect.readings is not None
            moved += effect.readings @ steps[system.places[block.name]]
        rough = (max(_ROUGHLY, system.amplitudes["scatter"]) * np.abs(frame.readings).max()) ** 2
        covariance = frame.linear.force_covariance / system.state.weight + rough * np.eye(len(moved))
        misses = rough * np.linalg.solve(covariance, frame.innovation(steps))
        forces[frame.linear.grip_codes - 1] = frame.readings + moved - misses
        return forces

    return system.frames.map(of_frame)


def _residuals(system: System, shown: Materials, field: Floats) -> tuple[Floats, Floats]:
    """The forces on the free nodes in the strongest frame as measured: for one mean law, and for the shown
    ones."""
    problem, state, body, frame = system.problem, system.state, system.state.body, system.state.frames[0]
    grad_u = body.grad_u(np.where(np.isfinite(field).ravel(), field.ravel(), frame.displacement))
    crushed = body.kinematics.size_ratio(grad_u) < 0.5 * body.kinematics.size_ratio(frame.grad_u)
    frame = replace(frame, grad_u=np.where(crushed[:, None], frame.grad_u, grad_u))
    mean = np.average(shown.fractions, axis=0, weights=body.mesh.sizes) @ shown.coefficients
    one_law = Law(shown.atoms, mean).stress(problem.experiment.model, frame.grad_u)
    found = Context(problem, replace(state, materials=shown)).response.stress(frame).total
    free = problem.experiment.frames[frame.index].codes.ravel() == FREE
    before, after = ((body.forces(s[:, :, None])[:, 0] * free).reshape(field.shape) for s in (one_law, found))
    return before, after


def _seen_gradients(system: System, frame: FrameState) -> Floats:
    """F in each cell. An extreme strain beyond the data has no say in the laws, and so must not count as one
    that they were tested at. Such a cell gets that of the nearest other one of its material."""
    body, labels = system.state.body, system.state.materials.labels
    grad_u, centroids = body.cell_means(frame.grad_u).copy(), body.mesh.centroids
    for index, span in enumerate(system.context.spans):
        guessed = span.is_guess(grad_u, system.context.unmeasured)
        lost, kept = (np.flatnonzero((labels == index) & chosen) for chosen in (guessed, ~guessed))
        if len(lost) and len(kept):
            grad_u[lost] = grad_u[kept[KDTree(centroids[kept]).query(centroids[lost])[1]]]
    return body.kinematics.gradients(grad_u)


def _histories(
    system: System,
    shown: Materials,
    faulty: dict[int, Rig],
    sizes: dict[str, Floats],
    predicted: dict[int, Floats],
) -> list[tuple[History, Floats]]:
    """Each with its forces as the faults leave them, and with those of the laws."""
    found, state, laws = [], system.state, [shown.law(k) for k in range(shown.count)]
    for timeline in state.past.timelines if state.past else ():
        history, rig = timeline.history, faulty.get(timeline.history.test)
        parts = law_forces(state, timeline, laws, reference_gradient(rig))
        forces = np.einsum("imlb,ib->ml", parts, np.insert(shown.shares, 0, 1.0, axis=1))
        others = np.linalg.lstsq(history.forces[:, timeline.codes], history.forces)[0]
        fitted = (forces - history.mixes @ forces[history.kept]) @ others
        fitted += history.mixes @ [predicted[k] for k in timeline.frames]
        if rig:
            history = replace(
                history, forces=history.forces + on_codes(rig.readings(history.moments, sizes)[0])
            )
        found.append((history, fitted))
    return found


def _as_corrected(frame: Frame, rig: Rig | None, sizes: dict[str, Floats]) -> Frame:
    """With its forces and its time as the faults leave them."""
    if rig is None:
        return frame
    times = np.array([frame.time or 0.0])
    time = None if frame.time is None else float(frame.time + rig.table(times, sizes)[0, DELAY])
    return replace(frame, forces=frame.forces + on_both_ends(rig.readings(times, sizes)[0][0]), time=time)


def _noise(system: System) -> Noise:
    problem, levels = system.problem, [frame.variances for frame in system.state.frames]
    sigma = np.sqrt(problem.experiment.faces * np.mean([level.marginal_noise**2 for level in levels]))
    correlation = float(np.mean([level.neighbour_correlation for level in levels]))
    rho, spacing = effective_discrepancies(system.context), problem.observation.measurements.spacing
    return Noise(
        sigma=float(sigma),
        correlation_length=float(-spacing / np.log(correlation)) if correlation > 0.03 else 0.0,
        model_error=float(np.delete(rho, [INTERFACE, MARGIN]).max()),
        interface_error=float(rho[INTERFACE]),
        window=system.state.view.sd,
    )
