"""Compiled code: a cache that is damaged, read-only or a stranger's, and files in the working folder."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from heteroeuclid_fem.fem.cache import cached

PROGRAM = """
import ufl
from heteroeuclid_fem.fem.compiler import compile_form, compile_library
from heteroeuclid_fem.fem.stack import MPI, PETSc, fem, mesh

form = compile_form(2.5 * ufl.dx(mesh.create_unit_square(MPI.COMM_SELF, 1, 1)))
library = compile_library("answer", "1", lambda: "#include <stdint.h>\\nint answer(void) { return 42; }")
print(round(fem.assemble_scalar(form), 9), library.answer(), PETSc.Options().getString("planted", "-"))
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "TMPDIR"):
        (tmp_path / name).mkdir()
        monkeypatch.setenv(name, str(tmp_path / name))
    return tmp_path / "XDG_CACHE_HOME/fenics/heteroeuclid"


def fetch():
    """Whether the entry was built or loaded, and from which folder."""

    def build(folder):
        (folder / "code").write_text("right")
        return "built", folder.parents[1]

    def load(folder):
        assert (folder / "code").read_text() == "right"
        return "loaded", folder.parent

    return cached("entry", build, load)


def run_program(environment, folder, **variables):
    # -P, as the command has it: Python itself would take modules from the working folder.
    command, changed = [sys.executable, "-P", "-c", PROGRAM], environment | variables
    done = subprocess.run(command, cwd=folder, env=changed, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "2.5 42 -\n"), done.stderr


def test_libraries_that_were_cut_short_are_compiled_again(environment, tmp_path):
    run_program(environment, tmp_path, XDG_CACHE_HOME=str(tmp_path))
    first, second = tmp_path.rglob("*.so")
    for library in (first, second):
        os.truncate(library, 5000)  # the loader would end with a bus error
    run_program(environment, tmp_path, XDG_CACHE_HOME=str(tmp_path))
    assert min(first.stat().st_size, second.stat().st_size) > 5000
    run_program(environment, tmp_path, XDG_CACHE_HOME=str(tmp_path), CC="false")


@pytest.mark.parametrize("name", ["code", "sha256", "stray.c"])
@pytest.mark.parametrize("content", [b"", b"\xff" * 5])
def test_a_damaged_entry_is_built_again(home, name, content):
    assert [fetch(), fetch()] == [("built", home), ("loaded", home)]
    (home / "entry" / name).write_bytes(content)
    assert [fetch(), fetch()] == [("built", home), ("loaded", home)]


def test_what_a_killed_run_left_is_no_obstacle_and_is_cleared(home):
    for name in ("draft-old/work", "entry", "entry.lock"):
        (home / name).mkdir(parents=True)
    os.utime(home / "draft-old", (0, 0))
    assert [fetch(), fetch()] == [("built", home), ("loaded", home)]
    assert not list(home.glob("draft-*"))


def test_a_file_system_without_locks_is_served(home, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert [fetch(), fetch()] == [("built", home), ("loaded", home)]


def test_a_read_only_cache_is_read_and_new_code_is_kept_elsewhere(home, tmp_path, monkeypatch):
    def refuse_in_home(make=tempfile.mkdtemp, **options):
        if options.get("dir") == home:  # no permission stops root
            raise OSError(errno.EROFS, "Read-only file system")
        return make(**options)

    fetch()
    monkeypatch.setattr(tempfile, "mkdtemp", refuse_in_home)
    assert fetch() == ("loaded", home)
    (home / "entry/code").write_text("wrong")
    spare = tmp_path / "TMPDIR" / f"heteroeuclid-cache-{os.geteuid()}"
    assert [fetch(), fetch()] == [("built", spare), ("loaded", spare)]


def test_a_folder_that_cannot_be_made_or_that_anybody_may_write_to_is_passed_over(home, tmp_path):
    home.parent.touch()
    way, spare = fetch()
    assert (way, spare.parent) == ("built", tmp_path / "TMPDIR")
    spare.chmod(0o777)
    way, private = fetch()
    assert way == "built" and private != spare and private.stat().st_mode & 0o077 == 0


def test_no_file_in_the_working_folder_has_a_say(environment, tmp_path):
    """Each of these, if it were read, would fail the run, show in its output or leave a file."""
    (work := tmp_path / "work").mkdir()
    (tmp_path / "empty").mkdir()
    files = {
        "dolfinx_jit_options.json": json.dumps({"cache_dir": "planted", "cffi_libraries": ["planted"]}),
        "ffcx_options.json": json.dumps({"language": "planted"}),
        "petsc.cfg": f"PETSC_DIR = /\nPETSC_ARCH = {tmp_path / 'empty'}\n",
        ".petscrc": "-planted yes\n",
        "petscrc": "-planted yes\n",
        "ucx.conf": "UCX_LOG_LEVEL=debug\n",
        "setup.cfg": "[build_ext]\nlibraries = planted\n",
        "stdint.h": "#error planted\n",
    }
    for name, text in files.items():
        (work / name).write_text(text)
    run_program(environment, work, HOME=str(tmp_path), XDG_CACHE_HOME="cache", CPATH=".")
    assert {path.name for path in work.iterdir()} == set(files)
    assert len(list(Path(tmp_path, ".cache").rglob("*.so"))) == 2
