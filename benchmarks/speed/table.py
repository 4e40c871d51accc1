"""The measurements, as Markdown."""

import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from benchmarks.speed.specimens import REAL, short
from benchmarks.speed.stopwatch import Figures

type Found = Mapping[str, Figures]
type Rows = Iterator[Sequence[str]]

_BUSY = 1.15
"""A run that took this many times its CPU time had to wait for a core."""


def table(found: Found) -> str:
    sections = [
        ("`identify`", ("Test", "Units", "Seconds, beside the unit's", "GB", "Result"), _identify),
        ("`forward`", ("Work", "Times as fast", "Seconds, beside the peer's", "Forces"), _forward),
        ("Larger work", ("Work", "Times as long", "Seconds", "GB"), _multiples),
        ("Two cores beside one", ("Work", "Times as fast", "Seconds", "Result"), _cores),
        ("Parts written by hand", ("Part", "Library", "Ours", "The library's"), _hand_written),
        ("Other work", ("Work", "Measured"), _others),
    ]
    lines = [_machine(found)]
    for title, headings, rows_of in sections:
        if rows := list(rows_of(found)):
            lines += ["", f"## {title}", ""]
            lines += [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    busy = [name for name, run in found.items() if "peer" in run and any(map(_waited, (run, run["peer"])))]
    if busy:
        lines += ["", f"The machine was not idle during {', '.join(busy)}, so those times are too long."]
    return "\n".join(lines) + "\n"


def _waited(run: Figures) -> bool:
    return bool(run["seconds"] > _BUSY * run["cpu_seconds"])


def _machine(found: Found) -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    programs = [f"Python {platform.python_version()}"]
    programs += [f"CalculiX {found['forward']['peer']['version']}"] if "forward" in found else []
    programs += [f"FElupe {metadata.version('felupe')}"] if "felupe" in found else []
    cores = len(os.sched_getaffinity(0))
    processor = model[1] if model else platform.machine()
    return f"{processor}, {cores} cores, {memory:.0f} GiB; {', '.join(programs)}."


def _time(run: Figures) -> str:
    return f"{run['seconds']:.1f} beside {run['peer']['seconds']:.1f}"


def _spread(ratios: Sequence[float], digits: int) -> str:
    """The median, and the range where there are several."""
    median, low, high = (f"{pick(ratios):.{digits}f}" for pick in (np.median, min, max))
    return f"**{median}**" + f" ({low} to {high})" * (len(ratios) > 1)


def _gain(run: Figures, digits: int) -> tuple[str, str]:
    return _spread([1 / ratio for ratio in run["ratios"]], digits), _time(run)


def _identify(found: Found) -> Rows:
    works = {
        "cross": "The cross, one step on 10,800 wedges",
        "inclusions": "Three inclusions, likewise",
        "dic": "2D DIC, 5,500 points, ten frames",
        "dic-compressible": "The same with `compressible = true`",
        "insert_dense": "A film of 10,400 points, five frames",
        "stereo": "Stereo DIC, 100 × 100 points, ten frames",
        "camera": "2D DIC, 100,000 points, 20 frames",
    }
    for name in REAL:
        folder = name.removesuffix("/history.toml")
        works[short(name)] = f"Real: `{folder}`" + ", with its history" * (folder != name)
    for name, work in works.items():
        if run := found.get(name):
            outcome = f"{len(run['moduli'])} found, `{run['verdict']}`" + ", thinned" * run["thinned"]
            yield work, _spread(run["ratios"], 2), _time(run), f"{run['gigabytes']:.1f}", outcome


def _forward(found: Found) -> Rows:
    for name, peer in (("forward", "CalculiX"), ("felupe", "FElupe")):
        if run := found.get(name):
            work = f"The cross, {run['cells']:,} wedges, six steps; beside {peer}"
            yield work, *_gain(run, 1), f"{run['force']:.3f} and {run['peer']['force']:.3f} N at the top"
    if run := found.get("mixed"):
        work = "A clamped strip in the mixed form; beside CalculiX's quadratic solid"
        yield work, *_gain(run, 1), f"Within {run['error']:.2%} and {run['peer']['error']:.2%}"


def _multiples(found: Found) -> Rows:
    works = {
        "fibres": "`identify`, fibres at an unknown angle; beside no fibres",
        "relaxing": "`identify`, a relaxing history of 100 frames; beside six elastic ones",
        "sixty-steps": "`identify`, three inclusions in 60 steps; beside six",
        "large-cross": "`identify`, the cross with ten times the cells",
        "large-forward": "`forward`, likewise",
        "large-matrix": "`equilibrium_matrix`, 1,000,000 wedges; beside a tenth of them",
    }
    for name, work in works.items():
        if run := found.get(name):
            yield work, _spread(run["ratios"], 1), _time(run), f"{run['gigabytes']:.1f}"


def _cores(found: Found) -> Rows:
    works = {
        "dic-cores": "`identify`, 2D DIC, ten frames",
        "camera-cores": "`identify`, 100,000 points, 20 frames",
        "six-steps-cores": "`identify`, three inclusions, six steps",
        "large-cross-cores": "`identify`, the large cross, one step",
        "large-forward-cores": "`forward`, the large cross",
        "dic-2-ranks": "Two ranks: `identify`, 2D DIC, ten frames",
        "large-forward-2-ranks": "Two ranks: `forward`, the large cross",
        "samples-2-ranks": "Two ranks: `forward --samples 100`, plates of 2,500 cells",
        "matrix-2-ranks": "Two ranks: `equilibrium_matrix`, 1,000,000 wedges",
    }
    for name, work in works.items():
        if run := found.get(name):
            yield work, *_gain(run, 2), _difference(run["peer"], run)
    if run := found.get("two-cores"):
        yield "Two CalculiX solves at once, beside one after the other", _spread(run["gains"], 2), "", ""


def _difference(one: Figures, two: Figures) -> str:
    if "added" in one:
        added, whole = (two[key] / one[key] for key in ("added", "gigabytes"))
        return f"A rank has {added:.0%} of the call's memory, and {whole:.0%} of the process's"
    if "files" in one:
        return "The same files" if one["files"] == two["files"] else "Other files"
    if "force" in one:
        change = abs(two["force"] / one["force"] - 1)
        return f"The force differs by {change:.0e}" if change else "The same digits"
    if len(one["moduli"]) != len(two["moduli"]):
        return "Other materials"
    change = float(np.abs(np.divide(two["moduli"], one["moduli"]) - 1).max())
    cells = sum(a != b for a, b in zip(one["labels"], two["labels"], strict=True))
    return f"{cells} labels differ, and the moduli by {change:.0e}" if cells or change else "The same digits"


def _hand_written(found: Found) -> Rows:
    yield from found.get("hand-written", {}).get("rows", ())


def _others(found: Found) -> Rows:
    if run := found.get("first-runs"):
        works = {"forward": "`forward`", "cross": "`identify`, the cross", "dic": "`identify`, 2D DIC"}
        for name, work in works.items():
            figure = (
                "{1:.1f} s after `./run` has set up, {0:.1f} s with nothing compiled, and {2:.1f} s later on"
            )
            yield f"The first run of {work}", figure.format(*run[name])
    if run := found.get("paper-million"):
        work = "Two ranks: `identify --method paper --regions`, 1,000,000 wedges, three steps"
        yield work, f"{run['seconds']:.0f} s, {run['gigabytes']:.1f} GB a rank"
    if run := found.get("gibbs"):
        peer, *samplers = run["samplers"]
        yield peer["sampler"], f"{1000 * peer['sweep_seconds']:.0f} ms a sweep"
        for sampler in samplers:
            ratio = peer["sweep_seconds"] / sampler["sweep_seconds"]
            figure = (
                f"{1000 * sampler['sweep_seconds']:.2f} ms, 1/{ratio:.0f} of that; "
                f"{sampler['effective_per_second']:.0f} effective samples a second"
            )
            yield f"A sweep of the sampler of {sampler['sampler']}", figure
    if run := found.get("imports"):
        loaded = "loaded" if run["dolfinx"] else "not loaded"
        figure = f"{run['help']:.2f} s and {run['refusal']:.2f} s; DOLFINx is {loaded}"
        yield "`--help`, and refusing a bad `experiment.toml`", figure
