"""How much stiffer a term is in equibiaxial than in uniaxial tension, at the same Ĩ1.

A tensile test hardly sees this, and real rubbers have little of it. A law of Ĩ1 alone has none.
"""

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.support.arrays import Floats

_BIAXIAL, _UNIAXIAL = 1.3, 1.5661
"""Stretches with the same Ĩ1."""


def biaxial_excesses(atom: Atom, rows: Floats) -> Floats:
    """For each row of its parameters: the difference of the C10 that would give the two stresses.

    A term that is softer there, as Ogden's with a high exponent, gets 0: tissues are like that.
    """
    if atom.term.kind != "isochoric" or atom.term.name in ("C10", "C20", "C30", "Gent", "ArrudaBoyce"):
        return np.zeros(len(rows))
    if atom.term.name == "Ogden":
        alpha = rows[:, 0] + 1e-9
        biaxial = 2 / alpha * (_BIAXIAL ** (alpha - 1) - _BIAXIAL ** (-2 * alpha - 1))
        uniaxial = 2 / alpha * (_UNIAXIAL ** (alpha - 1) - _UNIAXIAL ** (-alpha / 2 - 1))
    else:
        kernels = atom.kernels(Model.PLANE_STRESS)[0]
        biaxial, uniaxial = (
            kernels.stresses(np.tile([x - 1, 0, 0, y - 1], (len(rows), 1)), rows)[:, 0, 0]
            for x, y in ((_BIAXIAL, _BIAXIAL), (_UNIAXIAL, _UNIAXIAL**-0.5))
        )
    excess = biaxial / (_BIAXIAL - _BIAXIAL**-5) - uniaxial / (_UNIAXIAL - _UNIAXIAL**-2)
    return np.maximum(atom.sign * excess / 2, 0)
