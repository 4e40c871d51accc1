"""The one law that stands for a material's posterior: it is printed, exported, and solved with."""

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.responses import energies, mean_laws, solid_grad_u
from heteroeuclid_fem.laws.relaxation import step_factors
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.materials import likely_branches, likely_terms
from heteroeuclid_fem.support.arrays import Floats

_STATES = 100


def one_law(draws: LawTable, seen: Floats, branches: Floats, rise_time: float) -> tuple[LawTable, Floats]:
    """The law, with only the likely terms and branches; and each term's share of the posterior's energy.

    The terms that stay take over the energy of the others, so the law is as stiff as the posterior.

    Args:
        draws: Chains × draws, of one material.
        seen: Deformation gradients that it saw.
        branches: Draws × relaxation times: the shear modulus of each branch.
        rise_time: How long the test took to reach its peak, in s.
    """
    law, library = _central(draws, seen[-_STATES:]), draws.library
    compression = slice(1, 2 * len(library.fibre_angles), 2)
    law.parameters[compression] = law.parameters[compression] > 0.5
    grad_u = solid_grad_u(seen)
    unit = Constitutive(library, Model.SOLID).energies(grad_u, law.parameters).mean(axis=0)
    energy = law.coefficients * np.where(law.coefficients != 0, unit, 0.0)
    shares = energy / (energy.sum() or 1)

    volumetric = np.array([term.kind == "volumetric" for term in library.terms])
    kept = likely_terms((draws.coefficients != 0).mean(axis=(0, 1)), shares, volumetric)
    for part in (volumetric, ~volumetric):
        if energy[part & kept].sum() > 0:
            law.coefficients[part] *= energy[part].sum() / energy[part & kept].sum()
    law.coefficients[~kept] = 0

    dropped = law.shares * ~likely_branches(branches)
    stiffening = 1 + dropped @ step_factors(rise_time, library.times)[1]
    law.coefficients[~volumetric] *= stiffening
    law.shares[:] = (law.shares - dropped) / stiffening
    return law, shares


def _central(draws: LawTable, seen: Floats) -> LawTable:
    """The means of a curved posterior can lie off it. The draw nearest to its mean energy is then taken."""
    means, count = mean_laws(draws), len(draws.library.defaults) - len(draws.library.times)
    if not np.ptp(draws.parameters[..., :count], axis=(0, 1)).any():
        means.parameters[:count] = draws.parameters[0, 0, :count]
        return means
    curves = energies(draws, seen)
    mean = curves.mean(axis=(0, 1))
    distances = np.linalg.norm(curves - mean, axis=2)
    if np.linalg.norm(energies(means, seen) - mean) <= 0.3 * np.median(distances):
        return means
    nearest = draws[np.unravel_index(distances.argmin(), distances.shape)]
    return LawTable(draws.library, nearest.coefficients.copy(), nearest.parameters.copy())
