"""./run on a make-believe machine, whose Python only notes what it is asked. .ci/run does the real thing."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOLS = "awk bash cat cksum cp dirname flock mkdir mktemp mv readlink rm touch uname"
PYTHON = """#!/bin/sh
case "$*" in
*version_info*3,\\ 12*) exit {too_old} ;;
"-m venv --clear"*) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && cp "$0" "$4/bin/pip"
    touch "$4/pyvenv.cfg" ;;
"-m venv"*) exit 1 ;;
"-m compileall"*) exit ;;
"-m pip list"*) echo NumPy==2.1; exit ;;
"-m pip"*) [ ! -e "$HOME/offline" ] || exit 1 ;;
*rattler*) mkdir -p "$3/bin" && cp "$HOME/conda" "$3/bin/micromamba" ;;
esac
case "$*" in -m* | -P*) echo "$*" >>"$HOME/calls" ;; esac
"""
CONDA = """#!/bin/sh
mkdir -p "$6/bin" "$6/conda-meta"
[ ! -e "$HOME/no-conda-forge" ] || exit 1
cp "$HOME"/.pyenv/versions/*/bin/python3 "$6/bin/python" && echo "-m conda" >>"$HOME/calls"
"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def home(tmp_path):
    """The Python on the path is too old, and pyenv has a newer one. There is no apt-get."""
    (tmp_path / "my clone").mkdir()
    for name in ("run", "pyproject.toml", "constraints.txt", "environment.yml"):
        shutil.copy(ROOT / name, tmp_path / "my clone")
    shutil.copytree(ROOT / ".setup", tmp_path / "my clone/.setup")
    script(tmp_path / "conda", CONDA)
    script(tmp_path / "bin/conda", CONDA)
    script(tmp_path / "bin/python3", PYTHON.format(too_old=1))
    script(tmp_path / ".pyenv/versions/3.12.1/bin/python3", PYTHON.format(too_old=0))
    script(tmp_path / "bin/gcc", "")
    libraries = "libGLU.so.1 libGL.so.1 libOpenGL.so.0 libXft.so.2 libXinerama.so.1 libXcursor.so.1"
    script(tmp_path / "bin/ldconfig", f"#!/bin/sh\necho '{libraries} libXrender.so.1 '")
    for tool in TOOLS.split():
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    return tmp_path


def run(home, *arguments):
    """Returns the process, and the modules that Python was asked to run."""
    (home / "calls").write_text("")
    environment = {"HOME": str(home), "PATH": str(home / "bin")}
    done = subprocess.run(
        [home / "my clone/run", *arguments], env=environment, capture_output=True, text=True
    )
    return done, [line.partition("-m ")[2].split()[0] for line in (home / "calls").read_text().splitlines()]


def test_it_sets_up_once_with_no_compiler_and_again_when_the_pins_change(home):
    (home / "bin/gcc").unlink()
    assert run(home, "demo")[1] == ["conda", "pip", "heteroeuclid_fem"]
    assert run(home, "demo")[1] == ["heteroeuclid_fem"]
    (home / "my clone/constraints.txt").write_text("numpy==2.0\nrich==14\n")
    assert run(home, "demo")[1] == ["pip", "heteroeuclid_fem"]
    assert (home / "my clone/.venv/.pins").read_text().split() == ["NumPy==2.1", "rich==14"]


def test_it_fetches_a_conda_where_there_is_none(home):
    (home / "bin/conda").unlink()
    assert run(home, "check")[1] == ["pip", "conda", "pip", "heteroeuclid_fem"]


def test_a_failed_install_is_tried_again(home):
    (home / "offline").touch()
    done, modules = run(home, "check")
    assert done.returncode and modules == ["conda"]
    (home / "offline").unlink()
    assert run(home, "check")[1] == ["pip", "heteroeuclid_fem"]


def test_the_wheel_serves_until_conda_forge_can_replace_it(home):
    stamp = home / "my clone/.venv/.installed-stack"
    (home / "no-conda-forge").touch()
    done, modules = run(home, "check")
    assert modules == ["venv", "pip", "heteroeuclid_fem"] and "third party's wheel" in done.stderr
    stamp.unlink()  # as an earlier release left it
    assert run(home, "check")[1] == ["heteroeuclid_fem"]
    stamp.unlink()
    (home / "no-conda-forge").unlink()
    assert run(home, "check")[1] == ["conda", "pip", "heteroeuclid_fem"]
    assert [path.name for path in home.glob("my clone/.venv*")] == [".venv"]


def test_the_wheels_missing_system_packages_are_named_with_their_command(home):
    (home / "bin/gcc").unlink()
    (home / "no-conda-forge").touch()
    done, modules = run(home, "demo")
    assert done.returncode == 1 and modules == ["venv"]
    assert "sudo apt-get install -y gcc libc6-dev libgomp1\n" in done.stderr
