"""./run on a make-believe machine, whose Python only notes what it is asked. .ci/run does the real thing."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOLS = "awk bash cat cksum cp dirname flock ln mkdir mktemp mv readlink rm touch uname"
PYTHON = """#!/bin/sh
case "$*" in
*version_info*3,\\ 12*) exit {too_old} ;;
"-m venv --clear"*) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && cp "$0" "$4/bin/pip"
    touch "$4/pyvenv.cfg" ;;
"-m venv"*) exit 1 ;;
"-m compileall"*) exit ;;
"-m pip list"*) echo NumPy==2.1; exit ;;
"-m pip"*) [ ! -e "$HOME/offline" ] || exit 1
    [ ! -e "$HOME/interrupt" ] || kill -KILL 0 ;;
*fem.stack*) [ ! -e "$HOME/broken" ] || exit 1 ;;
*rattler*) mkdir -p "$3/bin" && cp "$HOME/conda" "$3/bin/micromamba" ;;
esac
case "$*" in -m* | -P*) echo "$*" >>"$HOME/calls" ;; esac
"""
CONDA = """#!/bin/sh
mkdir -p "$6/bin" "$6/conda-meta"
[ ! -e "$HOME/no-conda-forge" ] || exit 1
case "$8" in *environment.yml) ;; *) [ ! -e "$HOME/other-platform" ] || exit 1 ;; esac
cp "$8" "$6/asked.yml"
cp "$HOME"/.pyenv/versions/*/bin/python3 "$6/bin/python" && echo "-m conda" >>"$HOME/calls"
"""
NFS_FLOCK = """#!/bin/bash
flags=$(awk '/^flags/ { print $2 }' /proc/self/fdinfo/$1)
((flags & 3)) && echo "-m lock" >>"$HOME/calls"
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


def run(home, *arguments, **variables):
    """Returns the process, and the modules that Python was asked to run."""
    (home / "calls").write_text("")
    environment = {"HOME": str(home), "PATH": str(home / "bin"), **variables}
    done = subprocess.run(
        [home / "my clone/run", *arguments], env=environment, capture_output=True, text=True, process_group=0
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


def test_conda_is_asked_for_the_tested_versions_and_says_when_it_takes_others(home):
    run(home, "check")
    venv = home / "my clone/.venv"
    lines = (venv / "asked.yml").read_text().splitlines()
    listed = {line.removeprefix("  - ") for line in lines[lines.index("dependencies:") + 1 :]}
    assert {"mpich", *(ROOT / ".setup/conda-versions.txt").read_text().splitlines()[1:]} <= listed
    assert all(line.startswith("  - ") for line in lines[lines.index("dependencies:") + 1 :])
    assert not (venv / ".untested").exists()
    venv.unlink()
    (home / "other-platform").touch()
    assert "tested versions could not" in run(home, "check")[0].stderr and (venv / ".untested").exists()


def as_released(home):
    """.venv was a folder."""
    venv = home / "my clone/.venv"
    made = venv.resolve()
    venv.unlink()
    made.rename(venv)
    shutil.rmtree(made.parent)


def change_stack(home):
    with (home / "my clone/environment.yml").open("a") as file:
        file.write("  - more\n")


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("mishap", ["no-conda-forge", "offline", "interrupt", "broken"])
def test_an_environment_that_works_stays_until_the_new_one_does(home, mishap, released):
    run(home, "check")
    if released:
        as_released(home)
    (mine := home / "my clone/.venv/my-package").touch()
    assert run(home, "check")[1] == ["heteroeuclid_fem"]
    change_stack(home)
    (home / mishap).touch()
    done, modules = run(home, "check")
    assert mine.exists() and (home / "my clone/.venv/bin/python").exists()
    if mishap != "interrupt":
        assert modules[-1] == "heteroeuclid_fem" and "used as it was" in done.stderr
    done, modules = run(home, "docs")
    assert done.returncode and "sphinx" not in modules and mine.exists()
    (home / mishap).unlink()
    modules = run(home, "check")[1]
    assert ("conda" in modules) == (mishap == "no-conda-forge") and modules[-1] == "heteroeuclid_fem"
    assert not mine.exists() and len(list(home.glob("my clone/.venvs/*/bin"))) == 1


def test_the_wheel_is_taken_only_when_asked(home):
    (home / "no-conda-forge").touch()
    done, modules = run(home, "check")
    assert done.returncode == 1 and not modules and "HETEROEUCLID_STACK=wheel" in done.stderr
    assert "may be conda or wheel" in run(home, "check", HETEROEUCLID_STACK="whel")[0].stderr
    assert run(home, "check", HETEROEUCLID_STACK="wheel")[1] == ["venv", "pip", "heteroeuclid_fem"]
    assert run(home, "check")[1] == ["heteroeuclid_fem"]
    change_stack(home)
    assert run(home, "check", HETEROEUCLID_STACK="wheel")[1] == ["heteroeuclid_fem"]
    change_stack(home)
    (home / "no-conda-forge").unlink()
    assert run(home, "check")[1] == ["conda", "pip", "heteroeuclid_fem"]


def test_the_wheels_missing_system_packages_are_named_with_their_command(home):
    (home / "bin/gcc").unlink()
    done, modules = run(home, "demo", HETEROEUCLID_STACK="wheel")
    assert done.returncode == 1 and modules == ["venv"]
    assert "sudo apt-get install -y gcc libc6-dev libgomp1\n" in done.stderr


@pytest.mark.skipif(not Path("/proc/self/fdinfo").exists(), reason="needs Linux")
def test_the_lock_is_one_that_nfs_grants(home):
    (home / "bin/flock").unlink()
    script(home / "bin/flock", NFS_FLOCK)
    assert run(home, "check")[1] == ["lock", "conda", "pip", "heteroeuclid_fem"]


def test_a_clone_that_is_set_up_need_not_be_written_to(home):
    run(home, "check")
    as_released(home)
    # Root may write anywhere, but not below a file.
    (home / "my clone/.venvs").touch()
    done, modules = run(home, "check")
    assert modules == ["heteroeuclid_fem"] and not done.stderr
    assert "cannot be written to" in run(home, "docs")[0].stderr
