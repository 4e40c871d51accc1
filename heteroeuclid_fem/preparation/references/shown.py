"""Tell from the strains, the forces and the grips' travel whether a reference image was renewed.

A real unloading lowers the force with the strain, and a real hold raises neither. So a strain that falls
back or stays while the force goes on is suspect. It counts as a renewal only if the strains, added up, then
follow the travel or the force step by step, and far better than they do in any other reading.
"""

import numpy as np

from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.preparation.references.adding import starts_after
from heteroeuclid_fem.preparation.references.steps import Steps, line_misfit, step_misses
from heteroeuclid_fem.support.arrays import Floats, Ints

_FOLLOWS, _MAY_FOLLOW, _EXACTLY = 0.25, 0.5, 0.04
"""Misfits, as shares of the steps of the force or the travel."""
_CLEAR = 3.0
"""How many times larger the misfit of any other reading must be."""
_STILL = 1.03
"""A strain that grows by a smaller factor has stayed."""
_FEWEST = 4
"""Frames from which a reading can be beyond doubt."""


def is_suspect(steps: Steps, piv: bool) -> bool:
    """Whether the strains may not all be measured from the unloaded image."""
    if len(steps.frames) < 2:
        return False
    if _lags_behind(steps):
        return True
    if steps.drive.travel is not None:
        return steps.misfit_as_read > _FOLLOWS / 2
    return _grows_like_increments(steps, piv)


def _lags_behind(steps: Steps) -> bool:
    """Whether the strain falls back or stays, while the force goes on."""
    return _falls_back(steps) or _stays(steps)


def is_unexplained(steps: Steps) -> bool:
    """Whether the strain plainly falls back under load, which no one law can fit."""
    return len(steps.frames) > 2 and _falls_back(steps) and steps.misfit_as_read > _MAY_FOLLOW


def _falls_back(steps: Steps) -> bool:
    strains, force = steps.strains(), steps.drive.force
    loaded = (np.abs(strains) > 0.02 * np.abs(strains).max()) & (np.abs(force) > 0.03 * np.abs(force).max())
    # A force against the strain is the load cell's offset, on a slack specimen.
    before = np.flatnonzero((loaded & (force * strains > 0))[:-1])
    of_strain, of_force = strains[before + 1] / strains[before], force[before + 1] / force[before]
    goes_on = (of_force > 0.85) & (of_strain < np.minimum(of_force / 1.4, _STILL))
    return bool((goes_on | ((of_force > 0.3) & (of_strain < 0))).any())


def _stays(steps: Steps) -> bool:
    """Over the first loading."""
    strains, force = np.abs(steps.strains()), np.abs(steps.drive.force)
    early = int((force > 0.1 * force.max()).argmax())
    later = np.flatnonzero(force[early:] > max(0.5 * force.max(), 1.7 * force[early])) + early
    return bool(len(later) and strains[later[0]] < _STILL * strains[early])


def _grows_like_increments(steps: Steps, piv: bool) -> bool:
    """Growing increments look like a material that stiffens, and only their sum gives them away."""
    strains, force = steps.strains(), steps.drive.force
    peak = int(np.abs(force).argmax())
    if abs(force[peak] * strains[0]) < 1.5 * abs(force[0] * strains[peak]) or not force[0]:
        return False
    previous = starts_after(steps.frames[:-1], steps.frames[-1] + 1)
    sums = [steps.strains(steps.added(previous, material)) for material in (False, True)]
    if piv:
        return steps.misfit(sums[0]) < _FOLLOWS
    neo_hookean = [stretch - stretch**-2 for stretch in np.clip(1 + np.array(sums), 0.01, None)]
    misfit = min(np.linalg.norm(step_misses(force, stress[:, None])) for stress in neo_hookean)
    return bool(len(force) >= _FEWEST and misfit < _EXACTLY / 2)


def likeliest_starts(steps: Steps, count: int, piv: bool) -> tuple[Ints, bool] | None:
    """`starts` of `References` for suspect steps, and whether they are beyond doubt. None if none fit."""
    if steps.drive.travel is None and not _lags_behind(steps):
        return starts_after(range(count - 1), count), False

    def summed(renewals: set[int]) -> Floats:
        starts, layouts = starts_after(sorted(renewals), count), (False,) if piv else (False, True)
        return min((steps.strains(steps.added(starts, material)) for material in layouts), key=steps.misfit)

    def misfit_of(renewals: set[int]) -> float:
        return steps.misfit(summed(renewals))

    every, renewals = set(range(count - 1)), set(_renewals(steps))
    for frame in _debatable(steps, summed(renewals)):
        renewals = min(renewals, renewals ^ {frame}, key=misfit_of)
    if misfit_of(every) <= 1.2 * misfit_of(renewals) + 0.02:
        renewals = every
    starts, misfit = starts_after(sorted(renewals), count), misfit_of(renewals)
    # Strains that keep up with the force are too ordinary to be doubted for a rough fit.
    roughest = _MAY_FOLLOW if _lags_behind(steps) else 2 * _EXACTLY
    if not renewals or misfit > min(roughest, steps.misfit_as_read / 2):
        return None
    if len(steps.frames) < _FEWEST:
        return (starts, False) if piv or len(steps.frames) > 2 else None
    as_read = steps.strains()
    in_order = as_read[np.abs(as_read).argsort()][np.abs(steps.drive.force).argsort().argsort()]
    sure = misfit < _FOLLOWS and min(steps.misfit_as_read, steps.misfit(in_order)) > _CLEAR * misfit
    if sure and renewals != every:
        others = (renewals ^ {frame} for frame in _debatable(steps, summed(renewals)))
        sure = all(misfit_of(other) > 1.5 * misfit + 0.01 for other in others)
        # A force's curve is unknown, and with enough renewals a few frames fit some curve.
        sure &= steps.drive.travel is not None or len(steps.frames) >= _FEWEST + 2 * len(renewals)
    return starts, sure and _links_hold(steps, starts, summed(renewals))


def _debatable(steps: Steps, totals: Floats) -> list[int]:
    """The frames at which a renewal matters, but would not stand out from the steps."""
    strains, largest_step = np.abs(steps.strains()), np.abs(np.diff(totals, prepend=0.0)).max()
    debatable = (strains > 0.01 * np.abs(totals).max()) & (strains < 3 * largest_step)
    return steps.frames[:-1][debatable[:-1]].tolist()[:MAX_FRAMES]


def _renewals(steps: Steps) -> list[int]:
    """The frames after which a step from their own image is nearer to the one that the last steps lead to."""
    strains = steps.strains()
    drive = steps.drive.steps
    taken, renewals, slope = [strains[0]], [], 0.0
    for k in range(1, len(strains)):
        recent = drive[max(k - 5, 0) : k]
        if recent @ recent > 0.01 * np.mean(drive**2):
            slope = recent @ taken[-5:] / (recent @ recent)
        going_on, anew = strains[k] - strains[k - 1], strains[k]
        expected = slope * drive[k]
        renewed = abs(anew - expected) < abs(going_on - expected)
        if renewed and abs(strains[k - 1]) > 0.02 * np.abs(strains).max():
            renewals.append(int(steps.frames[k - 1]))
            going_on = anew
        taken.append(going_on)
    return renewals


def _links_hold(steps: Steps, starts: Ints, strains: Floats) -> bool:
    """A file may be missing, or a new reference may be an image whose own motion was never exported."""
    misses, links = np.abs(steps.misses(strains)), np.flatnonzero(np.diff(starts[steps.frames])) + 1
    drive = np.abs(steps.drive.steps)
    allowed = 0.3 * drive / np.linalg.norm(drive) + 6 * np.median(misses)
    return bool((misses <= allowed)[links].all())


def shown_material(steps: Steps, starts: Ints) -> bool | None:
    """Whether the same positions in every file are material points, and not a fixed grid. None if unsure.

    The right reading follows the travel, or else goes at an even rate; or it narrows just as rubber does.
    """
    readings = [steps.added(starts, material) for material in (False, True)]
    strains = [steps.strains(gradients) for gradients in readings]
    if np.abs(strains[0] - strains[1]).max() < 0.005 * np.abs(strains[1]).max():
        return True
    clock = steps.drive.time if steps.drive.travel is None else steps.drive.travel
    clues = [[line_misfit(clock, strain) for strain in strains]]
    load, *others = steps.loads
    if not others and load.direction in (None, load.axis):
        along = steps.axes.tolist().index("xyz".index(load.axis))
        clues.append([_volume_misfit(gradients, along) for gradients in readings])
    clear = [clue for clue in clues if min(clue) < _EXACTLY and max(clue) > _CLEAR * min(clue) + 0.01]
    votes = {clue[1] < clue[0] for clue in clear}
    return votes.pop() if len(votes) == 1 and len(steps.frames) >= _FEWEST else None


def _volume_misfit(gradients: Floats, along: int) -> float:
    """How far each step of a simple pull is from keeping the volume, as a share of the steps."""
    logs = np.diff(np.log(np.linalg.norm(gradients, axis=1)), axis=0, prepend=0.0)
    across = np.delete(logs, along, axis=1).mean(axis=1)
    return float(np.linalg.norm(2 * across + logs[:, along]) / np.linalg.norm(logs[:, along]))
