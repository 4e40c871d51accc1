"""Reasons not to trust an estimate, each with its likely cause and what would help."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.arrays import Bools, Ints
from heteroeuclid_fem.auto.extrapolation import unreached_paths
from heteroeuclid_fem.auto.final_fit import FINAL, Fit
from heteroeuclid_fem.auto.merging import FEWEST_CELLS
from heteroeuclid_fem.auto.system import FORCE
from heteroeuclid_fem.estimate import Estimate, largest_first
from heteroeuclid_fem.specimen.experiment import Model


def warnings(found: Estimate, fit: Fit, lacking: Bools, interfaces_wander: bool) -> tuple[str, ...]:
    ids = _reported_ids(found)
    messages = [*_misfits(found, fit), *_unexplained_spots(found), *_faint_contrasts(found, fit)]
    for index in np.argsort(ids):
        name = f"Material {ids[index]}"
        if lacking[index]:
            messages.append(
                f"{name} follows a law that the chosen features cannot express: laws outside them fit "
                "clearly better. The nearest law is given, and its intervals leave out that gap. "
                f"{_wider_library(found)}"
            )
        messages += _weak_points(found, fit, index, name)
        if paths := unreached_paths(found, index, approximate=bool(lacking[index])):
            messages.append(
                f"{name}'s law is uncertain on these paths, which the data do not reach: {', '.join(paths)}. "
                "Use it within the strains seen, or add a test that loads it that way."
            )
    if interfaces_wander and not found.experiment.imaged:
        messages.append(
            "The interfaces could not be placed exactly, and the intervals leave that out. The materials "
            "differ too little beside the noise; a larger load, or one with more shear, would help."
        )
    return tuple(messages)


def notes(found: Estimate) -> tuple[str, ...]:
    experiment, said = found.experiment, []
    if experiment.model is Model.PLATE and experiment.faces == 1:
        said.append(
            "The change of thickness was not measured on both faces, so the bulk modulus rests mostly on "
            "the in-plane strains."
        )
    if found.noise.interface_error > 0.01:
        said.append(
            f"Cells at an interface fit only to {found.noise.interface_error:.0%} of their strain, as when "
            "the mesh does not follow it. The intervals are widened for that, but may still be too narrow."
        )
    return tuple(said)


def _wider_library(found: Estimate) -> str:
    if "C30" not in found.library.names:
        return "Try --library full, or --fibre-angle if it has fibres."
    return "It may need a negative coefficient, fibres or a term of your own."


def _reported_ids(found: Estimate) -> Ints:
    return np.argsort(largest_first(found.labels, found.experiment.volumes))


def _misfits(found: Estimate, fit: Fit) -> Iterator[str]:
    experiment, noise, system = found.experiment, found.noise, fit.round.system
    if not fit.converged:
        yield (
            "The fit did not settle. The strains may be too small beside the noise, or the model wrong; "
            "frames with more load would help."
        )
    if found.grading is not None:
        low, high = np.quantile(found.grading, [0.01, 0.99])
        yield (
            f"The specimen is graded: its stiffness varies smoothly by a factor of {high / low:.2f}. "
            "The laws are its mean; use the stiffness map for the value at each place."
        )
    if noise.model_error > (0.08 if experiment.imaged else 0.004):
        yield (
            f"The misfit is above the noise: equilibrium needs the strains changed by "
            f"{noise.model_error:.1%}. Likely causes are a law outside the library, fibres, rate effects, "
            "wrinkling, a region that was missed, or errors of the camera. Look at the residual map, and try "
            "--library full or --fibre-angle."
        )
    scatter = (
        float(np.max(system.prior_sd[system.kinds == FORCE] / system.scales[system.kinds == FORCE]))
        * FINAL.largest_force_error
        * system.temperature**0.5
    )
    if scatter > 0.03:
        yield (
            f"The forces disagree with the fitted laws by about {scatter:.0%}. Check that each force "
            "belongs to its frame and that the load cell was zeroed; the material may also relax or soften."
        )
    if noise.correlation_length > 0.1 * np.ptp(experiment.mesh.points, axis=0).max():
        yield (
            f"The misfit is smooth over {noise.correlation_length:.3g} mm, too far for noise. Check for lens "
            "distortion or movement out of the plane, and try --library full."
        )


def _faint_contrasts(found: Estimate, fit: Fit) -> Iterator[str]:
    """A smooth error of the camera can pass for a step in stiffness many times its own size."""
    if not found.experiment.imaged or fit.materials.count == 1:
        return
    stiffness = np.log(fit.round.stiffness)
    order = np.argsort(stiffness)
    steps = np.diff(stiffness[order])
    if steps.min() < min(30 * found.noise.model_error, 0.4):
        first, second = sorted(_reported_ids(found)[order[steps.argmin() :][:2]])
        yield (
            f"Materials {first} and {second} differ in stiffness by only {np.expm1(steps.min()):.0%}, which "
            "errors of the camera could mimic. They may be one material; check the calibration, or add a "
            "test in another direction."
        )


def _unexplained_spots(found: Estimate) -> Iterator[str]:
    mesh = found.experiment.mesh
    if found.relative_stiffness is None or found.experiment.imaged:
        return
    log_ratio = mesh.incidence @ mesh.node_mean(np.log(found.relative_stiffness)) / mesh.cells.shape[1]
    log_ratio[mesh.touching(mesh.at_interface(found.labels))] = 0
    worst = int(np.abs(log_ratio).argmax())
    if abs(log_ratio[worst]) > 0.25:
        x, y, _ = found.experiment.placement.apply(mesh.centroids[[worst]])[0]
        yield (
            f"Near ({x:.4g}, {y:.4g}) the stiffness is {np.exp(log_ratio[worst]):.2f} times its "
            "material's, over a region too small to identify. It may be an inclusion or a flaw; finer data "
            "there would help."
        )


def _weak_points(found: Estimate, fit: Fit, index: int, name: str) -> Iterator[str]:
    names, library = np.array(found.library.names), fit.materials.library
    draws = found.samples[:, :, index].reshape(-1, len(names))
    scales = fit.round.term_scales[index, [library.names.index(name) for name in names]]
    shear = np.array([term.kind != "volumetric" for term in found.library.terms])
    shares = draws / scales
    for kind in (shear, ~shear):
        shares[:, kind] /= shares[:, kind].sum(axis=1).mean() + 1e-300
    cells = int((found.labels == index).sum())
    spread = shares[:, shear].sum(axis=1).std()
    if cells < FEWEST_CELLS:
        yield (
            f"{name} ({cells} cells) is too small to identify, and its intervals may be too narrow. "
            "Finer data would help."
        )
        return
    if spread > 0.2:
        yield (
            f"{name}'s stiffness is uncertain by {spread:.0%} or more: its strain is too small beside the "
            "errors in the data. A larger load or cleaner data would help."
        )
        return
    for kind in (shear, ~shear):
        if (unclear := kind & (shares.std(axis=0) > 0.1)).sum() > 1:
            yield (
                f"{name}: this loading cannot tell the terms {', '.join(names[unclear])} apart, so only "
                "their joint effect is known. More steps, larger strains or a test in another direction "
                "would help."
            )
    if shares[:, ~shear].sum(axis=1).std() > 0.2:
        yield (
            f"{name} changes its volume too little for these data, so its bulk modulus is little more than a "
            "lower bound. That matters only where the material is confined; measuring both faces would help."
        )
