"""What is known of rubber before any test: at one Ĩ1, it is about as stiff in all of them.

The estimator holds that at a stretch of 1.3. Curves go much further, where a little Ĩ2 would run away.
"""

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.spans import biaxial_prior
from heteroeuclid_fem.estimator.model.laws.atoms import Law
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.fem.responses import solid_grad_u
from heteroeuclid_fem.laws.modes import isochoric_gradients
from heteroeuclid_fem.result.advice import stretch_like
from heteroeuclid_fem.support.arrays import Floats

SD, _TAILS = 0.25, 4.0
"""Student's t, for the share by which it is stiffer in equibiaxial than in uniaxial tension."""
_LEVELS = np.array([1 / 3, 2 / 3, 1])
"""Where that holds, as shares of the logarithmic strain seen."""


class RubberPrior:
    def __init__(self, seen: Floats) -> None:
        pulled = isochoric_gradients("uniaxial", stretch_like(seen, "uniaxial") ** _LEVELS)
        stretches = np.array([stretch_like(F[None], "equibiaxial") for F in pulled])
        self.gradients = np.vstack([pulled, isochoric_gradients("equibiaxial", stretches)])

    def rows(self, span: Span, law: Law) -> Misfit:
        """For the choice of a law, which should still follow its data: at 1.3, and at the largest strain.

        `law` is that at which the span lies.
        """
        slope, excess, _ = biaxial_prior(span, True)
        last = self.excesses(span, law)[-1:]
        last /= np.sqrt((_TAILS * SD**2 + (last @ span.centre[:, None]) ** 2) / (_TAILS + 1))
        return Misfit(np.vstack([slope, last]), np.pad([slope @ span.centre - excess], (0, len(last))))

    def excesses(self, span: Span, law: Law) -> Floats:
        """Levels × coordinates. A law with fibres has none."""
        if any(atom.term.fibre for atom in law.used()):
            return np.zeros((0, len(span.centre)))
        F, moduli = self.gradients, np.zeros((len(self.gradients), len(span.centre)))
        stress = span.stresses(solid_grad_u(F))
        along, through = F[:, [0], 0], F[:, [2], 2]
        moduli[:, span.fields] = (stress[..., 0] * along - stress[..., 8] * through) / (along**2 - through**2)
        uniaxial, biaxial = np.split(moduli, 2)
        return (biaxial - uniaxial) / (uniaxial @ span.centre)[:, None]
