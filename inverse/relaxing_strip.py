"""A strip that relaxes: a ramp and a hold tell its stiffness at rest from its viscosity.

python inverse/relaxing_strip.py
"""

import subprocess
import sys
from pathlib import Path

import heteroeuclid_fem as he

out = Path("out/relaxing_strip")
out.mkdir(parents=True, exist_ok=True)
(out / "strip.toml").write_text("""
model = "plane_stress"
cells = 500
times = [4, 20]
time_step = 0.5
geometry = { size = [20, 30], thickness = 2 }
load = [{ axis = "y", grip = "clamped", stretch = [1.35, 1.35] }]

[material.gel]
C10 = 0.25
relaxation = [{ time = 2.0, modulus = 0.4 }]
""")

# In place of the laboratory: DIC exports with their times, and the machine's log.
forward = [sys.executable, "-m", "heteroeuclid_fem", "forward", out / "strip.toml", "--out", out / "exports"]
subprocess.run([*forward, "--dic", "20", "--noise", "0.002"], check=True)

result = he.identify(out / "exports")
print(result)
result.plot("history").savefig("out/relaxing_strip.png")
