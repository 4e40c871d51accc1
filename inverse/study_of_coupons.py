"""A study of plain curves: four tensile coupons that scatter, and the test that they call for.

python inverse/study_of_coupons.py
"""

from pathlib import Path

import numpy as np

import heteroeuclid_fem as he

out = Path("out/study_of_coupons")
out.mkdir(parents=True, exist_ok=True)
random = np.random.default_rng(0)


def tested(name: str, mode: str, last: float, stiffness: float) -> dict[str, object]:
    """In place of the laboratory: a Mooney-Rivlin rubber with C10 = 0.2 and C01 = 0.03 MPa."""
    x = np.linspace(1, last, 40)
    y = {"uniaxial": x**-0.5, "planar": 1, "equibiaxial": x}[mode]
    stress = 2 * stiffness * (x - x**-3 / y**2) * (0.2 + 0.03 * y**2) + random.normal(0, 0.003, len(x))
    np.savetxt(out / name, np.c_[x, stress], "%.4f", ",", header="stretch,nominal stress [MPa]", comments="")
    return {"material": "silicone", "mode": mode, "file": out / name}


curves = [tested(f"coupon{k}.csv", "uniaxial", 2.2, s) for k, s in enumerate([0.95, 1.04, 0.99, 1.02])]
advice = he.study({"curve": curves}).materials[0].next_tests[0]
print(f"Next, {advice}: from ±{advice.band_now:.0%} to ±{advice.band:.0%}")

result = he.study({"curve": [*curves, tested("next.csv", advice.mode, advice.stretch, 1.0)]})
print(result, "\nScatter:", result.materials[0].scatter)
result.plot().savefig("out/study_of_coupons.png")
