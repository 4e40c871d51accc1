"""Relaxation as a Prony series, in the form of Simo (1987), which Abaqus and FEBio have.

    S(t) = S∞(t) + Σ gᵢ Hᵢ(t)        Hᵢ(t) = ∫ exp(−(t − s)/τᵢ) dS̄(s)

S∞ is the stress of the law at rest, and S̄ its isochoric part. A branch has the time τᵢ and the share gᵢ, so
its shear modulus is gᵢ times that at rest.
"""

from collections.abc import Sequence

import numpy as np

from heteroeuclid_fem.support.arrays import Floats

_MARK = "τ="


def branch_name(time: float) -> str:
    """The name of a branch's share among a law's parameters."""
    return f"{_MARK}{time:.12g}"


def is_branch(name: str) -> bool:
    return name.startswith(_MARK)


def branch_time(name: str) -> float:
    return float(name.removeprefix(_MARK))


def step_factors(duration: float, times: Sequence[float]) -> tuple[Floats, Floats]:
    """For each branch, a and b in H ← a H + b ΔS̄. They are exact where S̄ changes at a steady rate."""
    ratios = duration / np.asarray(times, dtype=float) + 1e-300
    return np.exp(-ratios), -np.expm1(-ratios) / ratios


def convolution(moments: Floats, times: Sequence[float]) -> Floats:
    """Branches × moments × moments: H at each moment, from S̄ at all of them. At the first, H is 0."""
    weights = np.zeros((len(times), len(moments), len(moments)))
    for k, duration in enumerate(np.diff(moments), start=1):
        decay, gain = step_factors(duration, times)
        weights[:, k] = decay[:, None] * weights[:, k - 1]
        weights[:, k, k] += gain
        weights[:, k, k - 1] -= gain
    return weights


def round_times(shortest: float, longest: float, most: int) -> tuple[float, ...]:
    """At most `most` round times in that range: three to a decade if they fit, or else two, or one."""
    decades = range(int(np.floor(np.log10(shortest))), int(np.ceil(np.log10(longest))) + 1)
    for digits in ((1, 2, 5), (1, 3), (1,)):
        times = [float(f"{digit}e{decade}") for decade in decades for digit in digits]
        times = [own for own in times if 0.99 * shortest <= own <= 1.01 * longest]
        if len(times) <= most:
            break
    return tuple(times[-most:])
