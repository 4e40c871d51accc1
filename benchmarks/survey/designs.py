"""Seeded specimens with strong fibres, or with laws of any family. Some of those soften."""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy.random_laws import law_case, law_design
from benchmarks.accuracy.random_specimens import random_case, random_moduli
from benchmarks.films.designs import Design, Law, random_design
from benchmarks.films.scores import shear_modulus
from heteroeuclid_fem.simulation.case import Case, read_case

_SOFTENING = 0.15
"""The share of the materials that get a Yeoh law with C20 < 0."""


def rubber_design(seed: int) -> Design:
    design, rng = law_design(seed), np.random.default_rng([seed, 0x501])
    return replace(design, laws=tuple(_perhaps_softening(rng, law) for law in design.laws))


def rubber_case(seed: int, cells: int) -> Case:
    entries, rng = law_case(seed).model_dump(exclude_defaults=True), np.random.default_rng([seed, 0x502])
    laws = {
        name: _perhaps_softening(rng, law) | {"V2": law["V2"]} for name, law in entries["material"].items()
    }
    return read_case(entries, material=laws, cells=cells)


def tissue_design(seed: int) -> Design:
    rng = np.random.default_rng([seed, 0x503])
    while len((design := random_design(int(rng.integers(10**6)))).laws) not in (2, 3):
        pass
    stretches = {axis: round(rng.uniform(1.12, 1.25), 2) for axis in design.stretches}
    laws = _tissues(rng, len(design.laws), biaxial=len(stretches) > 1)
    return replace(design, laws=laws, stretches=stretches, thickness=min(design.thickness, 1.5))


def tissue_case(seed: int, cells: int) -> Case:
    rng = np.random.default_rng([seed, 0x504])
    while len((case := random_case(int(rng.integers(10**6)), cells)).material) not in (2, 3):
        pass
    entries = case.model_dump(exclude_defaults=True)
    for load in entries["load"]:
        load["stretch"] = round(rng.uniform(1.12, 1.25), 2)
    laws = _tissues(rng, len(case.material), biaxial=len(entries["load"]) > 1)
    bulk = {
        name: {"V2": round(law["C10"] * rng.uniform(10, 25), 4)}
        for name, law in zip(case.material, laws, strict=True)
    }
    return read_case(
        entries, material={name: law | bulk[name] for name, law in zip(bulk, laws, strict=True)}, steps=4
    )


def _tissues(rng: np.random.Generator, count: int, biaxial: bool) -> tuple[Law, ...]:
    """At rest, the fibres make each 2 to 6 times as stiff along them as across."""
    laws = []
    for modulus in np.array(random_moduli(rng, count, 1.3)) ** 0.6 / 20:
        fibres = {
            "k1": float(f"{modulus * rng.uniform(1, 4):.3g}"),
            "k2": round(rng.uniform(1, 5), 1),
            # Fibres that lie across the load and carry only tension would never be felt.
            "angle": round(rng.uniform(0, 180) if biaxial else rng.uniform(50, 130)),
            "compression": False,
        }
        laws.append({"C10": float(f"{modulus / 2:.3g}"), "hgo": [fibres]})
    return tuple(laws)


def _perhaps_softening(rng: np.random.Generator, law: Law) -> Law:
    """As in fits of filled rubber: the modulus falls by up to a third, and then rises."""
    if rng.random() > _SOFTENING:
        return law
    half, fall, turn = shear_modulus(law) / 2, rng.uniform(0.1, 0.33), rng.uniform(0.5, 2.5)
    shares = {"C10": 1.0, "C20": -fall / turn, "C30": fall / (3 * turn**2)}
    return {name: float(f"{half * share:.4g}") for name, share in shares.items()}
