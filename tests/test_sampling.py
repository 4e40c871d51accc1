"""The samplers against posteriors computed by quadrature, and the diagnostics against known chains."""

import itertools
import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, special, stats

from heteroeuclid_fem.sampling.diagnostics import effective_sample_size, mixing, r_hat
from heteroeuclid_fem.sampling.gibbs import Hyperpriors, Regression, sample_gibbs
from heteroeuclid_fem.sampling.spike_slab import sample_posterior
from heteroeuclid_fem.sampling.truncated_normal import PositiveNormal, log_normal_mass, normal_between
from heteroeuclid_fem.support.errors import ComputationError


def orthant_quadrature(precision, shift, reach, nodes=60):
    """The integral of exp(−θᵀPθ/2 + hᵀθ) over a box at the origin, and θ's mean and sd under it."""
    unit, weights = special.roots_legendre(nodes)
    points = np.array(list(itertools.product((unit + 1) / 2, repeat=len(shift)))) * reach
    mass = np.prod(list(itertools.product(weights / 2, repeat=len(shift))), axis=1) * np.prod(reach)
    mass *= np.exp(points @ shift - np.einsum("ni,ij,nj->n", points, precision, points) / 2)
    mean = mass @ points / mass.sum()
    return mass.sum(), mean, np.sqrt(mass @ (points - mean) ** 2 / mass.sum())


def supports(count):
    return [np.array(flags) for flags in itertools.product([False, True], repeat=count)]


def assert_means_agree(samples, expected):
    error = samples.std(axis=(0, 1)) / np.sqrt(effective_sample_size(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=(0, 1)) - expected), 4 * error + 1e-3)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (0.5, np.inf), (40, 40.1), (-np.inf, -300), (-np.inf, np.inf)]
)
def test_interval_draws_follow_the_truncated_normal(low, high):
    draws = [normal_between(low, high, uniform) for uniform in np.random.default_rng(0).random(1000)]
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.01
    mass = log_normal_mass(np.array([low]), np.array([high]))[0]
    assert stats.norm.logpdf(draws[0]) - mass == pytest.approx(stats.truncnorm(low, high).logpdf(draws[0]))


@pytest.mark.parametrize("fresh", [True, False])
@pytest.mark.parametrize(
    ("root", "target", "reach"),
    [
        ([[1.0, 0.5], [0.0, 1.0]], [0.3, -0.2], [6, 6]),
        ([[1.0, 0.9], [0.0, 0.4]], [-300.0, -100.0], [0.05, 0.05]),
        ([[10.0, 10.0], [0.0, 1e-3]], [10.0, 0.0], [1.6, 1.6]),
        ([[8.0, -8.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 2.0]], [0.0, -4.0, -20.0], [2.5, 2.5, 0.3]),
    ],
    ids=["mild", "far outside", "ridge across the orthant", "ridge into a corner"],
)
def test_positive_normal_against_quadrature(root, target, reach, fresh):
    root, target = np.array(root), np.array(target)
    _, mean, sd = orthant_quadrature(root.T @ root, root.T @ target, np.array(reach, dtype=float))
    distribution, random = PositiveNormal(np.column_stack([root, target])), np.random.default_rng(1)
    draws = [distribution.draw(random)]
    for _ in range(1500):
        draws.append(distribution.draw(random, None if fresh else draws[-1]))
    assert np.min(draws) > 0
    np.testing.assert_allclose(np.mean(draws, axis=0), mean, rtol=0.1)
    np.testing.assert_allclose(np.std(draws, axis=0), sd, rtol=0.12)
    assert effective_sample_size(np.array(draws)[None]).min() > 300


@pytest.mark.parametrize(
    ("columns", "target", "groups"),
    [
        ([[4, 3.6, 1], [0, 1.2, 1], [0, 0, 2]], [4, 0.5, -1], [0, 0, 0]),
        ([[4, 0, 3], [0, 4, 3]], [3, 3], [0, 0, 0]),
        ([[3, 2.5, -2], [0, 1, 1], [0, 0, 2]], [2, -3, 1], [0, 0, 1]),
    ],
    ids=["nearly collinear", "one term for two", "two materials and a negative optimum"],
)
def test_spike_slab_against_quadrature(columns, target, groups):
    A, groups, scales = np.array(columns, dtype=float), np.array(groups), np.array([1.0, 2.0, 0.7])
    M, g, prices = A.T @ A, A.T @ target, np.array([0, 0.8, 0])
    total, means, inclusion = 0.0, np.zeros(3), np.zeros(3)
    for active in supports(3):
        counts, sizes = np.bincount(groups, active), np.bincount(groups)
        if counts.all():
            precision = (M + np.diag(scales**-2))[np.ix_(active, active)]
            mass, mean, _ = orthant_quadrature(precision, g[active], np.full(active.sum(), 4.0))
            mass *= np.prod(math.sqrt(2 / math.pi) / scales[active]) / np.prod(special.comb(sizes, counts))
            mass *= np.exp(-prices[active].sum())
            total += mass
            means[active] += mass * mean
            inclusion[active] += mass
    samples = sample_posterior(M, g, scales, groups, seed=0, prices=prices)
    assert_means_agree(samples, means / total)
    assert_means_agree((samples > 0).astype(float), inclusion / total)


def test_sharp_collinear_posterior_has_the_true_terms_and_the_least_squares_spread():
    random = np.random.default_rng(2)
    A = np.kron(np.eye(2), np.linspace(1, 2, 40)[:, None] ** np.arange(6)) * 1e6
    truth = np.array([1.8, 0, 0, 0, 0, 0.3, 0, 4.0, 0.5, 0, 0, 0])
    b = A @ truth + random.standard_normal(len(A))
    samples = sample_posterior(A.T @ A, A.T @ b, np.full(12, 5.0), np.repeat([0, 1], 6), seed=0)
    assert ((samples > 0).mean(axis=(0, 1)).round() == (truth > 0)).all()
    used = A[:, truth > 0]
    sd = np.sqrt(np.linalg.inv(used.T @ used).diagonal())
    np.testing.assert_allclose(samples.std(axis=(0, 1))[truth > 0], sd, rtol=0.15)
    np.testing.assert_array_less(np.abs(samples.mean(axis=(0, 1)) - truth)[truth > 0], 4 * sd)
    assert mixing(samples).r_hat < 1.03


def test_identical_columns_share_the_posterior_at_any_sharpness():
    samples = sample_posterior(np.full((3, 3), 1e14), np.full(3, 2e14), np.full(3, 5.0), [0, 0, 0], seed=0)
    np.testing.assert_allclose(samples.sum(axis=2), 2, rtol=1e-6)
    assert_means_agree(samples, 2 / 3)


def test_a_matrix_that_is_not_finite_is_a_failed_computation():
    with pytest.raises(ComputationError, match="not finite"):
        sample_posterior(np.full((1, 1), np.nan), np.ones(1), np.ones(1), [0], seed=0)


def test_paper_sampler_against_quadrature():
    """Its conditionals are exact where no coefficient nears zero, so here either of two columns fits well."""
    random = np.random.default_rng(3)
    A = random.standard_normal((30, 1)) + 0.035 * random.standard_normal((30, 2))
    b = A @ [1.0, 1.0] + 0.3 * random.standard_normal(30)
    priors = Hyperpriors(slab=(2.0, 60.0), noise=(1.0, 0.1), inclusion=(0.1, 50.0))
    theta, log_slab, log_noise = np.meshgrid(
        np.linspace(1.4, 2.6, 80), np.linspace(0, 9, 60), np.linspace(-4.5, 0, 60), indexing="ij", sparse=True
    )
    slab, noise = np.exp(log_slab), np.exp(log_noise)
    prior = stats.invgamma(2, scale=60).pdf(slab) * slab * stats.invgamma(1, scale=0.1).pdf(noise) * noise
    prior = prior * stats.halfnorm.pdf(theta, scale=np.sqrt(slab * noise))
    masses = [
        prior * noise**-15 * np.exp(-(b @ b - 2 * theta * (a @ b) + theta**2 * (a @ a)) / (2 * noise))
        for a in A.T
    ]
    augmented = np.column_stack([A, b])
    samples = sample_gibbs(
        Regression(augmented.T @ augmented, 30, priors), chains=4, burn_in=50, draws=1000, seed=0
    )
    single = samples[(samples > 0).sum(axis=2) == 1]
    values = single.sum(axis=1)
    mass = masses[0] + masses[1]
    mean = (mass * theta).sum() / mass.sum()
    assert values.mean() == pytest.approx(mean, abs=0.015)
    assert values.std() == pytest.approx(math.sqrt((mass * (theta - mean) ** 2).sum() / mass.sum()), rel=0.1)


def test_paper_sampler_includes_a_term_as_often_as_its_printed_evidence_says():
    random = np.random.default_rng(4)
    A = random.standard_normal((25, 3))
    b = A @ [2.0, 0.25, 0.0] + 0.4 * random.standard_normal(25)
    slab = 20.0
    priors = Hyperpriors(slab=(1e8, 1e8 * slab), noise=(1.0, 0.2), inclusion=(1.0, 1.0))
    weights = [
        special.beta(1 + active.sum(), 4 - active.sum())
        * stats.multivariate_t(shape=0.2 * (np.eye(25) + slab * A[:, active] @ A[:, active].T), df=2).pdf(b)
        for active in supports(3)
    ]
    augmented = np.column_stack([A, b])
    samples = sample_gibbs(
        Regression(augmented.T @ augmented, 25, priors), chains=4, burn_in=50, draws=600, seed=0
    )
    assert_means_agree((samples > 0).astype(float), np.average(supports(3), axis=0, weights=weights))


def test_effective_sample_size_of_an_autoregressive_chain():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(5).standard_normal((4, 5000)))
    assert effective_sample_size(chains) == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)
    assert r_hat(chains) < 1.01


def test_the_diagnostics_are_those_of_arviz():
    chains = signal.lfilter([1], [1, -0.6], np.random.default_rng(7).standard_normal((4, 600, 3)), axis=1)
    chains[0, :, 1] += 0.2
    chains[:, :, 2] *= chains[:, :, 2] > 0
    axes = {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(r_hat(chains), array_stats.rhat(chains, **axes), rtol=1e-6)
    np.testing.assert_allclose(effective_sample_size(chains), array_stats.ess(chains, **axes), rtol=0.03)


def test_r_hat_sees_a_shift_a_spread_a_drift_and_a_stuck_term_but_no_fault_in_zeros():
    chains = np.random.default_rng(6).standard_normal((4, 500, 6))
    chains[0, :, 0] += 2
    chains[0, :, 1] *= 5
    chains[:, :, 2] += np.linspace(0, 4, 500)
    chains[1:, :, 3] = 0
    chains[:, :, 4] = 0
    chains[:, :, 5] *= chains[:, :, 5] > 2.5
    assert (r_hat(chains)[:4] > 1.1).all()
    np.testing.assert_allclose(r_hat(chains)[4:], 1, atol=0.01)
    assert (effective_sample_size(chains)[4:] > 1500).all()
    assert mixing(np.zeros((4, 10, 2))).r_hat == 1
