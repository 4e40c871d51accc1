"""Fixtures that many test files share."""

import io
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

# Small dense algebra is slower on many threads, and this must be said before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest


@pytest.fixture(scope="session")
def outside_data() -> Path:
    """Other people's data sets with known answers, which may not be redistributed."""
    if not (folder := os.environ.get("HETEROEUCLID_DATA")):
        pytest.skip("the outside data sets are absent; HETEROEUCLID_DATA names their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def command() -> Callable[..., subprocess.CompletedProcess[str]]:
    """`command("check", folder)` runs the command line in this process. It must end with `status`."""
    from heteroeuclid_fem.cli import commands, exits

    def run(*arguments: object, status: int = 0) -> subprocess.CompletedProcess[str]:
        words, out, errors = list(map(str, arguments)), io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(errors), pytest.raises(SystemExit) as ended:
            exits.run(lambda: commands.app(words, prog_name="heteroeuclid"))
        assert ended.value.code == status, out.getvalue() + errors.getvalue()
        return subprocess.CompletedProcess(words, status, out.getvalue(), errors.getvalue())

    return run


@pytest.fixture(scope="session")
def environment() -> dict[str, str]:
    """For other processes, with this Python's commands first on the path."""
    # This process may have started MPI by itself; the new ones must not take its settings for theirs.
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("PMI_", "PMIX_"))}
    return kept | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture(scope="session")
def mpirun(environment: dict[str, str]) -> Callable[..., subprocess.CompletedProcess[str]]:
    """`mpirun("-c", code, ranks=2)` runs Python with those arguments. With `check`, it must succeed."""
    launcher = shutil.which("mpirun", path=environment["PATH"])
    if launcher is None:
        pytest.skip("mpirun is not installed")

    def run(
        *arguments: str | Path, ranks: int = 2, check: bool = True, timeout: float = 600
    ) -> subprocess.CompletedProcess[str]:
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=environment)
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    return run
