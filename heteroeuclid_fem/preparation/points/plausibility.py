"""Compare the forces with the mean deformation, which shows most mistakes in describing a test."""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.experiment.cloud import largest_frame, mean_gradient
from heteroeuclid_fem.experiment.findings import Finding, doubt
from heteroeuclid_fem.preparation.points.grips import Pull
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SURE_STRAIN = 0.02
"""Less than this could come from motion towards a single camera."""
_SMALL_STRAIN = 0.1
_FLIPPED = "If a displacement column counts against its axis, name it in 'negate'"


def axis_stretches(points: Floats, displacement: Floats) -> Floats:
    """The mean stretch along each axis, whatever the rigid motion."""
    return np.linalg.norm(mean_gradient(points, displacement), axis=0)


def loading_cautions(
    points: Floats, displacement: Floats, names: Sequence[str], pulls: dict[str, Pull], source: str
) -> list[Finding]:
    """Refuse forces that cannot have caused the frames, and doubt those that are unlikely to have."""
    gradients = np.array([mean_gradient(points, own[:, : points.shape[1]]) for own in displacement])
    strains = np.linalg.norm(gradients, axis=1) - 1
    if sheared := {name: pull for name, pull in pulls.items() if pull.direction != pull.axis}:
        return _shear_cautions(names, gradients, sheared, source)
    peak = int(np.abs([pull.forces for pull in pulls.values()]).sum(axis=0).argmax())
    largest = np.abs(strains[peak]).max()
    if largest < 1e-9:
        raise InputError(f"{source}: the frames hold no deformation, although they have forces")
    if fault := _wrong_sign(pulls, peak, strains[peak], np.ptp(points, axis=0)):
        if largest > _SURE_STRAIN:
            raise InputError(f"{source}: {fault}")
        return [doubt("force-sign", f"It seems that {fault}.")]
    if len(pulls) > 1 or np.abs(strains).max() < _SURE_STRAIN:
        return []
    ((axis, pull),) = pulls.items()
    texts = {
        "missing-load": _swelling(axis, pull, strains[peak]),
        "force-order": _out_of_step(names, pull.forces, strains[:, pull.axis]),
    }
    return [doubt(code, f"{text}.") for code, text in texts.items() if text]


def mixed_units(points: Floats, displacement: Floats, mm_per_pixel: float) -> list[Finding]:
    """Displacements in mm that are read as pixels give a tiny strain, with the narrowing of a large one."""
    gradient = mean_gradient(points, largest_frame(displacement)[:, : points.shape[1]])
    steps = np.diag(gradient)[:2] - 1
    if np.abs(steps).max() > 2 * mm_per_pixel or mm_per_pixel > 0.3 or (steps / mm_per_pixel).min() < -0.9:
        return []
    along, across = steps[np.argsort(-np.abs(steps))]
    as_read, as_mm = (
        abs(np.log1p(across / scale) / np.log1p(along / scale) + 0.5) for scale in (1.0, mm_per_pixel)
    )
    if abs(along) > _SMALL_STRAIN or as_mm > 0.6 * as_read or as_read < 0.02:
        return []
    text = (
        "The units seem mixed: positions in pixels, and displacements in mm. As pixels they give a strain "
        f"of only {along:.1%}, with the narrowing that rubber has at {along / mm_per_pixel:.0%}. If so, give "
        'displacement_unit = "mm"; if not, "pixel".'
    )
    return [doubt("mixed-units", text)]


def _shear_cautions(
    names: Sequence[str], gradients: Floats, pulls: dict[str, Pull], source: str
) -> list[Finding]:
    name, pull = next(iter(pulls.items()))
    shears = np.sum(gradients[:, :, pull.axis] * gradients[:, :, pull.direction], axis=1)
    peak = int(np.abs(pull.forces).argmax())
    if abs(shears[peak]) < 1e-9:
        raise InputError(f"{source}: the frames hold no shear, although they have forces along {name}")
    if pull.forces[peak] * shears[peak] < 0:
        raise InputError(
            f"{source}: the force along {name} has the wrong sign: it is {pull.forces[peak]:.4g} N at a "
            f"shear of {shears[peak]:+.3g}. It is positive where it pulls the high end towards +{name}"
        )
    text = _out_of_step(names, pull.forces, shears)
    return [doubt("force-order", f"{text}.")] if text else []


def _wrong_sign(pulls: dict[str, Pull], frame: int, strains: Floats, sizes: Floats) -> str | None:
    """Tension across a load can shorten the specimen along it, but all loads together do positive work."""
    work = {name: pull.forces[frame] * strains[pull.axis] * sizes[pull.axis] for name, pull in pulls.items()}
    for name in sorted(work, key=lambda name: work[name]):
        force, strain = pulls[name].forces[frame], strains[pulls[name].axis]
        unexplained = all(other.forces[frame] * strain >= 0 for key, other in pulls.items() if key != name)
        if work[name] < 0 and (unexplained or sum(work.values()) < 0):
            return (
                f"the force along {name} has the wrong sign, or the axis is wrong: it is {force:.4g} N "
                f"while the specimen's length changes by {strain:+.2%}. Tension is positive, and "
                f"scale = -1 in a force table turns a log's sign. {_FLIPPED}"
            )
    return None


def _swelling(axis: str, pull: Pull, strains: Floats) -> str | None:
    along, across = strains[pull.axis], np.delete(strains, pull.axis)
    across = across[(across * along).argmax()]
    if across * along < 0.15 * along**2:
        return None
    return (
        f"The specimen's length along {axis} changes by {along:+.1%} and its width by {across:+.1%}, which "
        f"one load seldom does. Is a [[load]] table missing, or the axis wrong? {_FLIPPED}"
    )


def _out_of_step(names: Sequence[str], forces: Floats, strains: Floats) -> str | None:
    """A much larger force with no more strain."""
    side = np.sign(forces[np.abs(forces).argmax()])
    more_force = side * (forces[:, None] - forces) / np.abs(forces).max()
    more_strain = side * (strains[:, None] - strains) / np.abs(strains).max()
    odd = np.argwhere((more_force > 0.2) & (more_strain < 0.03 * more_force))
    if not len(odd):
        return None
    high, low = odd[0]
    return (
        f"The frame {names[high]} has {forces[high]:.4g} N at a strain of {strains[high]:.1%}, but "
        f"{names[low]} has {forces[low]:.4g} N at {strains[low]:.1%}. The forces must be in the order of the "
        "frames. If a frame is not measured from the unloaded image, give 'measured_from'"
    )
