"""The atoms with which regions are found. All materials share them, so that their laws can mix and merge.

They are ample whatever the user chose, so that a poor library does not show as extra materials.
"""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law, term_of
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.laws.library import PLAIN, general_features

type Direction = tuple[float, float]
"""An angle, and whether its fibres carry compression."""

_EXPONENTS = 1.0, 3.5, 6.5
"""With Ĩ2 and Ĩ1, which are −2 and 2, they lie close enough for a sum to stand for any exponent between."""
_FIBRE_TERMS = "A2", "A3", "A4", "A6"


def shape_atoms() -> list[Atom]:
    """Those of the first map's one law."""
    return [*map(Atom.of, ("C10", "C01", "C20")), Atom.of("Ogden", {"alpha": _EXPONENTS[1]})]


def dictionary(catalogue: Catalogue, directions: Sequence[Direction] = ()) -> list[Atom]:
    offered = [*(name for part in catalogue.isotropic for name in part.terms), *catalogue.volumetric]
    others = [
        name
        for name in offered
        if not term_of(name).first and term_of(name).name not in general_features(4, 0)
    ]
    return [
        *(catalogue.atom(name, {}) for name in dict.fromkeys([*PLAIN[:6], *others])),
        *(Atom.of("Ogden", {"alpha": alpha}) for alpha in _EXPONENTS),
        *(fibre(name, direction) for direction in directions for name in _FIBRE_TERMS),
    ]


def fibre(name: str, direction: Direction) -> Atom:
    return Atom.of(name, {"angle": direction[0], "compression": direction[1]})


def including(materials: Materials, atoms: Sequence[Atom]) -> Materials:
    """The same laws, with these atoms to choose from too."""
    laws = [Law((*atoms, *materials.atoms), np.pad(row, (len(atoms), 0))) for row in materials.coefficients]
    return materials.with_laws(laws)
