"""What a fit leaves in doubt, and what its test could not reach. Each finding names its likely cause."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.checks.laws import LOCKED, bulk_ratios
from heteroeuclid_fem.estimator.estimate import Estimate, largest_first
from heteroeuclid_fem.estimator.model.blocks.coherent_error import interface_biases
from heteroeuclid_fem.estimator.model.observation.camera import MAGNIFICATION
from heteroeuclid_fem.estimator.model.observation.load_cells import grip_modes
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, limit, note
from heteroeuclid_fem.support.arrays import Ints

_FORCE_MISFIT = 0.03
"""As a share of the grip's largest force, beyond what the discrepancy accounts for."""
_ROUGH = 0.05
_SPOT = 0.25
"""In the log of the stiffness, beyond what the discrepancy accounts for."""
_MAGNIFICATION = 0.12
"""As a share of the strain."""
_NOTABLE, _COMPRESSIBLE = 0.05, 0.3
"""Shares of the narrowing. The real tests of printed rubber lack up to a quarter of it."""
_INTERFACE_BIAS = 0.03
"""The share of its stiffness by which its interface may bias a material that is not too narrow."""
_INTERFACE_MISFIT = 0.3
"""ρ at an interface. An inclusion with fibres that the fit lacks gives 0.45."""
_SMOOTH_MISFIT = 0.1
"""Between the measured gradient and that of the laws, both smoothed over a few cells, as a share."""


def fit_findings(fit: Fit, found: Estimate) -> tuple[Finding, ...]:
    problem, ids = fit.system.problem, np.argsort(largest_first(found.labels, found.experiment.volumes))
    said = [
        *_misfits(problem, fit, found),
        *missed_forces(found),
        *_unequal_clamps(fit, found),
        *_spots(problem, fit, found),
        *_camera(problem, found),
    ]
    biases = interface_biases(fit.system.context)
    for index in np.argsort(ids):
        name = f"Material {ids[index]}"
        if biases[index] > _INTERFACE_BIAS:
            text = (
                f"{name} is so narrow that much of it lies at its interface, where the model fits poorly. "
                "Finer data, with less smoothing, would help."
            )
            said.append(doubt("narrow-material", text))
    return (*said, *_assumptions(problem, found))


def _misfits(problem: Problem, fit: Fit, found: Estimate) -> Iterator[Finding]:
    noise = found.noise
    if fit.left > 30:
        yield doubt("unsettled", "The fit did not settle: the laws still changed in its last iteration.")
    if found.grading is not None:
        low, high = np.quantile(found.grading, [0.01, 0.99])
        if high < 100 * low:
            yield doubt(
                "graded",
                f"The specimen is graded: its stiffness varies smoothly by a factor of {high / low:.2f}. "
                "The laws are its mean; use the stiffness map for the value at each place.",
            )
        else:
            yield doubt(
                "misfit",
                "Equilibrium holds only if a part of the specimen has next to no stiffness. Check the grips "
                "and the free edges in the picture that `heteroeuclid check` draws.",
            )
    smooth = _smooth_misfit(problem, fit, found)
    # A speckle's errors are rough, so on images only a smooth misfit tells against the model.
    misfit = smooth > _SMOOTH_MISFIT or noise.model_error > (0.3 if problem.usual_discrepancy else 0.004)
    if misfit and any(bulk_ratios(found) > LOCKED):
        yield doubt(
            "locking",
            "A material is nearly incompressible, and the misfit is above the noise. The fit's linear cells "
            "lock in such a material, which spoils its bulk modulus and may show false spots at the grips. "
            "If the residual map has a patch elsewhere, a region was missed too.",
        )
    elif misfit:
        capped = noise.model_error > 0.49
        size = "at least " * capped + f"{max(noise.model_error, smooth):.1%}"
        yield doubt(
            "misfit",
            f"The misfit is above the noise: equilibrium needs the strains changed by {size}. Look at the "
            "residual map. A patch there is a region that was missed or an edge that is not free; a misfit "
            "everywhere is a law that the fit does not have.",
        )
    if noise.interface_error > _INTERFACE_MISFIT + noise.model_error:
        # Within an inclusion the strain is nearly even, so a wrong law shows only here.
        yield doubt(
            "interface-misfit",
            "The materials do not balance at their interface, unless the strains there change by "
            f"{noise.interface_error:.0%}. One may follow a law that the fit does not have; "
            "or the cells cut through the interface, and are too coarse for that.",
        )
    if (
        noise.correlation_length > 0.1 * np.ptp(found.experiment.mesh.points, axis=0).max()
        and not problem.observation.repeating
    ):
        yield doubt(
            "smooth-misfit",
            f"The misfit is smooth over {noise.correlation_length:.3g} mm, too far for noise. Look at the "
            "residual map for a region that was missed, or an edge that is not free.",
        )


def _smooth_misfit(problem: Problem, fit: Fit, found: Estimate) -> float:
    """Whether the noise took it or the discrepancy. White noise, at its learnt level, is taken off."""
    body, frame = fit.system.state.body, fit.system.state.frames[0]
    measured = found.experiment.frames[frame.index].displacement.ravel()
    gap = body.cell_means(
        body.grad_u(np.where(np.isfinite(measured), measured, frame.displacement)) - frame.grad_u
    )
    for _ in range(8):
        gap = body.mesh.incidence @ body.mesh.node_mean(gap) / body.mesh.cells.shape[1]
    inside = ~problem.specimen.margin | problem.specimen.margin.all()
    size = float(np.mean(np.sum(gap[inside, :4] ** 2, axis=1))) / frame.mean_strain**2
    return float(np.sqrt(max(size - (0.3 * frame.strain_noise) ** 2, 0)))


def missed_forces(found: Estimate) -> Iterator[Finding]:
    """By the same differences as the report's plot of forces."""
    pairs = list(zip(found.experiment.frames, found.predicted_forces, strict=True))
    measured, fitted = np.zeros((2, len(pairs), max(len(forces) for _, forces in pairs)))
    for row, (frame, forces) in enumerate(pairs):
        codes = np.unique(frame.codes[frame.codes > 0]) - 1
        measured[row, codes], fitted[row, codes] = frame.forces[codes], forces[codes]
    largest = np.abs(measured).max(axis=0)
    misses = np.abs(fitted - measured) / np.where(largest > 0.02 * largest.max(), largest, np.inf)
    if misses.max() > _FORCE_MISFIT:
        row, code = divmod(int(misses.argmax()), misses.shape[1])
        yield doubt(
            "forces",
            f"The forces disagree with the fitted laws, by up to {misses.max():.0%} (force {code + 1} in "
            f"step {pairs[row][0].name}). The intervals take that as scatter. Check that each force belongs "
            "to its frame, that the load cell was zeroed, and that the points span all that carries it.",
        )


def _unequal_clamps(fit: Fit, found: Estimate) -> Iterator[Finding]:
    """The load cell is at one end or the other, and a normal interval for that centres on neither."""
    if not fit.system.problem.observation.one_load_cell:
        return
    frame = fit.system.frames.map(lambda _, frame: (frame.frame.measured.codes, frame.readings, frame.frame.grip_forces))[0]
    shares = (np.abs(grip_modes(*frame)[1]) / (np.abs(frame[1])[:, None] + 1e-300)).max(axis=0) + 1e-9
    if len(shares) > 1 and (spread := np.sum(shares**-2.0) ** -0.5) > _FORCE_MISFIT:
        yield doubt(
            "unequal-clamps",
            "Opposite clamps carry different forces, and it is not known which of them were read. All "
            f"moduli may be off by {spread:.0%} or more, though their ratios hold. A test along one axis "
            "would settle that.",
        )


def _camera(problem: Problem, found: Estimate) -> Iterator[Finding]:
    text = f"The specimen narrows {abs(found.lacking_contraction):.0%} "
    text += f"{'less' if found.lacking_contraction > 0 else 'more'} than an incompressible one would. "
    if found.lacking_contraction > _COMPRESSIBLE:
        yield doubt("compressible", text + "Give compressible = true, unless it moved towards the camera.")
    elif found.lacking_contraction < -_NOTABLE:
        yield doubt("wrinkles", text + "It may wrinkle or curl out of its plane, which one camera cannot see.")
    elif found.lacking_contraction > _NOTABLE:
        yield limit("contraction", text + "The laws follow its stretch along the load, and the intervals allow for that.")
    for test, modes in enumerate(() if found.camera is None else found.camera):
        size = modes[MAGNIFICATION : MAGNIFICATION + 2].sum()
        if abs(size) > _MAGNIFICATION * problem.largest_strain(test):
            yield doubt(
                "magnification",
                f"The specimen's image grows by {size:+.1%} more than its laws allow. It moved along the "
                "camera's axis, or it changes its volume: try compressible = true.",
            )


def _spots(problem: Problem, fit: Fit, found: Estimate) -> Iterator[Finding]:
    mesh, state = found.experiment.mesh, fit.system.state
    if state.rough is not None and found.noise.interface_error > _ROUGH + 2 * state.frames[0].discrepancy:
        x, y, _ = found.experiment.placement.apply(mesh.centroids[state.rough]).mean(axis=0)
        yield doubt(
            "spot",
            f"Around ({x:.4g}, {y:.4g}) the displacements fit no law. The points there may be bad, as under "
            "glare; or the specimen has a flaw. They count for little in the fit.",
        )
    assert found.relative_stiffness is not None
    log_ratio = mesh.incidence @ mesh.node_mean(np.log(found.relative_stiffness)) / mesh.cells.shape[1]
    unsure = mesh.at_interface(found.labels) | problem.specimen.margin
    for _ in range(1 + round(found.noise.window / mesh.spacing)):
        unsure = mesh.touching(unsure)
    log_ratio[unsure] = 0
    worst = int(np.abs(log_ratio).argmax())
    if abs(log_ratio[worst]) > _SPOT + 5 * np.median(np.abs(log_ratio[~unsure]) if not unsure.all() else 0):
        x, y, _ = found.experiment.placement.apply(mesh.centroids[[worst]])[0]
        yield doubt(
            "spot",
            f"Near ({x:.4g}, {y:.4g}) the stiffness is {np.exp(log_ratio[worst]):.2f} times its material's, "
            "over a region too small to identify. It may be an inclusion, a flaw, or bad points, as under glare; finer data would help.",
        )


def _assumptions(problem: Problem, found: Estimate) -> Iterator[Finding]:
    experiment, noise = found.experiment, found.noise
    if experiment.model is Model.PLATE and experiment.faces == 1:
        yield limit(
            "one-face",
            "The change of thickness was not measured on both faces, so the bulk modulus rests mostly on the "
            "in-plane strains, and on the camera's magnification.",
        )
    if experiment.section_error:
        yield limit(
            "section",
            "The stress beyond the cut sides is taken as that within the points, and the intervals allow "
            f"{experiment.section_error:.1%} for it.",
        )
    if problem.observation.windowed:
        yield note(
            "window", f"Each point is taken as a mean over a window with an sd of {noise.window:.2g} mm."
        )
    if noise.interface_error > 0.01:
        yield note(
            "interface-error",
            f"Cells at an interface fit only to {noise.interface_error:.0%} of their strain. The intervals "
            "are widened for that.",
        )
