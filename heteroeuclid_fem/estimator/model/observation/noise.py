"""The covariance of the measured displacements: a Markov random field on their sites (Rue and Held, 2005)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from heteroeuclid_fem.experiment.specimen import Measurements
from heteroeuclid_fem.fem.elimination import Analysis
from heteroeuclid_fem.fem.fronts import Inverse
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.threads import shared_property


class SiteGraph:
    def __init__(self, measurements: Measurements) -> None:
        self._sites, (first, second) = measurements.sites, measurements.edges.T
        distance = np.linalg.norm(self._sites[first] - self._sites[second], axis=1)
        weight = np.maximum(distance / measurements.spacing, 0.5) ** -2
        root = np.sqrt(weight * len(self._sites) / (2 * weight.sum()))
        places = np.tile(np.arange(len(root)), 2), np.concatenate([first, second])
        self.differences = sparse.csr_array((np.append(root, -root), places), (len(root), len(self._sites)))
        """D."""
        self.laplacian = sparse.csr_array(self.differences.T @ self.differences)
        """DᵀD. Its mean diagonal is 1, and near sites weigh more."""

    @shared_property
    def analysis(self) -> Analysis:
        return Analysis(self.laplacian, self._sites, 1)


@dataclass(frozen=True, eq=False)
class NoiseField:
    """Its precision is R (κ I + (1 − κ) DᵀD) R for each component, where R is 1 / sd and κ is `whiteness`.

    Methods take and give columns of values, site by site.
    """

    sites: SiteGraph
    sd: Floats
    whiteness: float

    @cached_property
    def precisions(self) -> list[sparse.csr_array]:
        """Sites × sites, for each component."""
        shape = self._shape
        scales = (np.repeat(sd, np.diff(shape.indptr)) * sd[shape.indices] for sd in self._by_site(self.sd).T)
        return [
            sparse.csr_array((shape.data / own, shape.indices, shape.indptr), shape.shape) for own in scales
        ]

    def log_determinant(self) -> float:
        """Of the covariance."""
        components = len(self.sd) // self.sites.laplacian.shape[0]
        shape = self._inverse.log_determinant() if self.whiteness < 1 else 0.0
        return float(2 * np.log(self.sd).sum() - components * shape)

    def precision_times(self, vectors: Floats) -> Floats:
        scaled = vectors / self.sd[:, None]
        if self.whiteness < 1:
            scaled = (self._shape @ self._by_site(scaled)).reshape(vectors.shape)
        return scaled / self.sd[:, None]

    def measures(self, draws: Floats, seen: Bools) -> tuple[float, float]:
        """From draws: the sd of one value over `sd`, and the correlation of neighbours."""
        if self.whiteness == 1:
            return 1.0, 0.0
        unit = self._by_site(draws / self.sd[:, None])
        power = np.sum(unit**2)
        ratio = np.sqrt(power / (seen.sum() * draws.shape[1]))
        return float(ratio), float(1 - np.sum((self.sites.differences @ unit) ** 2) / power)

    def covariance_times(self, vectors: Floats) -> Floats:
        return self._coloured(self._by_site(self.sd[:, None] * vectors))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        white = self._by_site(rng.standard_normal((len(self.sd), count)))
        if self.whiteness < 1:
            steps = rng.standard_normal((self.sites.differences.shape[0], white.shape[1]))
            white = self.whiteness**0.5 * white + (1 - self.whiteness) ** 0.5 * (
                self.sites.differences.T @ steps
            )
        return self._coloured(white)

    def by_correlation(self, coloured: Floats) -> Floats:
        """dC/dη times v, where `coloured` is C v and η = −ln κ."""
        unit = self._by_site(coloured / self.sd[:, None])
        return self.whiteness * self._coloured(unit - self.sites.laplacian @ unit)

    def whitened(self, vector: Floats) -> Floats:
        """About white with unit variance, if the vector is a draw of this noise."""
        unit = self._by_site((vector / self.sd)[:, None])
        # A series for the square root of the precision, whose eigenvalues lie within (0, 3).
        term, total = unit, unit.copy()
        for order in range(1, 12):
            term = (self._shape @ term / 1.5 - term) * (1.5 - order) / order
            total += term
        return 1.5**0.5 * total

    @cached_property
    def _shape(self) -> sparse.csr_array:
        identity = sparse.eye_array(self.sites.laplacian.shape[0], format="csr")
        if self.whiteness == 1:
            return identity
        return self.whiteness * identity + (1 - self.whiteness) * self.sites.laplacian

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._shape, self.sites.analysis)

    def _by_site(self, vectors: Floats) -> Floats:
        count = self.sites.laplacian.shape[0]
        return vectors.reshape(count, vectors.size // count)

    def _coloured(self, by_site: Floats) -> Floats:
        solved = by_site if self.whiteness == 1 else self._inverse(by_site)
        return self.sd[:, None] * solved.reshape(len(self.sd), -1)
