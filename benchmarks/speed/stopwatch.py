"""Run and time whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

_SHORT_SECONDS, _REPEATS = 30.0, 3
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
    first_seconds: float | None = None
    """Of an earlier run that had forms to compile."""

    def figures(self, **others: Any) -> Figures:
        return {key: value for key, value in asdict(self).items() if key != "output"} | others


@dataclass(frozen=True)
class Stopwatch:
    folder: Path
    """Where commands run, and keep their compiled forms."""
    repeat: bool
    ranks: int = 1
    single: bool = False
    """Whether even a short command is timed only once."""

    def run(self, command: Command, status: int = 0) -> Timing:
        """Once, with one thread in each rank."""
        if (ranks := self.ranks) > len(os.sched_getaffinity(0)):
            raise Unavailable(f"needs {ranks} cores")
        search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        settings = dict.fromkeys(_THREADS, "1") | {"XDG_CACHE_HOME": str(self._cache), "PATH": search}
        words = [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                words, cwd=self.folder, env=os.environ | settings, stdout=log, stderr=log
            )
            _, ending, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            process.returncode = os.waitstatus_to_exitcode(ending)
            log.seek(0)
            output = log.read()
        if process.returncode != status:
            raise RuntimeError(f"{' '.join(words)} ended with {process.returncode}:\n{output[-2000:]}")
        return Timing(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, output)

    def time(self, command: Command) -> Timing:
        """With its forms compiled. A short command is run several times, and the median is taken."""
        compiled, first = self._compiled(), None
        runs = [self.run(command)]
        if self.repeat and self._compiled() != compiled:
            first, runs = runs[0].seconds, [self.run(command)]
        if self.repeat and not self.single and runs[0].seconds < _SHORT_SECONDS:
            runs += [self.run(command) for _ in range(_REPEATS - 1)]
        return replace(sorted(runs, key=lambda run: run.seconds)[len(runs) // 2], first_seconds=first)

    @property
    def _cache(self) -> Path:
        # A rehearsal has no use for the first run's time, and keeps the user's compiled forms.
        usual = os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")
        return self.folder / "cache" if self.repeat else Path(usual)

    def _compiled(self) -> set[Path]:
        return set(self._cache.glob("fenics/**/*.so"))
