"""How far linear cells lock as K/μ grows: each model's force beside that of CalculiX's quadratic wedges.

The arguments are the ratios K/μ. The specimen is a strip with a hole and a disc that is four times as stiff.
"""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import shapely

import heteroeuclid_fem as he
from benchmarks.films import solid
from benchmarks.films.designs import Design

_SIZE, _DISC, _HOLE, _C10S, _STRETCH = (25, 50), ((11, 32), 6), ((15, 13), 4), (0.3, 1.2), 1.3
_MODELS = {"plate": {}, "wedge": {"layers": 2}, "solid": {"layers": 2}, "plane_strain": {}}


def quadratic_force(ratio: float, grip: str, plane_strain: bool) -> float:
    disc, hole = (shapely.Point(centre).buffer(radius, quad_segs=32) for centre, radius in (_DISC, _HOLE))
    laws = tuple({"C10": c10} for c10 in _C10S)
    design = Design(shapely.box(0, 0, *_SIZE) - hole, laws, ((1, disc),), 2.0, grip, {"y": _STRETCH}, 2)
    points, triangles = solid._quadratic_mesh(design, 0.6)
    labels = design.material_at(points[triangles[:, :3]].mean(axis=1))
    deck = "\n".join(solid._deck(design, points, triangles, labels)) + "\n"
    deck = re.sub(
        r"(N=2\n([\d.]+),.*,)[^,]+,1e30", lambda m: f"{m[1]}{1 / ratio / float(m[2]):.6e},1e30", deck
    )
    if plane_strain:
        deck = deck.replace("*NODE\n", "*NODE,NSET=ALL\n").replace("MIDDLE,3,3,0", "ALL,3,3,0")
    with TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck)
        subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
        return 2 * float(Path(folder, "job.dat").read_text().split()[-2])


def linear_force(ratio: float, grip: str, model: str, formulation: str) -> float:
    disc, hole = ({"centre": centre, "radius": radius} for centre, radius in (_DISC, _HOLE))
    regions = [{"material": "1", "circle": disc}]
    case = {
        "geometry": {"size": _SIZE, "thickness": 2, "region": regions, "hole": [{"circle": hole}]},
        "material": {str(k): {"C10": c10, "V2": ratio * c10} for k, c10 in enumerate(_C10S)},
        "load": {"axis": "y", "grip": grip, "stretch": _STRETCH},
    }
    keys = {"model": model, "formulation": formulation, "steps": 2, **_MODELS[model]}
    return float(he.simulate(he.read_case(case, **keys)).experiment.frames[-1].forces[1])


if __name__ == "__main__":
    print("K/μ, grips: the error of the displacement form and of the mixed form, for each model")
    for ratio in map(float, sys.argv[1:]):
        for grip in ("clamped", "roller"):
            sheet, slab = (quadratic_force(ratio, grip, plane_strain) for plane_strain in (False, True))
            print(f"{ratio:g}, {grip}:", end="")
            for model in _MODELS:
                exact = slab if model == "plane_strain" else sheet
                errors = (
                    linear_force(ratio, grip, model, way) / exact - 1 for way in ("displacement", "mixed")
                )
                print(f"  {model}", *(f"{error:+.2%}" for error in errors), end="", flush=True)
            print()
