"""Films of `forward --images`, identified from their images, and from pyvale's tables of them."""

import re
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import heteroeuclid_fem as he
from benchmarks.accuracy.specimens import CASES
from benchmarks.accuracy.trials import Record
from benchmarks.films import correlation
from benchmarks.films.designs import Camera
from benchmarks.films.scores import score
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.simulation.rendering import covered
from heteroeuclid_fem.simulation.writing import Output

_PYVALE = Camera(subset=21, step=10)


def filmed(name: str, cache: Path) -> tuple[Path, Case]:
    """`name` is that of a case file, with the number of a sample if it has ranges."""
    kind, _, sample = name.partition("_")
    case = (
        he.draw_case(CASES / f"{kind}.toml", int(sample)) if sample else he.read_case(CASES / f"{kind}.toml")
    )
    if not (folder := cache / name).exists():
        Output(images=True).write(case, he.simulate(case), folder, Protection(), int(sample or 0), {})
    return folder, case


def from_images(name: str, cache: Path) -> Record:
    folder, _ = filmed(name, cache)
    return _scored(name, folder, folder)


def from_pyvale(name: str, cache: Path) -> Record:
    """It is told where the specimen is, and the fit is told its true width."""
    folder, case = filmed(name, cache)
    text, mesh = (folder / "experiment.toml").read_text(), he.read_truth(folder).mesh
    images = [np.asarray(Image.open(file)) for file in sorted(folder.glob("*.png"))]
    mask = covered(
        mesh.points / float(re.search(r"mm_per_pixel = (.*)", text)[1]), mesh.cells, images[0].shape
    )
    corners = np.array(case.geometry.outline or [(0, 0), case.geometry.size])
    for axis, (along, across) in zip("xy", (corners.T, corners.T[::-1]), strict=True):
        width = np.ptp(across[along < along.min() + 1e-6] if case.geometry.outline else across)
        text = text.replace(f'axis = "{axis}"\n', f'axis = "{axis}"\nwidth = {width:.3f}\n')
    with TemporaryDirectory() as scratch:
        for number, table in enumerate(correlation.correlate(images, mask, _PYVALE), start=1):
            header = "x [px],y [px],u [px],v [px]"
            np.savetxt(Path(scratch, f"{number}.csv"), table, "%.7g", ",", header=header, comments="")
        text = text.replace('images = "image_*.png"', 'frames = "*.csv"').replace("force = [0, ", "force = [")
        Path(scratch, "experiment.toml").write_text(text)
        return _scored(name, Path(scratch), folder)


def _scored(name: str, test: Path, film: Path) -> Record:
    truth, start = he.read_truth(film), time.process_time()
    try:
        result = he.identify(test)
    except (he.InputError, he.ComputationError) as error:
        return {"name": name, "verdict": "failed", "count": 0, "right": False, "codes": [str(error)]}
    return {
        "name": name,
        "verdict": result.verdict,
        "count": len(result.materials),
        "seconds": time.process_time() - start,
        "codes": [finding.code for finding in result.findings if finding.severity == "doubt"],
        **score(result, [law.as_dict() for law in truth.materials], truth.material_at),
    }
