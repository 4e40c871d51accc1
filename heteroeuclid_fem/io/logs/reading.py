"""From a log's file to one test's record: blocks that follow each other are joined, and a batch is split."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.logs.blocks import Block, record_blocks
from heteroeuclid_fem.io.logs.columns import readings
from heteroeuclid_fem.io.logs.log import Log
from heteroeuclid_fem.io.logs.preamble import start_above
from heteroeuclid_fem.io.logs.rig import Rig
from heteroeuclid_fem.io.logs.timestamps import from_stamps
from heteroeuclid_fem.io.table import Table, table_lines, table_of
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SPECIMEN = re.compile(r"^\d+ ?_ ?\d+$|^(specimen|sample|probe|éprouvette)\b", re.I)
_LOADED, _JUMP = 0.1, 0.05
"""As shares of the force's range: the least at which a block plainly goes on from another, and by how much
the two may differ there."""


def read_log(path: Path, keys: ForceSource, axis: str = "", rig: Rig = Rig()) -> Log:  # noqa: B008
    lines = table_lines(path, sheet=keys.sheet)
    if not (blocks := record_blocks(path, lines)):
        if keys.specimen not in (None, 1):
            raise InputError(f"{path}: holds one specimen, and no specimen {keys.specimen!r}")
        return Log(table_of(path, lines), keys, axis, rig)
    log = Log(_table(path, blocks, blocks), keys, axis, rig, blocks[0].title)
    runs = _runs(log, blocks)
    if keys.specimen is not None:
        run = _chosen(path, runs, keys.specimen)
        note = f"Of the {len(runs)} specimens in {path.name}, number {runs.index(run) + 1} is read."
        return Log(_table(path, run, blocks), keys, axis, rig, run[0].title, blocks=note * (len(runs) > 1))
    if len(runs) == 1:
        return log
    starts = np.cumsum([sum(len(block.rows) for block in run) for run in runs])[:-1].tolist()
    # A Mach-1 file is one sequence of functions.
    if keys.join or "<DATA>" in blocks[0].title or (not _are_specimens(blocks) and _carries_on(log, starts)):
        return _joined(log, runs, starts)
    raise Unsettled(
        f"{path}: holds {len(runs)} specimens or runs{_listing(runs)}. In the force table, give 'specimen', "
        "by its name or its number from 1; or join = true if they are the steps of one test",
        "specimen",
        1,
    )


def _table(path: Path, run: list[Block], blocks: list[Block]) -> Table:
    """The rows of one run, below all lines that may describe its specimen."""
    table = table_of(path, run[0].header + [row for block in run for row in block.rows])
    above = [line for block in blocks[: blocks.index(run[0]) + 1] for line in block.above]
    return replace(table, preamble="\n".join([*above, table.preamble]))


def _are_specimens(blocks: list[Block]) -> bool:
    return len({block.title for block in blocks if _SPECIMEN.search(block.title)}) > 1


def _runs(log: Log, blocks: list[Block]) -> list[list[Block]]:
    """Blocks on one clock are one run, unless their titles name several specimens."""
    if len(blocks) == 1:
        return [blocks]
    time = None
    with suppress(InputError):
        time = log.time
    runs, row, titled = [[blocks[0]]], 0, _are_specimens(blocks)
    for before, block in pairwise(blocks):
        first, row = row, row + len(before.rows)
        if time is None:
            restarts = bool(block.above)
        else:
            ended, begins = (
                ufunc.reduce(times, initial=np.nan)
                for ufunc, times in ((np.fmax, time[first:row]), (np.fmin, time[row : row + len(block.rows)]))
            )
            restarts = begins < ended
        if restarts or (titled and _SPECIMEN.search(block.title) and block.title != runs[-1][0].title):
            runs.append([])
        runs[-1].append(block)
    return runs


def _chosen(path: Path, runs: list[list[Block]], specimen: str | int) -> list[Block]:
    if isinstance(specimen, int):
        found = runs[specimen - 1 : specimen] if specimen > 0 else []
    else:
        name = specimen.replace(" ", "").casefold()
        found = [run for run in runs if run[0].title.replace(" ", "").casefold() == name]
    if len(found) != 1:
        raise InputError(
            f"{path}: 'specimen' is {specimen!r}, but the log holds {len(runs)}{_listing(runs)}. "
            "Give its name, or its number from 1"
        )
    return found[0]


def _listing(runs: list[list[Block]]) -> str:
    titles = [run[0].title[:30] for run in runs]
    if len(set(titles)) < len(titles) or not all(titles):
        return ""
    return " (" + ", ".join(f"'{title}'" for title in titles[:6]) + (", …)" if len(titles) > 6 else ")")


def _carries_on(log: Log, starts: list[int]) -> bool:
    """Each block begins at the force at which the one before ended, and some do so under load."""
    force = readings(log.table, log.force_column)
    rows = np.flatnonzero(np.isfinite(force))
    force, joins = force[rows], np.searchsorted(rows, starts)
    if not 1 < joins.min() <= joins.max() < len(force) - 1:
        return False
    steps, size = np.abs(np.diff(force)), np.ptp(force)
    smooth = steps[joins - 1] <= _JUMP * size + 1.5 * np.maximum(steps[joins - 2], steps[joins])
    return bool(smooth.all() and (np.abs(force[joins] - force[0]) > _LOADED * size).any())


def _joined(log: Log, runs: list[list[Block]], starts: list[int]) -> Log:
    """On one clock: by the time of day above each block, or else with no pause between them."""
    note = f"The {len(runs)} blocks of {log.table.path.name} are joined"
    try:
        clocks = [part[np.isfinite(part)] for part in np.split(log.time, starts)]
    except InputError:
        return replace(log, blocks=f"{note}.")
    if not all(map(len, clocks)):
        raise InputError(f"{log.table.path}: one of its blocks has no times")
    stamps = from_stamps([start_above(run[0].above) for run in runs])[0]
    stamped = bool(np.isfinite(stamps).all() and (np.diff(stamps) > 0).all() and not log.time_assumed)
    offsets = [0.0]
    for number, (before, clock) in enumerate(pairwise(clocks), start=1):
        ended = offsets[-1] + before[-1] - clock[0]
        offsets.append(max(ended, stamps[number] - stamps[0]) if stamped else ended + _step(before))
    counts = np.diff([0, *starts, len(log.table.rows)])
    how = "each from the time of day above it" if stamped else "with no pause between them"
    return replace(log, offsets=np.repeat(offsets, counts), blocks=f"{note}, {how}.")


def _step(clock: Floats) -> float:
    return float(np.median(np.diff(clock))) if len(clock) > 1 else 0.0
