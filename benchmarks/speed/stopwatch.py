"""Run and time whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

_SHORT_SECONDS, _PAIRS = 60.0, 3
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

type Command = Sequence[str | Path]
type Figures = dict[str, Any]


class Unavailable(Exception):
    """A row cannot be measured on this machine."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    """The peak memory of the largest process."""
    output: str

    def figures(self, **others: Any) -> Figures:
        return {key: value for key, value in asdict(self).items() if key != "output"} | others


@dataclass(frozen=True)
class Stopwatch:
    folder: Path
    """Where commands run."""
    cache: Path
    """Where they keep their compiled forms."""
    repeat: bool
    ranks: int = 1
    one_core: bool = False

    def run(self, command: Command, status: int = 0) -> Timing:
        """Once. A single process may use all cores, unless it is held to one."""
        if (ranks := self.ranks) > len(os.sched_getaffinity(0)):
            raise Unavailable(f"needs {ranks} cores")
        search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        settings = {name: value for name, value in os.environ.items() if name not in _THREADS}
        settings |= dict.fromkeys(_THREADS * self.one_core, "1")
        settings |= {"XDG_CACHE_HOME": str(self.cache), "PATH": search}
        words = [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(words, cwd=self.folder, env=settings, stdout=log, stderr=log)
            _, ending, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            process.returncode = os.waitstatus_to_exitcode(ending)
            log.seek(0)
            output = log.read()
        if process.returncode != status:
            raise RuntimeError(f"{' '.join(words)} ended with {process.returncode}:\n{output[-2000:]}")
        return Timing(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, output)

    def time(self, command: Command) -> Timing:
        """With its forms compiled."""
        compiled, timing = self._compiled(), self.run(command)
        return self.run(command) if self.repeat and self._compiled() != compiled else timing

    def in_turn(self, peer: Callable[[], Figures], own: Callable[[], Figures]) -> Figures:
        """The median pair of runs, and each pair's ratio of the times.

        A shared machine's speed drifts by more than any margin, so each run comes just after its peer.
        """
        pairs = [(peer(), own())]
        if self.repeat and sum(run["seconds"] for run in pairs[0]) < _SHORT_SECONDS:
            pairs += [(peer(), own()) for _ in range(_PAIRS - 1)]
        runs = [
            ours | {"peer": theirs, "ratio": ours["seconds"] / theirs["seconds"]} for theirs, ours in pairs
        ]
        runs.sort(key=lambda run: run["ratio"])
        return runs[len(runs) // 2] | {"ratios": [run["ratio"] for run in runs]}

    def _compiled(self) -> set[Path]:
        return set(self.cache.glob("fenics/**/*.so"))
