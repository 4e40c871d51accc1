"""The mixed form's forces beside those of quadratic solids, for the outside films. Give it their folders."""

import json
import sys
from pathlib import Path

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.filmed import as_in_case_files
from benchmarks.films.scores import shear_modulus


def mixed_force_error(folder: Path, formulation: str = "auto") -> float:
    """The largest over the frames, as a share of that frame's force."""
    truth = json.loads((folder / "truth.json").read_text())
    laws = [as_in_case_files(law) for law in truth["laws"]]
    case = {
        "formulation": formulation,
        "cells": 3000,
        "steps": len(truth["force"]["y"]),
        "geometry": {
            "size": truth["size"],
            "thickness": truth["thickness"],
            "region": [
                {"material": f"m{k}", "polygon": own} for k, own in enumerate(truth["shapes"], start=1)
            ],
            "hole": [{"circle": {"centre": [x, y], "radius": radius}} for x, y, radius in truth["holes"]],
        },
        "material": {
            f"m{k}": law | {"V2": truth["bulk_over_shear"] * shear_modulus(law) / 2}
            for k, law in enumerate(laws)
        },
        "load": {"axis": "y", "grip": "clamped", "stretch": truth["stretch"]["y"]},
    }
    forces = [frame.forces[1] for frame in he.simulate(he.read_case(case)).experiment.frames]
    return float(np.abs(np.divide(forces, truth["force"]["y"]) - 1).max())


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(
            name, *(f"{way}: {mixed_force_error(Path(name), way):.2%}" for way in ("mixed", "displacement"))
        )
