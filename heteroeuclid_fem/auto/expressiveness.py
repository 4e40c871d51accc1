"""Whether the chosen terms can express each material."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.arrays import Bools, Floats
from heteroeuclid_fem.auto.final_fit import FINAL, Fit
from heteroeuclid_fem.auto.rounds import Round
from heteroeuclid_fem.auto.system import LAW


def inexpressible(fit: Fit, wider_terms: Bools) -> Bools:
    """The materials whose stress changes, and fits far better, with more terms and with either sign."""
    specimen, materials = fit.round.specimen, fit.materials
    round_ = Round(
        specimen, specimen.observations, replace(materials, free=wider_terms), replace(FINAL, probes=0)
    )
    system = round_.system
    chi2 = system.laws.with_prior(3 * system.scales[system.kinds == LAW])
    chosen = np.tile(materials.free[wider_terms], materials.count)
    narrow = np.zeros(len(chosen))
    narrow[chosen] = chi2.restricted(chosen).non_negative_minimum()
    owners = np.repeat(np.arange(materials.count), wider_terms.sum())
    gains, shifts = np.zeros((2, materials.count))
    for index in range(materials.count):
        opened = (narrow > 0) | (owners == index)
        wide = np.zeros(len(chosen))
        wide[opened] = chi2.restricted(opened).minimum()
        gains[index] = chi2.at(narrow) - chi2.at(wide)
        shifts[index] = _stress_change(round_, index, (wide - narrow)[owners == index])
    chance = 30 + 2 * wider_terms.sum() + 0.3 * round_.slack_freedom.sum()
    # One law's fault lets its neighbours gain a little too.
    return (gains > max(chance, 0.5 * gains.max())) & (
        shifts > (0.03 if specimen.experiment.imaged else 0.005)
    )


def _stress_change(round_: Round, index: int, change: Floats) -> float:
    """The rms stress of a change in one material's free coefficients, over that of the material."""
    specimen, materials = round_.specimen, round_.materials
    share = specimen.body.share
    volumes = share.volumes * (materials.labels == index)[share.cells]
    law, power = np.zeros(len(materials.free)), np.zeros(1)
    law[materials.free] = change
    for observation in specimen.observations:
        power += np.sum((law @ specimen.stresses(observation, materials)) ** 2, axis=1) @ volumes
    return float(np.sqrt(share.total(power)[0] / sum(frame.stress_power[index] for frame in round_.frames)))
