"""Collect what a finished fit shows into an estimate."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heteroeuclid_fem.estimation.columns import FrameColumns
from heteroeuclid_fem.estimation.convergence import Fit
from heteroeuclid_fem.estimation.discrepancy import INTERFACE, MARGIN
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.estimate import Estimate, Noise
from heteroeuclid_fem.estimation.linearisation import Linearisation
from heteroeuclid_fem.estimation.materials import Materials
from heteroeuclid_fem.estimation.mishaps.model import OFFSET, REFERENCE, on_log_clock
from heteroeuclid_fem.estimation.observation.load_cells import as_read, on_both_ends
from heteroeuclid_fem.estimation.posterior import Posterior
from heteroeuclid_fem.estimation.problem import InverseProblem
from heteroeuclid_fem.estimation.relaxation.history_forces import corrections, law_forces, references
from heteroeuclid_fem.estimation.relaxation.response import MaterialResponse
from heteroeuclid_fem.estimation.segmentation.pieces import core_levels
from heteroeuclid_fem.estimation.state import FrameState, State
from heteroeuclid_fem.experiment.experiment import FREE, Frame
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.fem.fronts import continued
from heteroeuclid_fem.fem.responses import stresses
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats, Ints


def gather(problem: InverseProblem, fit: Fit, posterior: Posterior, residual_map: Floats) -> Estimate:
    """The forces and the residuals are those of the laws that are shown, with the mishaps as fitted."""
    state, iteration, equilibrium, laws = fit.state, fit.iteration, problem.equilibrium, posterior.laws
    draws, body = posterior.draws, state.body
    materials = state.materials.with_laws(laws, np.ones(len(laws.library.names), dtype=bool))
    values, best = (
        iteration.equations.completed(
            np.concatenate([span.of_law(own[k]) for k, span in enumerate(iteration.spans)])
        )
        for own in (state.materials.laws, laws)
    )
    distances, nearest = KDTree(problem.observation.measurements.sites).query(
        iteration.state.body.mesh.points
    )

    def noise_of(number: int, columns: FrameColumns) -> tuple[Floats, Floats]:
        linear = columns.linear
        left = linear.noise_in(iteration.correction(number, columns, values))[:, 0]
        whitened = linear.noise.whitened(left * linear.seen)[nearest] if not number else left[:0]
        return _on_nodes(problem, np.where(linear.seen, left, np.nan), distances, nearest), whitened

    noises, whitened = zip(*iteration.columns.map(noise_of), strict=True)
    fields = [
        frame.displacement.reshape(own.shape) + own for frame, own in zip(state.frames, noises, strict=True)
    ]
    measured = {frame.index: field for frame, field in zip(state.frames, fields, strict=True)}
    for test in {own.test for own in state.account.mishaps if own.cause in ("preload", "slack")}:
        model, points = problem.mishaps[test], body.mesh.points
        measured |= {k: model.from_unloaded(k, points, measured, state.mishaps[test]) for k in model.frames}
    fields = list(measured.values())
    order = np.argsort([frame.index for frame in state.frames])

    grad_u, fitted = (
        body.grad_u(
            np.where(np.isfinite(fields[0]).ravel(), fields[0].ravel(), state.frames[0].displacement)
        ),
        state.frames[0].grad_u,
    )
    crushed = body.kinematics.size_ratio(grad_u) < 0.5 * body.kinematics.size_ratio(fitted)
    grad_u = np.where(crushed[:, None], fitted, grad_u)
    response = MaterialResponse(problem, replace(state, materials=materials))
    own_laws = materials.cell_coefficients[body.point_cells, None] @ response.stresses(
        replace(state.frames[0], grad_u=grad_u)
    )
    shares = np.bincount(materials.labels, problem.experiment.volumes) / problem.experiment.volumes.sum()
    one_law = np.tensordot(shares, stresses(laws, grad_u, problem.experiment.model), 1)
    free = problem.experiment.frames[state.frames[0].index].codes.ravel() == FREE
    before, after = (
        (body.forces(stress[:, :, None])[:, 0] * free).reshape(fields[0].shape)
        for stress in (one_law, own_laws[:, 0])
    )

    predicted = _predicted_forces(problem, fit, materials, response, values, best)
    mishaps = best[iteration.equations.kinds == Unknown.MISHAP].reshape(state.mishaps.shape)
    frames = (
        _as_corrected(problem, fit, mishaps, replace(frame, displacement=fields[k]), state.frames[k].index)
        for frame, k in zip(problem.experiment.frames, order, strict=True)
    )
    medians = core_levels(body.mesh, materials.labels, residual_map)
    histories = _histories(problem, replace(state, mishaps=mishaps), laws, [predicted[k] for k in order])
    return Estimate(
        experiment=replace(
            problem.experiment,
            mesh=body.mesh,
            frames=tuple(frames),
            histories=tuple(own for own, _ in histories),
            offsets=_offsets(problem, fit, mishaps),
        ),
        predicted_histories=tuple(own for _, own in histories),
        library=laws.library,
        labels=materials.labels,
        samples=draws.shown.coefficients,
        parameters=draws.shown.parameters,
        ensemble=draws.ensemble,
        noise=_noise(problem, fit),
        gradients=np.array([_seen_gradients(problem, fit, state.frames[k]) for k in order]),
        predicted_forces=tuple(predicted[k] for k in order),
        residual_before=before,
        residual_after=after,
        whitened_residual=whitened[0],
        relative_stiffness=np.exp(residual_map - medians[materials.labels]),
        camera=state.camera if problem.observation.camera else None,
        grading=np.exp(equilibrium.log_grading(materials)) if materials.grading.any() else None,
    )


def _seen_gradients(problem: InverseProblem, fit: Fit, frame: FrameState) -> Floats:
    """F in each cell. An extreme strain beyond the data has no say in the laws, and so must not count as one
    that they were tested at. Such a cell gets that of the nearest other one of its material."""
    body, labels = fit.state.body, fit.state.materials.labels
    grad_u, centroids = body.cell_means(frame.grad_u).copy(), body.mesh.centroids
    for index, span in enumerate(fit.iteration.spans):
        guessed = span.is_guess(grad_u, problem.discrepancy.margin)
        lost, kept = (np.flatnonzero((labels == index) & own) for own in (guessed, ~guessed))
        if len(lost) and len(kept):
            grad_u[lost] = grad_u[kept[KDTree(centroids[kept]).query(centroids[lost])[1]]]
    return body.kinematics.gradients(grad_u)


def _histories(
    problem: InverseProblem, state: State, laws: LawTable, predicted: list[Floats]
) -> list[tuple[History, Floats]]:
    """Each with its forces as the mishaps leave them, and with those of the laws."""
    found = []
    for timeline in state.past.timelines if state.past else ():
        history, parts = (
            timeline.history,
            law_forces(state, timeline, laws, references(problem, state, timeline)),
        )
        shares = laws.shares if laws.library.times else np.zeros((len(parts), parts.shape[3] - 1))
        forces = np.einsum("imlb,ib->ml", parts, np.insert(shares, 0, 1.0, axis=1))
        others = np.linalg.lstsq(history.forces[:, timeline.codes], history.forces)[0]
        fitted = (forces - history.mixes @ forces[history.kept]) @ others
        fitted += history.mixes @ [predicted[k] for k in timeline.frames]
        if any(mishap.test == history.test for mishap in state.account.mishaps):
            history = replace(history, forces=history.forces + corrections(problem, state, timeline)[0])
        found.append((history, fitted))
    return found


def _as_corrected(problem: InverseProblem, fit: Fit, mishaps: Floats, frame: Frame, index: int) -> Frame:
    """With its forces and its time as the mishaps leave them."""
    if not any(mishap.test == frame.test for mishap in fit.state.account.mishaps):
        return frame
    values = mishaps[frame.test]
    change = problem.mishaps[frame.test].readings(index, values).change
    time = None if frame.time is None else on_log_clock(frame.time, values)
    return replace(frame, forces=frame.forces + on_both_ends(change), time=time)


def _offsets(problem: InverseProblem, fit: Fit, mishaps: Floats) -> tuple[Floats, ...]:
    """The part of `_as_corrected` that no load cell read. A lag only picks another of its readings."""
    faulty = {mishap.test for mishap in fit.state.account.mishaps}
    return tuple(
        on_both_ends(values[OFFSET:][: model.forces.shape[1]]) * (model.test in faulty)
        for model, values in zip(problem.mishaps, mishaps, strict=True)
        if faulty
    )


def _predicted_forces(
    problem: InverseProblem,
    fit: Fit,
    materials: Materials,
    response: MaterialResponse,
    last: Floats,
    values: Floats,
) -> list[Floats]:
    """What each frame's load cells would read for these laws, whose unknowns have these `values`.

    The strains balance the `last` values. Any other law leaves forces on the inner nodes too,
    so the sum on a grip alone would hang on a few cells at its corners. Virtual work does not.
    """
    body, iteration, equations = fit.state.body, fit.iteration, fit.iteration.equations
    laws = materials.cell_coefficients[body.point_cells, None]
    virtual: dict[bytes, Floats] = {}

    def predicted(number: int, columns: FrameColumns) -> Floats:
        frame, unknowns, linear = fit.state.frames[number], iteration.normal.unknowns[number], columns.linear
        step = linear.respond(columns.columns.column(np.append(0.0, (values - last)[unknowns]))).displacement
        stress = (laws @ response.stresses(frame)).mT
        # Another bulk modulus goes with another magnification, and so with other strains.
        stress += linear.tangent @ body.grad_u_columns(step)
        if problem.mishaps:
            change = (values - last)[unknowns][equations.kinds[unknowns] == Unknown.MISHAP]
            stress += linear.tangent @ (columns.reference_modes @ change[REFERENCE])[:, :, None]
        measured = problem.experiment.frames[frame.index]
        if (held := measured.codes.tobytes()) not in virtual:
            virtual[held] = _virtual_fields(linear)
        on_grips: Floats = virtual[held].T @ body.forces(stress)[:, 0]
        if problem.observation.one_load_cell:
            _, ends = np.split(values[unknowns][equations.kinds[unknowns] == Unknown.GRIP], 2)
            on_grips = as_read(measured.codes, on_grips, ends)
        forces = np.zeros(len(measured.forces))
        forces[linear.grip_codes - 1] = on_grips
        return forces

    return iteration.columns.map(predicted)


def _virtual_fields(linear: Linearisation) -> Floats:
    """For each grip: 1 on it, 0 on all else that is held, and harmonic between."""
    body, free = linear.body, ~linear.dirichlet
    laplacian = sparse.csgraph.laplacian(body.mesh.node_graph) + 1e-9 * sparse.eye_array(
        len(body.mesh.points)
    )
    places = body.mesh.points.repeat(body.components, axis=0)
    return continued(
        sparse.kron(laplacian, sparse.eye_array(body.components), "csr"), places, free, linear.grips
    )


def _on_nodes(problem: InverseProblem, left: Floats, distances: Floats, nearest: Ints) -> Floats:
    """The noise at each node's nearest site. The fit plus that is the data without the camera's errors."""
    data = problem.observation.measurements
    left = left.reshape(len(data.sites), -1)
    return np.where((distances[:, None] < data.spacing) | np.isnan(left).all(axis=0), left[nearest], 0.0)


def _noise(problem: InverseProblem, fit: Fit) -> Noise:
    levels = [frame.variances for frame in fit.state.frames]
    sigma = np.sqrt(problem.experiment.faces * np.mean([level.marginal_noise**2 for level in levels]))
    correlation = float(np.mean([level.neighbour_correlation for level in levels]))
    cells = np.bincount(fit.iteration.zones, minlength=len(levels[0].discrepancy))
    # A level too low to have changed the fit is only the floor that keeps it learnable.
    rho = levels[0].discrepancy * (levels[0].redundancy * cells > 3)
    spacing = problem.observation.measurements.spacing
    return Noise(
        sigma=float(sigma),
        correlation_length=float(-spacing / np.log(correlation)) if correlation > 0.03 else 0.0,
        model_error=float(np.delete(rho, [INTERFACE, MARGIN]).max()),
        interface_error=float(rho[INTERFACE]),
        window=fit.state.view.sd,
    )
