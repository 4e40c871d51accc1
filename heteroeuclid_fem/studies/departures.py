"""No real material has just the terms of a sparse law, however well that fits the tests that were done.

So each draw gets whatever mix of a few more terms the data would not have noticed. That opens the bands on
the paths which no test took, and leaves them elsewhere.
"""

import numpy as np

from heteroeuclid_fem.fem.responses import energies, moduli
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import numbered
from heteroeuclid_fem.result.advice import stretch_like
from heteroeuclid_fem.studies.joint_fit import JointFit
from heteroeuclid_fem.studies.rubber import SD
from heteroeuclid_fem.support.arrays import Floats

_EXPONENTS = np.array([-4.0, -2.0, -1.0, 1.0, 2.0, 4.0, 7.0])
"""Of the Ogden terms that are added."""
_FIRST_FREE = 10
"""Their numbers start beyond those of any form of law."""
_SHARE = 0.4
"""The sd of each, as a share of the law's stress in the standard test where that share is largest."""
_MOST_LOST = 0.6
"""The share of that stress which a draw may lose, and still be a material."""
_PLAINLY = 5.0
"""In sds. A mix that the data show so plainly has its say in the draws already."""


def with_departures(draws: LawTable, fit: JointFit, seed: int) -> LawTable:
    span, seen = fit.selection.best.span, np.vstack([source.seen for source in fit.sources])
    stretches = {mode: stretch_like(seen, mode) ** np.array([0.2, 0.6, 1]) for mode in MODES}

    def works(laws: LawTable) -> Floats:
        """Of a small further stretch, at a few in each test."""
        steps = (
            np.vstack([isochoric_gradients(m, share * s) for m, s in stretches.items()])
            for share in (1.01, 1)
        )
        return np.subtract(*(energies(laws, states) for states in steps))

    shares = works(LawTable(Library(("Ogden",)), np.ones((len(_EXPONENTS), 1)), _EXPONENTS[:, None])) / works(
        fit.law
    )
    sizes = _SHARE / shares.max(axis=1)
    terms = np.array([span.coordinates("Ogden", {"alpha": alpha})[0] for alpha in _EXPONENTS])
    noticed, axes = np.linalg.eigh((rows := fit.data.root @ terms.T * sizes).T @ rows)
    spread = axes / np.sqrt((1 + noticed.clip(min=0)) * (1 + noticed.clip(min=0) / _PLAINLY**2))
    random, count = np.random.default_rng([seed, 0xDE9]), len(draws.coefficients)
    # In opposite pairs, so that the means stay.
    normal = random.standard_normal((count // 2, len(sizes)))
    # A fit can take what a tensile curve shows of Ĩ2 too far. So the draws lie about a usual rubber.
    towards = np.vstack([fit.excesses @ terms.T * sizes @ spread / SD, np.eye(len(sizes))])
    excess = np.pad(fit.excesses @ fit.selection.best.coordinates / SD, (0, len(sizes)))
    mixes = (
        np.vstack([normal, -normal]) - random.uniform(0, 2, (count, 1)) * np.linalg.lstsq(towards, excess)[0]
    )
    added = mixes @ spread.T * sizes
    added /= np.maximum((added @ -shares).max(axis=1, keepdims=True) / _MOST_LOST, 1)
    # A soft draw has less to lose.
    added *= np.minimum(moduli(draws, True)[:, :1] / moduli(fit.law, True)[0], 1)
    numbers = range(_FIRST_FREE, _FIRST_FREE + len(sizes))
    wider = draws.in_library(draws.library.including(numbered("Ogden", number) for number in numbers))
    wider.coefficients[:, -len(sizes) :] = added
    names = list(wider.library.defaults)
    wider.parameters[:, [names.index(numbered("alpha", number)) for number in numbers]] = _EXPONENTS
    return wider
