"""A specimen's own mesh, beside the places at which it was measured."""

from dataclasses import dataclass

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.numbering import Numbering
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Measurements:
    sites: Floats
    """Reference positions, in mm."""
    values: Floats
    """Frames × sites × components, in mm; NaN where nothing was measured."""
    edges: Ints
    """Pairs of neighbouring sites."""
    depths: Floats
    """How far each site lies inside the outline of them all, in mm."""
    spacing: float
    points: Floats
    """Where the values were measured, before any averaging on to fewer sites."""
    window: float = 0.0
    """The sd of the window over which each value is a mean, in mm, as far as the data's smoothness shows."""
    noise: Floats | None = None
    """The sd of each value, in mm, where the correlation tells it. `window` is then exact too."""


@dataclass(frozen=True, eq=False)
class Specimen:
    experiment: Experiment
    """On the specimen's mesh, with the whole forces. Its displacements are a first guess."""
    measurements: Measurements
    margin: Bools
    """The cells beyond the outermost sites, or so near them that the data say little of their stiffness."""
    loose_edges: Bools | None = None
    """The nodes on free edges whose place is a guess. None where the mesh was given, and must stay."""
    clamps: Bools | None = None
    """The nodes that are known to lie in a jaw, which keeps the distances between them."""
    numbering: Numbering | None = None
    """From the mesh that was given, where that is kept."""

    @property
    def as_given(self) -> Experiment:
        return self.numbering.back.applied(self.experiment) if self.numbering else self.experiment
