"""Where the fitted laws leave more of the displacements unexplained than noise would."""

from collections.abc import Iterator, Sequence

import numpy as np

from heteroeuclid_fem.estimator.checks.laws import LOCKED, bulk_ratios
from heteroeuclid_fem.estimator.checks.regions import place_of
from heteroeuclid_fem.estimator.estimate import Estimate
from heteroeuclid_fem.estimator.model.blocks.coherent_error import effective_discrepancies
from heteroeuclid_fem.estimator.model.evenness import ERROR_LEFT, SMOOTH_MISFIT, SMOOTHING
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.state import INTERFACE, LARGEST_DISCREPANCY, MARGIN
from heteroeuclid_fem.estimator.search.final import NEAR_ENOUGH, Fit
from heteroeuclid_fem.estimator.solver.variances import is_at_bound
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, note
from heteroeuclid_fem.support.arrays import Floats

_LINEAR = 0.02
"""A change of the laws, as a share of their stress, that the last linearisation still foresees well."""
_MISFIT, _BY_CHANCE = 0.004, 0.3
"""ρ, on data that have no discrepancy when all is well; and the share of the noise in a cell's gradient that
may pass for it."""
_ROUGH_MISFIT = 0.3
"""ρ, on images. A speckle's errors are rough, so it takes more of those to tell against the model."""
_HELD_BACK = 0.99 * LARGEST_DISCREPANCY
_LONG_CORRELATION = 0.04
"""The whiteness of a noise that is correlated over five cells."""
_BAD_PATCH, _SPOT, _STANDS_OUT = 0.15, 0.25, 8.0
"""Away from edges and interfaces: the least smoothed gap of a spot, or the least log of its stiffness; and
either as a multiple of its median."""
_FELT = 0.01
"""The least smoothed gap that a spot of another stiffness leaves."""


def misfit_findings(fit: Fit, found: Estimate, laws: Sequence[Candidate], is_lost: bool) -> Iterator[Finding]:
    """`laws` are those that are shown. `is_lost` says that ρ was at its bound while regions were sought."""
    problem, noise, frame = fit.system.problem, found.noise, fit.system.state.frames[0]
    if fit.left > NEAR_ENOUGH and max(law.gap for law in laws) > _LINEAR:
        yield doubt(
            "unsettled",
            "The fit did not settle: the laws were still changing when it ended. A material probably strains "
            "too little beside the noise, or stiffens very steeply.",
        )
    squares = _smooth_misfits(fit, found)
    smooth, spot = _beyond_noise(fit, squares), _spot(fit, found, squares)
    misfit = smooth > SMOOTH_MISFIT or _is_rough(fit, noise.model_error)
    if is_lost or is_at_bound(noise.model_error, frame):
        yield doubt(
            "no-law",
            "No law explains these displacements, even if their strains are changed by half. The result is "
            "the best that was found, and its intervals do not hold. The maps show where the misfit lies. "
            "Check the grips and the free edges in the picture that `heteroeuclid check` draws."
            + " Then try other frames, or `crop` to the part that was tracked well."
            * problem.experiment.imaged,
        )
    elif misfit and _may_lock(fit) and any(bulk_ratios(found) > LOCKED):
        yield doubt(
            "locking",
            "A material is nearly incompressible, and the misfit is above the noise. The fit's linear cells "
            "lock in such a material, which spoils its bulk modulus and may show false spots at the grips. "
            "If the residual map has a patch elsewhere, a region was missed too.",
        )
    elif spot:
        yield spot
    elif misfit:
        yield doubt(
            "misfit",
            "The laws do not fit as well as the noise allows: to balance the forces, the measured strains "
            f"must be changed by {max(noise.model_error, smooth):.1%}. Look at the residual map. A patch "
            "there is a region that was missed or an edge that is not free; a misfit everywhere is a law "
            "that the fit does not have.",
        )
    # Within an inclusion the strain is nearly even, so a wrong law shows only at its interface.
    # A window blurs a high contrast, and the intervals grow with that ρ for as long as it may grow.
    most = _HELD_BACK if problem.experiment.imaged else _ROUGH_MISFIT + noise.model_error
    if found.labels.any() and noise.interface_error > max(most, noise.model_error):
        cause = "the subsets blur it" if problem.experiment.imaged else "the cells cut through it"
        yield doubt(
            "interface-misfit",
            "The materials do not balance at their interface, unless the strains there change by "
            f"{noise.interface_error:.0%}{' or more' * is_at_bound(noise.interface_error, frame)}. One may "
            f"follow a law that the fit does not have, or the interface may be too fine, so that {cause}.",
        )
    elif found.labels.any() and noise.interface_error > _MISFIT:
        yield note(
            "interface-error",
            "Next to an interface, the strains differ from those of the laws by about "
            f"{100 * noise.interface_error:.2g}%. The intervals allow for that.",
        )
    is_smooth = frame.variances.whiteness < _LONG_CORRELATION
    if is_smooth and smooth > 2 * _MISFIT and not (misfit or problem.usual_discrepancy):
        yield doubt(
            "smooth-misfit",
            f"The misfit is too smooth for noise, and changes the strains by {smooth:.1%}. Look at the "
            "residual map for a region that was missed, or an edge that is not free.",
        )


def _is_rough(fit: Fit, model_error: float) -> bool:
    """Whether ρ is more than such data have. The noise is a larger share of a stiff material's strain."""
    context, frame = fit.system.context, fit.system.state.frames[0]
    if context.problem.usual_discrepancy:
        return model_error > max(_ROUGH_MISFIT, frame.strain_noise)
    rho = effective_discrepancies(context)[context.zones] * ~np.isin(context.zones, (INTERFACE, MARGIN))
    worst = context.zones == context.zones[rho.argmax()]
    return model_error > max(
        _MISFIT, _BY_CHANCE * frame.strain_noise * frame.mean_strain / frame.scale[worst].mean()
    )


def _may_lock(fit: Fit) -> bool:
    """A plate's cells have errors in their volumes for that, and images are judged by a far larger misfit."""
    experiment = fit.system.problem.experiment
    is_plate = experiment.model is Model.PLATE and fit.system.state.body.points_per_cell == 1
    return not (is_plate or experiment.imaged)


def _spot(fit: Fit, found: Estimate, squares: Floats) -> Finding | None:
    mesh, stiffness = found.experiment.mesh, found.relative_stiffness
    unsure = mesh.at_interface(found.labels) | fit.system.problem.specimen.margin
    for _ in range(1 + round(found.noise.window / mesh.spacing)):
        unsure = mesh.touching(unsure)
    if unsure.all() or stiffness is None:
        return None
    gaps, logs = np.sqrt(squares) * ~unsure, mesh.smoothed(np.log(stiffness)) * ~unsure
    medians = np.median(np.abs([gaps, logs])[:, ~unsure], axis=1)
    # The map was made with rough laws. It counts only where the final ones leave a misfit too.
    logs *= mesh.touching(gaps > _FELT)
    # Errors of the strain pass for as large a change of the stiffness.
    leasts = _BAD_PATCH, max(_SPOT, 2 * found.noise.model_error)
    for sizes, least, usual in zip((gaps, np.abs(logs)), leasts, medians, strict=True):
        if sizes.max() > max(least, _STANDS_OUT * usual):
            factor = np.exp(logs[sizes.argmax()])
            what = (
                "the displacements fit no law"
                if sizes is gaps
                else f"the stiffness is {factor:.2f} times its material's"
            )
            causes = "an inclusion, or an error in the displacements there."
            if found.experiment.imaged:
                causes = "an inclusion, a flaw, or bad points, as under glare. Look at the images there."
            return doubt(
                "spot",
                f"Near {place_of(found, sizes == sizes.max())} {what}, over a region too small to identify. "
                f"It may be {causes}",
            )
    return None


def _smooth_misfits(fit: Fit, found: Estimate) -> Floats:
    """For each cell, as a squared share of the strain: whether the noise took it or the discrepancy."""
    body, frame, margin = (
        fit.system.state.body,
        fit.system.state.frames[0],
        fit.system.problem.specimen.margin,
    )
    measured = found.experiment.frames[frame.index].displacement.ravel()
    gap = body.grad_u(np.where(np.isfinite(measured), measured, frame.displacement)) - frame.grad_u
    smooth = body.mesh.smoothed(body.cell_means(gap), SMOOTHING)[:, :4]
    return np.sum(smooth**2, axis=1) * (~margin | margin.all()) / frame.mean_strain**2


def _beyond_noise(fit: Fit, squares: Floats) -> float:
    by_noise = (ERROR_LEFT * fit.system.state.frames[0].strain_noise) ** 2
    mean = float(squares.sum()) / max(int(np.count_nonzero(squares)), 1)
    return float(np.sqrt(max(mean - by_noise, 0.0)))
