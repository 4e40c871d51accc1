"""A rubber strip with a stiff insert, filmed by one camera: from a folder of DIC exports to the materials.

python inverse/filmed_tensile_test.py
"""

import subprocess
import sys
from pathlib import Path

import heteroeuclid_fem as he

out = Path("out/filmed_tensile_test")
out.mkdir(parents=True, exist_ok=True)
(out / "strip.toml").write_text("""
model = "plane_stress"
cells = 1500
steps = 3
material = { rubber.C10 = 0.3, insert.C10 = 0.9 }
load = [{ axis = "y", grip = "clamped", stretch = 1.5 }]

[geometry]
size = [30, 45]
thickness = 2
region = [{ material = "insert", polygon = [[7, 14], [23, 17], [13, 33]] }]
""")

# In place of the laboratory: exports on a grid of 36 rows, with noise, lost points and drift.
camera = ["--dic", "36", "--noise", "0.003", "--dic-lost", "1", "--dic-drift", "0.1"]
forward = [sys.executable, "-m", "heteroeuclid_fem", "forward", out / "strip.toml", "--out", out / "exports"]
subprocess.run([*forward, *camera], check=True)

result = he.identify(out / "exports")
print(result)
result.plot(truth=he.read_truth(out / "exports")).savefig("out/filmed_tensile_test.png")
