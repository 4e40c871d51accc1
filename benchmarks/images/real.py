"""Other people's images. Each function gives a row: the case, its target, what was found, and if that meets
it."""

import json
import re
import time
from pathlib import Path

import numpy as np

import heteroeuclid_fem as he
from benchmarks.accuracy.judges import percent
from benchmarks.pages import Row
from heteroeuclid_fem.preparation.drafting.draft import write_draft

_ULCER = np.array([[480, 315], [770, 630]])
"""Two corners of the patch, in pixels. It is model-labelled."""
_SKIN_SCALE = 0.0178


def _tango(video: Path, scratch: Path) -> Path:
    (scratch / "experiment.toml").write_text(
        f"images = {json.dumps(str(video.absolute()))}\nforce_frames = [12, 24, 36, 48]\nthickness = 2.5\n"
        'mm_per_pixel = 0.0327\nload = { axis = "x", force = [0.932, 2.037, 3.07, 4.042] }\n'
    )
    return scratch


def holes(data: Path, scratch: Path) -> Row:
    experiment = he.read_input(_tango(data / "images/tango/holes.mp4", scratch))
    result, (peer,) = he.identify(experiment), he.identify(data / "tango/holes").materials
    gap = result.materials[0].shear_modulus.mean / peer.shear_modulus.mean - 1
    count, width = len(experiment.outline) - 1, experiment.sections[0].width
    return (
        "TangoPlus with holes, from its video",
        "One material, within 5 % of that from tables; two holes; 24 mm within 1 %",
        f"{len(result.materials)} material, {percent(abs(gap))} apart; {count} holes; {width:.2f} mm; "
        f"`{result.verdict}`",
        len(result.materials) == 1 and abs(gap) < 0.05 and count == 2 and abs(width / 24 - 1) < 0.01,
    )


def no_speckle(data: Path, scratch: Path) -> Row:
    start, said = time.perf_counter(), ""
    try:
        he.read_input(_tango(data / "images/tango/no_speckle.mp4", scratch))
    except he.InputError as error:
        said = str(error)
    seconds, is_refused = time.perf_counter() - start, "pattern" in said
    found = f"{'refused' if is_refused else 'not refused'} after {seconds:.0f} s"
    return (
        "TangoPlus with no speckle",
        "Refused for its pattern within 20 s",
        found,
        is_refused and seconds < 20,
    )


def skin(data: Path, scratch: Path) -> Row:
    """The fit takes the forces in, so a forward solve of its laws is the test of them."""
    (draft,), _ = write_draft(data / "images/skin", scratch / "experiment.toml")
    text = re.sub(r"# thickness = \S+", "thickness = 0.5", draft.read_text())
    draft.write_text(re.sub(r"# mm_per_pixel = \S+", f"mm_per_pixel = {_SKIN_SCALE}", text))
    result = he.identify(draft)
    pixels, volumes = result.centroids[:, :2] / _SKIN_SCALE, result.experiment.volumes
    patch = ((pixels > _ULCER[0]) & (pixels < _ULCER[1])).all(axis=1)
    ulcer = int(np.bincount(result.labels[patch], volumes[patch]).argmax())
    dice = (
        2
        * volumes[patch & (result.labels == ulcer)].sum()
        / (volumes @ (1.0 * patch + (result.labels == ulcer)))
    )
    contrast = result.materials[ulcer].shear_modulus.mean / result.materials[0].shear_modulus.mean
    readings = np.array([frame.forces for frame in result.experiment.frames])
    fitted = np.abs(np.array(result.evidence.predicted_forces) - readings).max() / readings.max()
    try:
        solved = f"{percent(he.predict(result, draft).force_error)} in a forward solve"
    except he.ComputationError:
        solved = "a forward solve fails"
    return (
        "Mouse skin on rakes, from `init`'s draft",
        "A stiffer ulcer, with a Dice score of 0.7; both forces within 10 % of their peak",
        f"{contrast:.1f} times as stiff; Dice {dice:.2f}; forces within {percent(fitted)} as fitted, and "
        f"{solved}; `{result.verdict}`",
        contrast > 1 and dice >= 0.7 and fitted < 0.1,
    )
