"""The measurements beside their targets, as Markdown."""

import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from benchmarks.speed.specimens import REAL
from benchmarks.speed.stopwatch import Figures

type Row = tuple[str, str, str, bool | None]
"""The work, what was measured, the target, and whether it is met."""

_BUSY = 1.15
"""A run on one core that took this many times its CPU time shared the core."""


def table(found: Mapping[str, Figures]) -> str:
    verdicts = {True: "met", False: "**missed**", None: ""}
    rows = [
        *_forward(found),
        *_identify(found),
        *_multiples(found),
        *_ranks(found),
        *_matrix(found),
        *_others(found),
    ]
    lines = [_machine(found), "", "| Work | Measured | Target | |", "|---|---|---|---|"]
    lines += [f"| {work} | {figure} | {target} | {verdicts[met]} |" for work, figure, target, met in rows]
    busy = [name for name, run in found.items() if "peer" in run and any(map(_waited, (run, run["peer"])))]
    if busy:
        lines += ["", f"The machine was not idle during {', '.join(busy)}, so those times are too long."]
    return "\n".join(lines) + "\n"


def _waited(run: Figures) -> bool:
    return bool(run["seconds"] > _BUSY * run["cpu_seconds"])


def _machine(found: Mapping[str, Figures]) -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    programs = [f"Python {platform.python_version()}"]
    programs += [f"CalculiX {found['forward']['peer']['version']}"] if "forward" in found else []
    programs += [f"FElupe {metadata.version('felupe')}"] if "felupe" in found else []
    cores = len(os.sched_getaffinity(0))
    processor = model[1] if model else platform.machine()
    return f"{processor}, {cores} cores, {memory:.0f} GiB; {', '.join(programs)}."


def _time(run: Figures) -> str:
    return f"{run['seconds']:.1f} s beside {run['peer']['seconds']:.1f} s"


def _spread(ratios: Sequence[float], digits: int) -> str:
    """The median, and the range where there are several."""
    median, low, high = (f"{own(ratios):.{digits}f}" for own in (np.median, min, max))
    return f"**{median}**" + f" ({low} to {high})" * (len(ratios) > 1)


def _gain(run: Figures, digits: int) -> str:
    return f"{_time(run)}, {_spread([1 / own for own in run['ratios']], digits)} times as fast"


def _forward(found: Mapping[str, Figures]) -> Iterator[Row]:
    for name, peer, least in (("forward", "CalculiX", 8), ("felupe", "FElupe", 1)):
        if run := found.get(name):
            work = f"`forward`, the cross, {run['cells']:,} wedges, six steps; beside {peer}"
            figure = f"{_gain(run, 1)}; top force {run['force']:.3f} and {run['peer']['force']:.3f} N"
            yield work, figure, f"{least} times" if least > 1 else "faster", 1 / run["ratio"] >= least
    if run := found.get("mixed"):
        work = "`forward`, mixed, a clamped strip; beside CalculiX's quadratic solid"
        figure = f"{_gain(run, 1)}; forces within {run['error']:.2%} and {run['peer']['error']:.2%}"
        yield work, figure, "3 times", 1 / run["ratio"] >= 3


def _identify(found: Mapping[str, Figures]) -> Iterator[Row]:
    fits = [
        ("cross", "the cross, one step", 0.6),
        ("inclusions", "three inclusions, one step", 0.6),
        ("dic", "2D DIC, 5,500 points, ten frames", 1),
        ("dic-compressible", "the same with `compressible = true`", None),
        ("insert_dense", "a film of 10,400 points, five frames", 1.5),
        ("stereo", "stereo DIC, 100 × 100 points, ten frames", 1.5),
        *((Path(name).name, f"real: `{name}`", 1) for name in REAL),
        ("camera", "2D DIC, 100,000 points, 20 frames", 5),
    ]
    for name, work, most in fits:
        if run := found.get(name):
            figure = f"{_time(run)}, {_spread(run['ratios'], 2)} units"
            target, met = f"{most or ''}", most and run["ratio"] <= most
            if name == "camera":
                figure += f"; {run['gigabytes']:.1f} GB; {'thinned' if run['thinned'] else 'nothing thinned'}"
                target, met = f"{most}, 4 GB, all data", met and run["gigabytes"] <= 4 and not run["thinned"]
            yield f"`identify`, {work}", f"{figure}; {_outcome(run)}", target, met


def _multiples(found: Mapping[str, Figures]) -> Iterator[Row]:
    pairs = [
        ("fibres", "`identify`, fibres at an unknown angle; beside no fibres", 3),
        ("relaxing", "`identify`, a relaxing history of 100 frames; beside six elastic ones", 3),
        ("large-forward", "`forward`, the cross with ten times the cells", 12),
        ("large-cross", "`identify`, the cross with ten times the cells", 12),
        ("sixty-steps", "`identify`, three inclusions in 60 steps; beside six", 12),
    ]
    for name, work, most in pairs:
        if run := found.get(name):
            ratio, memory = run["ratio"], run["gigabytes"]
            figure = f"{_time(run)}, {_spread(run['ratios'], 1)} times as long; {memory:.1f} GB"
            figure += f"; {_outcome(run)}" if "verdict" in run else ""
            yield work, figure, f"{most} times, 4 GB", ratio <= most and memory <= 4


def _ranks(found: Mapping[str, Figures]) -> Iterator[Row]:
    runs = [
        ("dic", "2D DIC, ten frames", 1.6),
        ("camera", "100,000 points, 20 frames", 1.6),
        ("six-steps", "three inclusions, six steps", 1.6),
        ("sixty-steps", "three inclusions, 60 steps", 1.6),
        ("large-cross", "the large cross, one step", None),
        ("large-forward", "`forward`, the large cross", 1.4),
        ("samples", "`forward --samples 100`, biaxial plates of 2,500 cells", 1.8),
    ]
    for name, work, least in runs:
        if two := found.get(f"{name}-2-ranks"):
            difference, same = _difference(two["peer"], two)
            figure = f"{_gain(two, 2)}; {two['gigabytes']:.1f} GB a rank; {difference}"
            met = least and same and 1 / two["ratio"] >= least
            yield f"2 ranks: {work}", figure, f"{least} times, the same result" if least else "", met
    if run := found.get("two-cores"):
        figure = f"{_spread(run['gains'], 2)} times as fast"
        yield "Two CalculiX solves at once, beside one after the other", figure, "", None


def _matrix(found: Mapping[str, Figures]) -> Iterator[Row]:
    if run := found.get("matrix-2-ranks"):
        share, whole = (run[key] / run["peer"][key] for key in ("added", "gigabytes"))
        work = f"2 ranks: `equilibrium_matrix`, four materials and the basic library, {run['cells']:,} wedges"
        figure = f"{_gain(run, 2)}; {run['added']:.2f} GB a rank, {share:.0%} of one rank's"
        figure += f"; with Python and the mesher, {run['gigabytes']:.2f} GB and {whole:.0%}"
        yield work, figure, "1.7 times, 60 %", 1 / run["ratio"] >= 1.7 and share <= 0.6
    if run := found.get("large-matrix"):
        figure = f"{_time(run)}, {_spread(run['ratios'], 1)} times as long"
        yield "The same on one rank; beside a tenth of the cells", figure, "11 times", run["ratio"] <= 11
    if run := found.get("paper-million"):
        work, memory = (
            "2 ranks: `identify --method paper --regions` on that mesh, three steps",
            run["gigabytes"],
        )
        yield work, f"{run['seconds']:.0f} s, {memory:.1f} GB a rank", "8 GB in all", 2 * memory <= 8


def _outcome(run: Figures) -> str:
    return f"{len(run['moduli'])} found, `{run['verdict']}`"


def _difference(one: Figures, two: Figures) -> tuple[str, bool]:
    if "files" in one:
        return ("the same files", True) if one["files"] == two["files"] else ("other files", False)
    if "force" in one:
        change = abs(two["force"] / one["force"] - 1)
        return f"the force differs by {change:.0e}", change < 1e-7
    if len(one["moduli"]) != len(two["moduli"]):
        return "other materials", False
    change = float(np.abs(np.divide(two["moduli"], one["moduli"]) - 1).max())
    cells = sum(a != b for a, b in zip(one["labels"], two["labels"], strict=True))
    return f"{cells} labels differ, and the moduli by {change:.0e}", not cells and change < 1e-4


def _others(found: Mapping[str, Figures]) -> Iterator[Row]:
    if run := found.get("first-runs"):
        works = {"forward": "`forward`", "cross": "`identify`, the cross", "dic": "`identify`, 2D DIC"}
        for name, work in works.items():
            figure = "{:.1f} s, and {:.1f} s in the second".format(*run[name])
            yield f"The first run, with nothing compiled: {work}", figure, "", None
    if run := found.get("gibbs"):
        peer, *samplers = run["samplers"]
        yield peer["sampler"], f"{1000 * peer['sweep_seconds']:.0f} ms a sweep", "", None
        for sampler in samplers:
            ratio = peer["sweep_seconds"] / sampler["sweep_seconds"]
            figure = (
                f"{1000 * sampler['sweep_seconds']:.2f} ms, 1/{ratio:.0f} of that; "
                f"{sampler['effective_per_second']:.0f} effective samples a second"
            )
            yield f"A sweep of the sampler of {sampler['sampler']}", figure, "at most 1/100", ratio >= 100
    if run := found.get("imports"):
        loaded = "loaded" if run["dolfinx"] else "not loaded"
        figure = f"{run['help']:.2f} s and {run['refusal']:.2f} s; DOLFINx is {loaded}"
        yield "`--help`, and refusing a bad `experiment.toml`", figure, "no DOLFINx", not run["dolfinx"]
