"""Output is whole or absent, and other people's files stay."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_file, atomic_folder, check_folder
from heteroeuclid_fem.support.errors import ComputationError, InputError

EARLIER = {"a.json": "old", "parts/1.csv": "old", "stale/2.csv": "old"}
LATER = {"a.json": "new", "parts/1.csv": "new"}
OWN = {"notes.txt": "mine", "parts/sketch.png": "mine"}


def fill(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder: Path, files: dict[str, str], kind: str = "result", **protection) -> None:
    with atomic_folder(folder, kind, Protection(**protection)) as staging:
        fill(staging, files)


def contents(folder: Path) -> dict[str, str]:
    paths = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in paths.items() if not name.startswith(".")}


@pytest.mark.parametrize("standing_in_it", [False, True])
def test_a_new_output_replaces_the_old_and_keeps_the_users_files(tmp_path, monkeypatch, standing_in_it):
    out = tmp_path / "deep" / "out [1]"
    write(out, EARLIER)
    fill(out, OWN)
    if standing_in_it:
        monkeypatch.chdir(out)
    write(out, LATER)
    assert contents(Path() if standing_in_it else out) == LATER | OWN
    assert not (out / "stale").exists()
    assert not list(tmp_path.rglob("*.partial-*"))


def test_a_link_to_the_folder_stays_a_link(tmp_path):
    write(tmp_path / "real", EARLIER)
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link", LATER)
    assert (tmp_path / "link").is_symlink()
    assert contents(tmp_path / "real") == LATER


def test_a_foreign_folder_is_added_to_but_nothing_in_it_is_replaced(tmp_path):
    fill(tmp_path, OWN)
    write(tmp_path, LATER, "data set")
    with pytest.raises(InputError, match=r"a\.json: is in the way"):
        write(tmp_path, EARLIER, "result")
    assert contents(tmp_path) == OWN | LATER


@pytest.mark.parametrize("edited", ["a.json", "stale/2.csv"])
def test_an_edited_file_is_replaced_or_removed_only_by_force(tmp_path, edited):
    write(tmp_path, EARLIER)
    fill(tmp_path, {edited: "odd"})
    with pytest.raises(InputError, match=r"was changed after it was written.*--force"):
        write(tmp_path, LATER)
    assert contents(tmp_path) == EARLIER | {edited: "odd"}
    write(tmp_path, LATER, force=True)
    assert contents(tmp_path) == LATER


def test_force_replaces_a_foreign_file_and_leaves_its_other_links_alone(tmp_path):
    out = tmp_path / "out"
    write(out, {"a.json": "old"})
    fill(out, {"parts/1.csv": "mine"})
    (tmp_path / "backup").hardlink_to(out / "parts/1.csv")
    write(out, LATER, force=True)
    assert contents(out) == LATER and (tmp_path / "backup").read_text() == "mine"


def test_an_input_is_never_replaced_by_whichever_name_it_is_reached(tmp_path):
    write(tmp_path / "out", EARLIER)
    (tmp_path / "link").symlink_to("out/a.json")
    with pytest.raises(InputError, match=r"a\.json: is an input"):
        write(tmp_path / "out", LATER, force=True, inputs=[tmp_path / "link"])
    with pytest.raises(InputError, match="test's own files"):
        write_file(tmp_path / "link", "new", force=True, input_names={"a.json"})
    assert contents(tmp_path / "out") == EARLIER


def write_file(path, text, **protection):
    with atomic_file(path, "export", Protection(**protection)) as file:
        file.write_text(text)


def test_a_single_file_replaces_only_its_own_unchanged_forerunner(tmp_path):
    fill(tmp_path, {"mine.inp": "mine"})
    for name, text in [("a.inp", "old"), ("b.inp", "old"), ("a.inp", "new")]:
        write_file(tmp_path / name, text)
    fill(tmp_path, {"b.inp": "edited"})
    for name in ("mine.inp", "b.inp"):
        with pytest.raises(InputError, match="--force"):
            write_file(tmp_path / name, "new")
    assert contents(tmp_path) == {"mine.inp": "mine", "a.inp": "new", "b.inp": "edited"}


def test_a_list_of_format_1_owns_the_files_that_are_no_younger_and_none_outside(tmp_path):
    out = tmp_path / "out"
    fill(out, EARLIER | {"../other": "mine", ".result-files": "\n".join([*EARLIER, "../other"])})
    later = (out / "a.json").stat().st_mtime + 60
    os.utime(out / "a.json", (later, later))
    with pytest.raises(InputError, match=r"a\.json: is in the way, and was changed"):
        write(out, LATER)
    os.utime(out / "a.json")
    write(out, LATER)
    assert contents(out) == LATER and (tmp_path / "other").exists()


def test_a_folder_that_cannot_be_made_is_refused_beforehand(tmp_path):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file", tmp_path / "file" / "below", tmp_path / ("x" * 300)):
        with pytest.raises(InputError, match="cannot be written"):
            check_folder(folder, "result")


def test_a_full_disk_keeps_the_earlier_output(tmp_path):
    write(tmp_path, EARLIER)
    with pytest.raises(ComputationError, match="No space left"), atomic_folder(tmp_path, "result") as staging:
        fill(staging, LATER)
        Path("/dev/full").write_text("more")
    with (
        pytest.raises(ComputationError, match="No space left"),
        atomic_file(tmp_path / "a.json", "result") as path,
    ):
        path.write_text("half")
        Path("/dev/full").write_text("more")
    assert contents(tmp_path) == EARLIER
    assert not list(tmp_path.rglob("*.partial-*"))


KILLED = """
import itertools, os, signal, sys
from pathlib import Path
from heteroeuclid_fem.io.storage import atomic_folder

calls = itertools.count()
signal.signal(signal.SIGINT, signal.default_int_handler)

def kill(event, arguments):
    if event.startswith(("open", "os.")) and event != "os.kill" and next(calls) == int(sys.argv[2]):
        os.kill(os.getpid(), int(sys.argv[3]))

sys.addaudithook(kill)
with atomic_folder(Path(sys.argv[1]), "result") as staging:
    (staging / "parts").mkdir()
    for name in ("a.json", "parts/1.csv"):
        (staging / name).write_text("new")
"""


@pytest.mark.parametrize(("sent", "standing_in_it"), [(signal.SIGKILL, False), (signal.SIGINT, True)])
def test_a_kill_or_ctrl_c_at_any_file_operation_leaves_the_old_or_the_new_output(
    tmp_path, sent, standing_in_it
):
    out, outcomes = tmp_path / "out", []
    for moment in range(0, 1000, 2):
        write(out, EARLIER)
        assert not list(tmp_path.rglob("*.partial-*")), "a later run clears what a killed one left"
        fill(out, OWN)
        command = [sys.executable, "-S", "-c", KILLED, out, str(moment), str(sent.value)]
        folder, paths = out if standing_in_it else tmp_path, {"PYTHONPATH": os.pathsep.join(sys.path)}
        status = subprocess.run(command, cwd=folder, env=paths, capture_output=True).returncode
        outcomes.append(contents(out))
        assert outcomes[-1] in (EARLIER | OWN, LATER | OWN)
        if status != -sent:
            break
    assert status == 0
    assert outcomes[0] == EARLIER | OWN and outcomes[-2] == LATER | OWN
