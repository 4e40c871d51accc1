"""A result of a filmed test beside its truth."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import heteroeuclid_fem as he
from benchmarks.films.designs import Law
from heteroeuclid_fem.experiment.resolution import LARGE_REGION, STRONG_CONTRAST

_LANGEVIN = np.array([1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750])
_ORDERS = np.arange(1, 6)
_FAR_OFF = 3.5
"""In sds. Honest 95 % intervals miss now and then, but hardly by so much."""
_TESTS = (1, -0.5), (1, 1), (1, 0), (-0.5, 1), (0, 1)
"""The logarithmic strains along x and y of the paths on which bands are checked."""


def energy(law: Law, gradients: np.ndarray) -> np.ndarray:
    """Of a law as case files spell it, without its volumetric terms, at gradients with a determinant of 1."""
    squares = np.linalg.eigvalsh(gradients.mT @ gradients)
    first, second = squares.sum(axis=1) - 3, (1 / squares).sum(axis=1) - 3
    total = sum(law[name] * first ** int(name[1]) * second ** int(name[2]) for name in law if name[0] == "C")
    for own in law.get("ogden", ()):
        total += 2 * own["mu"] / own["alpha"] ** 2 * ((squares ** (own["alpha"] / 2)).sum(axis=1) - 3)
    for own in law.get("gent", ()):
        total -= own["mu"] * own["Jm"] / 2 * np.log1p(-first / own["Jm"])
    for own in law.get("arruda_boyce", ()):
        powers = (first[:, None] + 3) ** _ORDERS - 3.0**_ORDERS
        total += own["mu"] * powers @ (_LANGEVIN / own["lambda_m"] ** (2 * _ORDERS - 2))
    for own in law.get("hgo", ()):
        angle = np.radians(own["angle"])
        strain = np.sum((gradients @ [np.cos(angle), np.sin(angle), 0]) ** 2, axis=1) - 1
        strain = strain if own.get("compression", True) else strain.clip(min=0)
        total += own["k1"] / (2 * own["k2"]) * np.expm1(own["k2"] * strain**2)
    return np.asarray(total)


def shear_modulus(law: Law) -> float:
    total = 2 * (law.get("C10", 0.0) + law.get("C01", 0.0))
    total += sum(own["mu"] for key in ("ogden", "gent") for own in law.get(key, ()))
    for own in law.get("arruda_boyce", ()):
        total += 2 * own["mu"] * _LANGEVIN @ (_ORDERS * (3 / own["lambda_m"] ** 2) ** (_ORDERS - 1))
    return float(total)


def mirrored(law: Law) -> Law:
    """As in an image, whose y points down."""
    return law | {"hgo": [own | {"angle": -own["angle"]} for own in law.get("hgo", ())]}


def _on_paths(result: he.Result, law: Law, found: int, seen: np.ndarray) -> dict[str, list[Any]]:
    """At the largest stretch seen, without the paths that leave the domain of either law."""
    strain = np.log(np.quantile(np.linalg.norm(seen, 2, axis=(1, 2)), 0.99))
    scores: dict[str, list[Any]] = {"path_errors": [], "path_z": [], "path_covered": []}
    for x, y in _TESTS:
        F = np.diag(np.exp(strain * np.array([x, y, -x - y])))[None]
        with np.errstate(invalid="ignore"), suppress(he.InputError):
            if np.isfinite(true := energy(law, F)[0]):
                draws = result.energy(F)[:, found, 0]
                low, high = np.quantile(draws, [0.025, 0.975])
                values = (
                    float(draws.mean() / true - 1),
                    float((draws.mean() - true) / draws.std()),
                    bool(low <= true <= high),
                )
                for own, value in zip(scores.values(), values, strict=True):
                    own.append(value)
    return scores


def _angle_error(result: he.Result, law: Law, found: int) -> float:
    """Of the worst family, in degrees; 90 for one that is missed or false."""
    true, angles = [own["angle"] for own in law.get("hgo", ())], result.materials[found].fibre_angles
    if len(true) != len(angles):
        return 90.0
    return max(
        (min(abs((own.mean - angle + 90) % 180 - 90) for own in angles) for angle in true), default=0.0
    )


def seen_by(result: he.Result, material: int) -> np.ndarray:
    """Isochoric gradients from all frames, in the input's axes and in random order.

    A few cells at a hole hold much of the energy, and a small sample would miss them by luck. The most
    strained ones are left out: under an exponential law, the error of their strain would decide the figure.
    """
    seen, axes = (
        result.evidence.gradients[:, result.labels == material].astype(float),
        result.experiment.placement.rotation,
    )
    sizes = np.linalg.norm(seen - np.eye(3), axis=(2, 3)).max(axis=0)
    seen = np.random.default_rng(0).permutation(seen[:, sizes <= np.quantile(sizes, 0.98)].reshape(-1, 3, 3))[
        :8000
    ]
    return axes @ seen @ axes.T / np.cbrt(np.linalg.det(seen))[:, None, None]


def _unresolved(result: he.Result, laws: Sequence[Law], labels: np.ndarray, pairs: dict[int, int]) -> bool:
    """Whether a region is missing or false, within the resolution that the result states."""
    mesh, resolution, regions = result.experiment.mesh, result.resolution, []
    truths = {found: true for true, found in pairs.items()}
    for true in set(labels.tolist()) - set(pairs):
        host = int(np.bincount(result.labels[labels == true]).argmax())
        seen = seen_by(result, host)
        regions.append(
            (
                labels == true,
                energy(laws[true], seen).mean() / energy(laws[truths.get(host, true)], seen).mean(),
            )
        )
    for found in set(result.labels.tolist()) - set(truths):
        host = pairs.get(int(np.bincount(labels[result.labels == found]).argmax()), found)
        with suppress(he.InputError):
            means = result.energy(seen_by(result, found)[:200]).mean(axis=(0, 2))
            regions.append((result.labels == found, means[found] / means[host]))
    for cells, ratio in regions if resolution else ():
        area, contrast = np.bincount(mesh.regions(cells * 1), mesh.sizes * cells).max(), max(ratio, 1 / ratio)
        large = area >= LARGE_REGION * mesh.sizes.sum() and contrast >= resolution.contrast
        if large or (2 * np.sqrt(area / np.pi) >= resolution.size and contrast >= STRONG_CONTRAST):
            return True
    return False


def score(
    result: he.Result, laws: Sequence[Law], material_at: Callable[[np.ndarray], np.ndarray]
) -> dict[str, Any]:
    """`material_at` takes positions in the images, in mm. Lists have one entry for each true material."""
    labels, volumes = material_at(result.centroids[:, :2]), result.experiment.volumes
    overlap = np.zeros((len(laws), len(result.materials)))
    np.add.at(overlap, (labels, result.labels), volumes)
    pairs = list(zip(*linear_sum_assignment(overlap, maximize=True), strict=True))
    scores: dict[str, Any] = {
        "right": len(laws) == len(result.materials) and all(overlap[pair] for pair in pairs),
        "wrong_volume": float(1 - sum(overlap[pair] for pair in pairs) / volumes.sum()),
    }
    rows = []
    for true, found in pairs:
        seen = seen_by(result, found)
        expected, draws = energy(laws[true], seen), result.energy(seen)[:, found]
        miss, size = np.linalg.norm(draws.mean(axis=0) - expected), np.linalg.norm(expected)
        low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975])
        modulus, true_modulus = result.materials[found].shear_modulus, shear_modulus(laws[true])
        rows.append(
            {
                "energy_errors": float(np.copysign(miss / size, draws.mean() - expected.mean())),
                "energy_z": float(miss / np.linalg.norm(draws.std(axis=0))),
                "energy_covered": bool(low <= expected.mean() <= high),
                "shear_errors": modulus.mean / true_modulus - 1,
                "shear_covered": bool(modulus.low <= true_modulus <= modulus.high),
                "angle_errors": _angle_error(result, laws[true], found),
                **_on_paths(result, laws[true], found, seen),
            }
        )
    scores |= {key: [row[key] for row in rows] for key in rows[0]}
    scores["false_fibres"] = any(
        result.materials[k].fibre_angles and not laws[t].get("hgo") for t, k in pairs
    )
    off = np.abs(np.hstack([scores["energy_z"], *scores["path_z"]])).max() > _FAR_OFF
    missed = _unresolved(result, laws, labels, {true: found for true, found in pairs if overlap[true, found]})
    return scores | {"misleads": result.verdict == "ok" and bool(off or missed)}
