"""The data files of a result folder. Nothing is pickled."""

import json
import math
import zipfile
from dataclasses import asdict, astuple, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from heteroeuclid_fem.estimator.estimate import Noise
from heteroeuclid_fem.experiment.accuracy import Accuracy, Rim
from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model, Placement, Section
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.experiment.likelihood import Likelihood
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.resolution import Resolution
from heteroeuclid_fem.experiment.search_step import SearchStep
from heteroeuclid_fem.experiment.thickness_map import ThicknessMap
from heteroeuclid_fem.io.table_writer import csv_text
from heteroeuclid_fem.result.materials import Feature, NextTest
from heteroeuclid_fem.result.migration import FORMAT, migrate
from heteroeuclid_fem.result.portable import portable
from heteroeuclid_fem.result.record import Evidence, Record, StandardTests
from heteroeuclid_fem.result.surfaces import interface_surfaces, is_solid
from heteroeuclid_fem.result.vtu import write_vtu
from heteroeuclid_fem.sampling.diagnostics import Mixing
from heteroeuclid_fem.support.errors import InputError

_LOG_KEYS = "tare", "lag", "lag_sd", "rate_known", "load", "test"
_EVIDENCE_ARRAYS = [
    f.name
    for f in fields(Evidence)
    if not f.name.startswith(("predicted_", "standard_", "rig_", "solved", "next_", "likelihoods"))
]
_HISTORY_ARRAYS = "moments", "mixes", "forces", "kept"


def write_data(result: Record, folder: Path) -> None:
    text = json.dumps(_summary(result), indent=1, allow_nan=False)
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")
    cells = [result.centroids, result.experiment.volumes, result.regions, result.labels, result.stiffness]
    _write_csv(folder / "cells.csv", "x,y,z,volume,region,material,stiffness", np.column_stack(cells))
    lines = [
        np.column_stack([line.points, np.tile([number, *line.materials], (len(line.points), 1))])
        for number, line in enumerate(result.interfaces)
    ]
    header = "x,y,z,line,material_a,material_b"
    _write_csv(folder / "interfaces.csv", header, np.vstack([np.empty((0, 6)), *lines]))
    write_vtu(result, folder / "regions.vtu")
    if is_solid(result.experiment) and result.labels.any():
        interface_surfaces(result.experiment, result.labels).save(folder / "interfaces.vtp")
    names = [feature.name for feature in result.features]
    draws: dict[str, Any] = {"samples": result.samples, "features": names, "parameters": result.parameters}
    if result.other_forms:
        draws["all_samples"], draws["all_parameters"] = result.other_forms
    np.savez(folder / "posterior.npz", **draws, parameter_names=np.array(result.parameter_names, dtype=str))
    np.savez(folder / "fields.npz", **_fields(result))


def read_data(folder: str | PathLike[str]) -> Record:
    folder = Path(folder)
    if folder.name == "result.json":
        folder = folder.parent
    path = folder / "result.json"
    if not path.is_file():
        raise InputError(f"{folder}: is not a result folder, since it has no result.json")
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        if summary["format"] > FORMAT:
            raise InputError(
                f"{path}: has format {summary['format']}, and this version reads up to format {FORMAT}; "
                "upgrade heteroeuclid-fem"
            )
        arrays = {}
        for path in (folder / "posterior.npz", folder / "fields.npz"):
            with np.load(path, allow_pickle=False) as stored:
                arrays.update(stored)
        path = folder
        counts = len(summary["materials"]), len(summary["features"])
        if arrays["samples"].shape[2:] != counts or arrays["labels"].max() + 1 != counts[0]:
            raise ValueError("its files do not belong to one result")
        migrate(summary, arrays)
        return portable(_assemble(summary, arrays))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except KeyError as error:
        raise InputError(f"{path}: is damaged: {error} is missing") from None
    except (ValueError, TypeError, IndexError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is damaged: {error}") from None


def _write_csv(path: Path, header: str, rows: np.ndarray) -> None:
    path.write_text(csv_text(header.split(","), rows, digits=9), encoding="utf-8")


def _summary(result: Record) -> dict[str, Any]:
    experiment, evidence = result.experiment, result.evidence
    return {
        "format": FORMAT,
        "verdict": result.verdict,
        "warnings": result.warnings,
        "notes": result.notes,
        "findings": [asdict(finding) for finding in result.findings],
        "noise": {name: float(value) for name, value in asdict(result.noise).items()},
        "resolution": result.resolution
        and dict(zip(("contrast", "size"), _listed(np.array(astuple(result.resolution))), strict=True)),
        "graded": result.graded,
        "intervals_include_load_cell": bool(experiment.accuracy.force),
        "materials": [asdict(material) for material in result.materials],
        "sampling": {
            "chains": result.samples.shape[0],
            "draws": result.samples.shape[1],
            "r_hat": result.mixing.r_hat,
            "effective_samples": result.mixing.effective_samples,
        },
        "features": [asdict(feature) for feature in result.features],
        "fibre_angles": result.fibre_angles,
        "relaxation_times": result.relaxation_times,
        "experiment": {
            "source": experiment.source,
            "model": experiment.model,
            "thickness": float(experiment.thickness),
            "imaged": bool(experiment.imaged),
            "faces": int(experiment.faces),
            "section_error": float(experiment.section_error),
            "rim": experiment.rim and asdict(experiment.rim),
            "sections": [asdict(section) for section in experiment.sections],
            "width_given": experiment.width_given,
            "accuracy": asdict(experiment.accuracy),
            "mm_per_pixel": experiment.mm_per_pixel,
            "offsets": [offsets.tolist() for offsets in experiment.offsets],
            "inputs": [path.name for path in experiment.inputs],
            "y_down": bool(experiment.placement.y_down),
            "notes": experiment.notes,
            "findings": [asdict(finding) for finding in experiment.findings],
            "logs": [{key: getattr(log, key) for key in _LOG_KEYS} for log in experiment.logs],
            "histories": [{"test": own.test, "names": own.names} for own in experiment.histories],
            "frames": [
                {
                    "name": f.name,
                    "test": int(f.test),
                    "time": f.time,
                    "forces": _listed(experiment.as_read(f.forces, f.test)),
                    "predicted": _listed(experiment.as_read(fitted, f.test)),
                }
                for f, fitted in zip(experiment.frames, evidence.predicted_forces, strict=True)
            ],
        },
        "history": [asdict(step) for step in result.history],
        "options": dict(result.options),
        "versions": dict(result.versions),
    }


def _listed(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN."""
    return [float(value) if math.isfinite(value) else None for value in values]


def _fields(result: Record) -> dict[str, Any]:
    experiment = result.experiment
    arrays = {
        "points": experiment.mesh.points,
        "cells": experiment.mesh.cells.astype(np.int32),
        "displacements": np.stack([frame.displacement for frame in experiment.frames]),
        "codes": np.stack([frame.codes for frame in experiment.frames]).astype(np.int32),
        # Those on the mesh, where result.json has the machine's.
        "forces": np.concatenate([frame.forces for frame in experiment.frames]),
        "predicted": np.concatenate(result.evidence.predicted_forces),
        **{f"rig_{source}": factors for source, factors in result.evidence.rig_factors.items()},
        **{f"solved_{index}": field for index, field in result.evidence.solved.items()},
        "rotation": experiment.placement.rotation,
        "origin": experiment.placement.origin,
        "labels": result.labels.astype(np.int32),
        "grading": result.grading,
        "thickness_map": (mapped := experiment.thickness_map)
        and np.column_stack([mapped.points, mapped.ratios]),
        **{f"log_{k}": np.stack([log.time, log.force]) for k, log in enumerate(experiment.logs)},
        **{
            f"history_{k}_{key}": getattr(own, key)
            for k, own in enumerate(experiment.histories)
            for key in _HISTORY_ARRAYS
        },
        **{f"history_{k}_predicted": own for k, own in enumerate(result.evidence.predicted_histories)},
        **{name: getattr(result.evidence, name) for name in _EVIDENCE_ARRAYS},
        **{
            f"likelihood_{k}_{name}": values
            for k, likelihood in enumerate(result.evidence.likelihoods)
            for name, values in asdict(likelihood).items()
        },
    }
    if tests := result.evidence.standard_tests:
        arrays |= {f"tests_{name}": values for name, values in asdict(tests).items()}
    return {name: values for name, values in arrays.items() if values is not None}


def _prefixed(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _assemble(summary: dict[str, Any], arrays: dict[str, Any]) -> Record:
    about = summary["experiment"]
    starts = np.cumsum([len(frame["forces"]) for frame in about["frames"]])[:-1]
    forces, predicted = (np.split(arrays[name], starts) for name in ("forces", "predicted"))
    frames = zip(about["frames"], arrays["displacements"], arrays["codes"].astype(int), forces, strict=True)
    experiment = Experiment(
        mesh=Mesh(arrays["points"], arrays["cells"].astype(int)),
        model=Model(about["model"]),
        frames=tuple(
            Frame(frame["name"], displacement, codes, on_grips, frame["test"], frame["time"])
            for frame, displacement, codes, on_grips in frames
        ),
        thickness=about["thickness"],
        quadrature=summary["options"]["quadrature"],
        imaged=about["imaged"],
        faces=about["faces"],
        section_error=about["section_error"],
        rim=about["rim"] and Rim(**about["rim"]),
        sections=tuple(Section(**section) for section in about["sections"]),
        width_given=about["width_given"],
        accuracy=Accuracy(**about["accuracy"]),
        mm_per_pixel=about["mm_per_pixel"],
        thickness_map=None
        if (rows := arrays.get("thickness_map")) is None
        else ThicknessMap(rows[:, :2], rows[:, 2]),
        offsets=tuple(map(np.array, about["offsets"])),
        inputs=tuple(map(Path, about["inputs"])),
        placement=Placement(arrays["rotation"], arrays["origin"], about["y_down"]),
        source=about["source"],
        findings=tuple(Finding(**finding) for finding in about["findings"]),
        logs=tuple(ForceLog(*arrays[f"log_{k}"], **log) for k, log in enumerate(about["logs"])),
        histories=tuple(
            History(
                names=tuple(own["names"]),
                test=own["test"],
                **{key: arrays[f"history_{k}_{key}"] for key in _HISTORY_ARRAYS},
            )
            for k, own in enumerate(about["histories"])
        ),
    )
    labels, samples = arrays["labels"].astype(int), arrays["samples"]
    tests = _prefixed(arrays, "tests_")
    return Record(
        experiment=experiment,
        features=tuple(
            Feature(**entries | {"parameters": tuple(entries["parameters"])})
            for entries in summary["features"]
        ),
        fibre_angles=tuple(summary["fibre_angles"]),
        labels=labels,
        samples=samples,
        parameter_names=tuple(arrays["parameter_names"].tolist()),
        parameters=arrays["parameters"],
        other_forms=(arrays["all_samples"], arrays["all_parameters"]) if "all_samples" in arrays else None,
        mixing=Mixing(summary["sampling"]["r_hat"], summary["sampling"]["effective_samples"]),
        noise=Noise(**summary["noise"]),
        grading=arrays.get("grading"),
        findings=tuple(Finding(**finding) for finding in summary["findings"]),
        resolution=summary["resolution"]
        and Resolution(
            **{key: math.inf if value is None else value for key, value in summary["resolution"].items()}
        ),
        history=tuple(SearchStep(**step) for step in summary["history"]),
        options=summary["options"],
        versions=summary["versions"],
        evidence=Evidence(
            predicted_forces=tuple(predicted),
            rig_factors=_prefixed(arrays, "rig_"),
            solved={int(index): field for index, field in _prefixed(arrays, "solved_").items()},
            predicted_histories=tuple(
                arrays[f"history_{k}_predicted"] for k in range(len(experiment.histories))
            ),
            standard_tests=StandardTests(**tests) if tests else None,
            next_tests=tuple(
                tuple(NextTest(**test) for test in material["next_tests"])
                for material in summary["materials"]
            ),
            likelihoods=tuple(
                Likelihood(**parts)
                for k in range(samples.shape[2])
                if (parts := _prefixed(arrays, f"likelihood_{k}_"))
            ),
            **{name: arrays[name] for name in _EVIDENCE_ARRAYS if name in arrays},
        ),
    )
