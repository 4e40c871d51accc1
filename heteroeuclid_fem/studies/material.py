"""From a joint fit to the draws of a material's law, and to its row in the table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from heteroeuclid_fem.estimator.posterior.at_rest import with_slower_branches
from heteroeuclid_fem.estimator.posterior.posterior import posterior_of_one
from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.fem.responses import moduli
from heteroeuclid_fem.laws.stability import TESTS
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.result.advice import DRAWS, Spread
from heteroeuclid_fem.result.build import features_of, stability_of
from heteroeuclid_fem.result.materials import Drawn, Interval, summarise
from heteroeuclid_fem.result.one_law import one_law
from heteroeuclid_fem.result.record import branch_moduli
from heteroeuclid_fem.result.study import Member, StudyMaterial
from heteroeuclid_fem.studies import scatter
from heteroeuclid_fem.studies.departures import with_departures
from heteroeuclid_fem.studies.joint_fit import JointFit
from heteroeuclid_fem.studies.sources import CurveSource, FieldSource
from heteroeuclid_fem.support.arrays import Floats

_DRAWS, _STATES = 2000, 1000


@dataclass(frozen=True, eq=False)
class MaterialPosterior:
    """The draws are of the mean over the specimens that were tested."""

    name: str
    fit: JointFit
    shown: LawTable
    """Chains × draws, in the form that is printed."""
    ensemble: LawTable
    """Draws, over all forms."""
    seed: int

    @staticmethod
    def of(name: str, fit: JointFit, seed: int) -> "MaterialPosterior":
        draws, duration = posterior_of_one(fit.selection, seed).draws, max(s.duration for s in fit.sources)
        shown, ensemble = (
            with_slower_branches(laws, duration, seed)[:, :, 0] for laws in (draws.shown, draws.ensemble)
        )
        chains, length = shown.coefficients.shape[:2]
        picks = np.linspace(0, length - 1, _DRAWS // chains).astype(int)
        mixed = ensemble[np.tile(np.arange(chains), len(picks)), picks.repeat(chains)]
        return MaterialPosterior(name, fit, shown[:, picks], with_departures(mixed, fit, seed), seed)

    @cached_property
    def seen(self) -> Floats:
        """Each source has an equal share."""
        random, count = np.random.default_rng(0), _STATES // len(self.fit.sources) + 1
        parts = [
            source.seen[np.resize(random.permutation(len(source.seen)), count)] for source in self.fit.sources
        ]
        return random.permutation(np.vstack(parts))[:_STATES]

    @property
    def rise_time(self) -> float:
        times = [source.rise_time for source in self.fit.sources if np.isfinite(source.rise_time)]
        return float(np.median(times)) if times else np.inf

    @property
    def is_population(self) -> bool:
        return self.fit.replicates >= scatter.FEWEST_REPLICATES

    @cached_property
    def scatters(self) -> Floats:
        return scatter.scatter_draws(self.fit.scatter_likelihood, _DRAWS, self._random(1))

    @cached_property
    def factors(self) -> Floats:
        """On each draw: the population's mean, over that of its specimens."""
        normal = ndtri((self._random(2).permutation(_DRAWS) + 0.5) / _DRAWS)
        return np.exp(self.is_population * self.scatters * normal / np.sqrt(len(self.fit.sources)))

    @cached_property
    def draws(self) -> LawTable:
        """Of the law that the study gives."""
        return self.ensemble.times(self.factors)

    @cached_property
    def printed(self) -> tuple[LawTable, Floats]:
        """That law, and each of its terms' share of the energy."""
        return one_law(self.shown, self.seen, self._branches(self.shown), self.rise_time)

    @cached_property
    def spread(self) -> Spread:
        law = self.printed[0].compact()
        angles = law.parameters[: 2 * len(law.library.fibre_angles) : 2].tolist()
        return Spread.of(self.draws[:: _DRAWS // DRAWS], self.seen, angles, self.fit.is_incompressible)

    def summary(self, number: int) -> StudyMaterial:
        (law, shares), library, incompressible = self.printed, self.shown.library, self.fit.is_incompressible
        values = np.vstack([self.shown.parameters.reshape(_DRAWS, len(library.defaults)), law.parameters])
        for column in range(0, 2 * len(library.fibre_angles), 2):
            values[:, column] = Placement().input_angles(values[:, column])
        drawn = Drawn(
            self.shown.coefficients.reshape(_DRAWS, -1) * self.factors[:, None],
            dict(zip(library.defaults, values[:-1].T, strict=True)),
            moduli(self.draws, incompressible),
            dict(
                zip(
                    [*library.names, *library.defaults],
                    [*law.coefficients.tolist(), *values[-1].tolist()],
                    strict=True,
                )
            ),
            shares,
            {
                test: None if np.isnan(at) else float(at)
                for test, at in zip(TESTS, stability_of(law), strict=True)
            },
            dict(zip(library.times, self._branches(self.draws).T, strict=True)),
            self._strain_rate(),
            {"scatter": self.factors} if self.is_population else {},
        )
        fractions = [s.volume_fraction if isinstance(s, FieldSource) else 1.0 for s in self.fit.sources]
        material = summarise(
            number, float(np.mean(fractions)), drawn, features_of(library, incompressible), incompressible
        )
        tests = self.spread.next_tests(float(self.scatters.mean()) * bool(self.fit.replicates))
        return StudyMaterial(
            **vars(replace(material, name=self.name, next_tests=tests)),
            law_name=material.name,
            scatter=Interval.of(self.scatters),
            specimens=len(self.fit.sources),
            replicates=self.fit.replicates,
            rise_time=self.rise_time if np.isfinite(self.rise_time) else None,
        )

    def members(self) -> list[Member]:
        fit, members = self.fit, []
        # With no replicates, the sources' own stiffnesses cannot be told from the law's shape.
        found = fit.apart if fit.replicates else fit.stiffnesses
        for number, source in enumerate(fit.sources):
            mean, sd = found.means[number], np.sqrt(found.covariance[number, number])
            middle, low, high = np.exp(mean + 1.96 * sd * np.array([0, -1, 1])).tolist()
            kind = "curve" if isinstance(source, CurveSource) else "specimen"
            stiffness = Interval(middle, float(middle * sd), low, high)
            members.append(Member(source.label, self.name, kind, stiffness, fit.misfit(number)))  # type: ignore[arg-type]
        return members

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, *self.name.encode()])

    def _branches(self, laws: LawTable) -> Floats:
        """Draws × times."""
        sizes = moduli(laws, incompressible=True).reshape(-1, 1, 2)
        return branch_moduli(tuple(laws.library.defaults), laws.parameters, sizes)[:, 0]

    def _strain_rate(self) -> float | None:
        stretches = np.linalg.svd(self.seen, compute_uv=False)
        return float(np.quantile(np.abs(np.log(stretches)).max(axis=1), 0.9)) / self.rise_time or None
