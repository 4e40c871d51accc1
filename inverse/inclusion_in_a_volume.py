"""A block with a stiff core, measured throughout its volume as by DVC.

python inverse/inclusion_in_a_volume.py
"""

from pathlib import Path

import numpy as np

import heteroeuclid_fem as he

case = he.read_case(
    {
        "model": "solid",
        "cells": 200,
        "layers": 4,
        "steps": 2,
        "geometry": {
            "size": [20, 20],
            "thickness": 10,
            "region": [{"material": "core", "circle": {"centre": [9, 11], "radius": 5}}],
        },
        "material": {"gel": {"C10": 0.5, "V2": 3.0}, "core": {"C10": 1.5, "V2": 6.0}},
        "load": [{"axis": "y", "stretch": 1.3}],
    }
)
result = he.identify(he.add_noise(he.simulate(case).experiment, sigma=0.001))
print(result)

grid = result.to_pyvista()
print(f"The core has {grid.threshold(0.5, scalars='material').volume:.0f} mm³, of {np.pi * 5**2 * 10:.0f}")
Path("out").mkdir(exist_ok=True)
result.plot("volume").savefig("out/inclusion_in_a_volume.png")
