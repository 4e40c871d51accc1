"""The measurements beside their targets, as Markdown."""

import os
import platform
import re
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path

import numpy as np

from benchmarks.speed.measurements import POLYJET, Figures

type Row = tuple[str, str, str, bool | None]
"""The work, what was measured, the target, and whether it is met."""

_BUSY = 1.15
"""A run on one core that took this many times its CPU time shared the core."""


def table(found: Mapping[str, Figures]) -> str:
    verdicts = {True: "met", False: "**missed**", None: ""}
    rows = [*_forward(found), *_identify(found), *_scale(found), *_others(found)]
    lines = [_machine(found), "", "| Work | Measured | Target | |", "|---|---|---|---|"]
    lines += [f"| {work} | {figure} | {target} | {verdicts[met]} |" for work, figure, target, met in rows]
    busy = [
        name
        for name, run in found.items()
        if "seconds" in run and run["seconds"] > _BUSY * run["cpu_seconds"]
    ]
    if busy:
        lines += ["", f"The machine was not idle during {', '.join(busy)}, so those times are too long."]
    return "\n".join(lines) + "\n"


def _machine(found: Mapping[str, Figures]) -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    programs = [f"Python {platform.python_version()}"]
    programs += [f"CalculiX {found['calculix']['version']}"] if "calculix" in found else []
    programs += [f"FElupe {metadata.version('felupe')}"] if "felupe" in found else []
    cores = len(os.sched_getaffinity(0))
    processor = model[1] if model else platform.machine()
    return f"{processor}, {cores} cores, {memory:.0f} GiB; {', '.join(programs)}."


def _time(run: Figures) -> str:
    first = f" (first run {run['first_seconds']:.1f} s)" if run["first_seconds"] else ""
    return f"{run['seconds']:.1f} s{first}"


def _forward(found: Mapping[str, Figures]) -> Iterator[Row]:
    if ours := found.get("forward"):
        work = f"`forward`, the cross, {ours['cells']:,} wedges, six steps"
        yield work, f"{_time(ours)}; top force {ours['force']:.3f} N", "", None
    peers = [
        ("calculix", "CalculiX, the same mesh, six `*STEP`s", "5 times", 5),
        ("calculix-ramp", "CalculiX, the same mesh, one `*STEP` with amplitudes", "", None),
        ("felupe", "FElupe, as many nodes", "faster", 1),
    ]
    for name, work, target, least in peers:
        if peer := found.get(name):
            ratio = peer["seconds"] / ours["seconds"] if ours else None
            lead = f"; `forward` is {ratio:.1f} times as fast" if ratio else ""
            figure = f"{_time(peer)}; top force {peer['force']:.3f} N{lead}"
            yield work, figure, target, ratio >= least if ratio and least else None


def _identify(found: Mapping[str, Figures]) -> Iterator[Row]:
    fits = [
        ("identify-cross", "the cross, one step", 1),
        ("identify-inclusions", "three inclusions, one step", 1),
        ("identify-six-steps", "three inclusions, six steps", 3),
        *((f"polyjet-{name}", f"PolyJet `{name}`", 1) for name in POLYJET),
    ]
    for name, work, most in fits:
        if run := found.get(name):
            share = run["seconds"] / found["calculix"]["seconds"] if "calculix" in found else None
            solves = f", {share:.2f} CalculiX solves" if share else ""
            if share and (ramp := found.get("calculix-ramp")):
                solves += f" ({run['seconds'] / ramp['seconds']:.1f} with amplitudes)"
            figure = f"{_time(run)}{solves}; materials: {len(run['moduli'])}, {run['verdict']}"
            met = share <= most if share else None
            yield f"`identify`, {work}, {run['cells']:,} cells", figure, f"at most {most}", met


def _scale(found: Mapping[str, Figures]) -> Iterator[Row]:
    for command, name in (("forward", "forward"), ("identify", "identify-cross")):
        if not (large := found.get(f"large-{command}")):
            continue
        if small := found.get(name):
            ratio = large["seconds"] / small["seconds"]
            figure = f"{_time(large)}, {ratio:.1f} times as long; {large['gigabytes']:.2f} GB"
            met = ratio <= 20 and large["gigabytes"] <= 6
            yield f"`{command}`, the cross, {large['cells']:,} wedges", figure, "20 times, 6 GB", met
        if two := found.get(f"large-{command}-2-ranks"):
            gains, (difference, same) = two["gains"], _difference(large, two)
            gain = float(np.median(gains))
            figure = (
                f"{_time(two)}, {gain:.2f} times as fast ({min(gains):.2f} to {max(gains):.2f} in "
                f"{len(gains)} pairs); {two['gigabytes']:.2f} GB a rank; {difference}"
            )
            met = gain >= 1.5 and same and two["gigabytes"] < large["gigabytes"]
            yield f"That `{command}` on 2 ranks", figure, "1.5 times, less memory, the same result", met


def _difference(one: Figures, two: Figures) -> tuple[str, bool]:
    if "force" in one:
        change = abs(two["force"] / one["force"] - 1)
        return f"the force differs by {change:.0e}", change < 1e-7
    if len(one["moduli"]) != len(two["moduli"]):
        return "other materials", False
    change = float(np.abs(np.divide(two["moduli"], one["moduli"]) - 1).max())
    cells = sum(a != b for a, b in zip(one["labels"], two["labels"], strict=True))
    return f"{cells} labels differ, and the moduli by {change:.0e}", not cells and change < 1e-4


def _others(found: Mapping[str, Figures]) -> Iterator[Row]:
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
