"""The survey's specimens by name, each with its truth. A name is a kind and a seed."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.filmed import Scorer, film_of
from benchmarks.accuracy.specimens import CASES, solved, tpu_experiment
from benchmarks.films.designs import random_design
from benchmarks.films.scores import score
from benchmarks.mishaps import laboratory, strips
from benchmarks.relaxing.strips import random_strip
from heteroeuclid_fem.experiment.accuracy import Accuracy
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.simulation.camera import write_frames

KINDS = {
    "rubber-film": (range(8000, 8030), "Filmed rubbers"),
    "tissue-film": (range(8000, 8030), "Filmed tissues"),
    "rubber-mesh": (range(8000, 8025), "Rubbers on their mesh"),
    "tissue-mesh": (range(8000, 8010), "Tissues on their mesh"),
    "rubber-grid": (range(9000, 9015), "Rubbers on a stereo grid"),
    "tissue-grid": (range(9000, 9010), "Tissues on a stereo grid"),
    "relaxing": (range(8000, 8015), "Strips that relax"),
    "mishap": (range(8000, 8015), "Strips with one to three mishaps"),
}
"""With their seeds. The method was tuned on lower ones. A specimen that cannot be solved is left out."""
REAL = (
    *(
        f"polyjet/{name}/experiment.toml"
        for name in ("Soft_Homo", "Stiff3_Homo", "Stiff3_Hetero", "Stiff4_Hetero")
    ),
    *(f"polyjet/{name}/history.toml" for name in ("Stiff2_Homo", "Stiff4_Homo")),
    "tango/holes",
    "tango/rigid_discs",
    "iisc_disc",
    "skin_dic",
    "tpu_dvc",
)
_NOISE, _GRID_NOISE, _GRID = 0.005, 0.002, 60


def specimen(name: str, data: Path | None, cache: Path, films: Path) -> tuple[he.Experiment, Scorer]:
    if data and name in REAL:
        return he.read_input(
            tpu_experiment(data / name, cache) if name == "tpu_dvc" else data / name
        ), lambda result: {}
    kind, _, number = name.rpartition("_")
    with tempfile.TemporaryDirectory() as scratch:
        experiment, scorer = _simulated(kind, int(number), cache, films, Path(scratch))
    return replace(experiment, accuracy=Accuracy()), scorer


def _simulated(kind: str, seed: int, cache: Path, films: Path, scratch: Path) -> tuple[he.Experiment, Scorer]:
    if kind == "relaxing":
        strip, loading, _ = random_strip(seed, relaxes=True)
        return he.read_input(strip.tested(loading, scratch)), strip.score
    if kind == "mishap":
        return _with_mishaps(seed, scratch)
    family, _, seen = kind.partition("-")
    if seen == "film":
        folder, scorer = film_of(random_design(CASES / f"filmed_{family}s.toml", seed), films)
        return he.read_input(folder), scorer
    # Grids get other specimens than meshes do.
    case = he.draw_case(
        CASES / f"{family}s.toml", seed, **({} if seen == "mesh" else {"seed": 1, "cells": 12000})
    )
    experiment, truth = solved(case, cache)
    if seen == "mesh":
        experiment = he.add_noise(experiment, _NOISE, seed=seed)
    else:
        truth = replace(truth, mesh=truth.mesh or flatten(experiment).mesh)
        experiment = he.read_input(
            write_frames(experiment, scratch, grid=_GRID, noise=_GRID_NOISE, seed=seed, lost=0.005)
        )
    return experiment, lambda result: score(
        result, [law.as_dict() for law in truth.materials], truth.material_at
    )


def _with_mishaps(seed: int, scratch: Path) -> tuple[he.Experiment, Scorer]:
    rng = np.random.default_rng([seed, 0x505])
    strip, rig = strips.random_strip(seed), laboratory.Laboratory.random(rng)
    moduli = rig.run(strip, laboratory.random_mishaps(rng), scratch)
    return he.read_input(scratch), lambda result: rig.score(result, strip, moduli)
