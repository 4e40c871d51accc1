"""A biaxial test of a tissue with a patch whose fibres run another way. No angle is given.

python inverse/tissue_with_fibres.py
"""

from pathlib import Path

import heteroeuclid_fem as he


def tissue(angle):
    return {"C10": 0.05, "V2": 1.0, "hgo": {"k1": 0.08, "k2": 2.0, "angle": angle}}


case = he.read_case(
    {
        "cells": 700,
        "steps": 3,
        "geometry": {
            "size": [30, 30],
            "region": [{"material": "patch", "circle": {"centre": [14, 16], "radius": 8}}],
        },
        "material": {"tissue": tissue(20), "patch": tissue(-55)},
        "load": [{"axis": "x", "stretch": 1.2}, {"axis": "y", "stretch": 1.25}],
    }
)
result = he.identify(he.add_noise(he.simulate(case).experiment, sigma=0.002))
print(result)
Path("out").mkdir(exist_ok=True)
result.plot().savefig("out/tissue_with_fibres.png")
