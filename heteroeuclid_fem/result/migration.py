"""Bring a stored result up to the present format. This is the only code that knows the earlier ones."""

import re
from typing import Any

import numpy as np

from heteroeuclid_fem.io.dataset import ELEMENTS, NODES, REACTIONS
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import branch_name, is_branch

FORMAT = 4

type Entries = dict[str, Any]


def migrate(summary: Entries, arrays: Entries) -> None:
    """Changes the content of result.json, and the arrays of both .npz files, in place."""
    if summary["format"] == 1:
        _complete_format_1(summary, arrays)
        _keep_the_printed_laws(summary, arrays)
        _add_the_rig(summary, arrays)
        _name_the_inputs(summary["experiment"])
    if summary["format"] <= 2:
        summary |= {"resolution": None, "history": []}
    if summary["format"] <= 3:
        for material in summary["materials"]:
            material["next_tests"] = []


def _complete_format_1(summary: Entries, arrays: Entries) -> None:
    """Its earliest files have findings as bare texts, no times, and only terms without parameters."""
    about = summary["experiment"]
    for entries in (summary, about):
        texts = [("doubt", text) for text in entries.get("warnings", ())]
        texts += [("note", text) for text in entries["notes"]]
        entries.setdefault(
            "findings", [{"code": "uncoded", "severity": s, "text": text} for s, text in texts]
        )
    for key, default in {"section_error": 0.0, "logs": [], "histories": []}.items():
        about.setdefault(key, default)
    for frame in about["frames"]:
        frame.setdefault("time", None)
    for feature in summary["features"]:
        suffix = re.fullmatch(r"A\d_(\d)", feature["name"])
        feature.setdefault("fibre", int(suffix[1]) if suffix else int(feature["kind"] == "fibre"))
        feature.setdefault("parameters", [])
    if "parameters" in arrays:
        return
    samples, directions = arrays["samples"], Library(("C10",), tuple(summary["fibre_angles"])).defaults
    draws = samples.reshape(-1, *samples.shape[2:])
    parameters = np.tile(list(directions.values()), (*samples.shape[:3], 1))
    arrays |= {
        "parameter_names": np.array(list(directions), dtype=str),
        "parameters": parameters,
        "moduli": draws @ [(feature["shear"], feature["bulk"]) for feature in summary["features"]],
        "typical_coefficients": draws.mean(axis=0),
        "typical_parameters": parameters[0, 0],
        "unstable_at": np.empty((samples.shape[2], 0)),
    }


def _keep_the_printed_laws(summary: Entries, arrays: Entries) -> None:
    """Format 1 stored a law with terms and branches that its formula left out. The formula stands."""
    coefficients, parameters = arrays["typical_coefficients"], arrays["typical_parameters"].copy()
    energy = coefficients * arrays["seen_energies"]
    shares = energy / np.where(energy.any(axis=1), energy.sum(axis=1), 1)[:, None]
    printed = ((arrays["samples"] != 0).mean(axis=(0, 1)) >= 0.5) | (shares >= 0.01)
    for column, name in enumerate(arrays["parameter_names"].tolist()):
        if column < 2 * len(summary["fibre_angles"]) and column % 2:
            parameters[:, column] = arrays["parameters"][..., column].mean(axis=(0, 1)) > 0.5
        elif is_branch(name):
            parameters[:, column] *= [
                any(branch_name(branch["time"]) == name for branch in material["relaxation"])
                for material in summary["materials"]
            ]
    arrays |= {
        "typical_coefficients": coefficients * printed,
        "typical_parameters": parameters,
        "energy_shares": shares,
    }


def _add_the_rig(summary: Entries, arrays: Entries) -> None:
    """Format 1 knew only the load cell's error, which its draws hold, and only the forces on the mesh."""
    about, options = summary["experiment"], summary["options"]
    options["load_cell_accuracy"] = options.get("load_cell_accuracy") or None
    about |= {"rim": None, "sections": [], "width_given": False, "mm_per_pixel": None, "offsets": []}
    about |= {"accuracy": {"force": options["load_cell_accuracy"] or 0.0}}
    for key in ("forces", "predicted"):
        arrays[key] = np.array([force for frame in about["frames"] for force in frame[key]], dtype=float)


def _name_the_inputs(about: Entries) -> None:
    """Format 1 kept only the frames' names, which are those of their files without the ending."""
    frames = {frame["name"] for frame in about["frames"]}
    frames.update(name for history in about["histories"] for name in history["names"] if name)
    exports = [f"{name}.{ending}" for name in sorted(frames) for ending in ("csv", "dat", "txt")]
    about["inputs"] = ["experiment.toml", *exports] if about["imaged"] else [NODES, ELEMENTS, REACTIONS]
