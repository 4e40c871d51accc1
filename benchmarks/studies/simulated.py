"""Seeded studies with a known scatter, and seeded materials that are given each test in turn."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.specimens import CASES
from benchmarks.films.scores import energy, shear_modulus
from benchmarks.studies.coupons import coupon
from heteroeuclid_fem.io.dataset_writer import write_dataset
from heteroeuclid_fem.laws.modes import MODES, isochoric_gradients

type Record = dict[str, Any]

_RANGES = CASES / "replicates.toml"
_OTHER = 1.5
"""The factor by which a third material is stiffer."""


def replicates(seed: int) -> Record:
    """Plates of one material; curves of it under another name; and curves of a stiffer one."""
    rng = np.random.default_rng([seed, 0x57D])
    law, scatter = he.draw_case(_RANGES, seed).laws[0].as_dict(), rng.uniform(0, 0.15)

    def factors() -> list[tuple[int, float]]:
        return list(enumerate(np.exp(rng.normal(0, scatter, rng.integers(3, 9))).tolist()))

    with tempfile.TemporaryDirectory() as name:
        folder, specimens, curves = Path(name), [], []
        for number, factor in factors():
            # Each has its own shape and load.
            material = {"rubber": {term: factor * value for term, value in law.items()}}
            solved = he.simulate(he.draw_case(_RANGES, number, seed + 1, material=material)).experiment
            write_dataset(he.add_noise(solved, 0.005, seed=100 * seed + number), folder / str(number))
            specimens.append({"test": folder / str(number), "materials": ["plates"]})
        for material, size in (("same", 1.0), ("other", _OTHER)):
            for number, factor in factors():
                file, noise = folder / f"{material}{number}.csv", int(rng.integers(2**31))
                curves.append(
                    coupon(file, material, law, "uniaxial", 1.6, size * factor, noise) | {"accuracy": 0}
                )
        study = he.study({"specimen": specimens, "curve": curves})
    true, states = shear_modulus(law), isochoric_gradients("uniaxial", np.array([1.15, 1.3]))
    low, high = np.quantile(study.energy(states), [0.025, 0.975], axis=0)
    expected = np.outer([1, 1, _OTHER], energy(law, states))
    moduli = [
        (material.shear_modulus, true * size)
        for material, size in zip(study.materials, (1, 1, _OTHER), strict=True)
    ]
    return {
        "verdict": study.verdict,
        "codes": [finding.code for finding in study.findings if finding.severity == "doubt"],
        "moduli": [found.low <= modulus <= found.high for found, modulus in moduli],
        "energies": ((low <= expected) & (expected <= high)).ravel().tolist(),
        "widths": ((high - low) / 2 / expected).ravel().tolist(),
        "scatters": [
            material.scatter.low <= scatter <= material.scatter.high for material in study.materials
        ],
        "same": study.comparisons[0].probability_same,
        "other": study.comparisons[1].probability_same,
    }


def advised(seed: int) -> Record:
    """A first curve, and then each of the three tests, to the stretch that the advice gives for it."""
    rng = np.random.default_rng([seed, 0xAD1])
    draws = (he.draw_case(CASES / "filmed_rubbers.toml", seed, number).laws[0] for number in range(100))
    law = next(law for law in draws if not law.hgo).as_dict()
    mode, stretch = str(rng.choice(list(MODES))), rng.uniform(1.3, 2.0)
    with tempfile.TemporaryDirectory() as name:
        first = coupon(Path(name, "first.csv"), "a", law, mode, stretch, rng.normal(1, 0.02), seed)
        tests, bands = he.study({"curve": [first]}).materials[0].next_tests, []
        for test in tests:
            second = coupon(
                Path(name, "next.csv"), "a", law, test.mode, test.stretch, rng.normal(1, 0.02), seed + 1
            )
            study = he.study({"curve": [first, second]})
            stresses = np.hstack(
                [study.stress(t.mode, np.geomspace(1, t.stretch, 7)[1:])[:, 0] for t in tests]
            )
            low, middle, high = np.quantile(stresses, [0.025, 0.5, 0.975], axis=0)
            bands.append(float(np.mean((high - low) / 2 / middle)))
    return {"first": mode, "order": [test.mode for test in tests], "bands": bands, "foreseen": tests[0].band}
