"""Output is whole or absent, and other people's files stay."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from heteroeuclid_fem.io.storage import atomic_file, atomic_folder, check_folder
from heteroeuclid_fem.support.errors import ComputationError, InputError

EARLIER = {"a.json": "old", "parts/1.csv": "old", "stale/2.csv": "old"}
LATER = {"a.json": "new", "parts/1.csv": "new"}
OWN = {"notes.txt": "mine", "parts/sketch.png": "mine"}


def fill(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder: Path, files: dict[str, str], kind: str = "result") -> None:
    with atomic_folder(folder, kind) as staging:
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
    with pytest.raises(ComputationError, match="No space left"), atomic_file(tmp_path / "a.json") as path:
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
        folder, paths = out if standing_in_it else tmp_path, {"PYTHONPATH": str(Path(__file__).parents[1])}
        status = subprocess.run(command, cwd=folder, env=paths, capture_output=True).returncode
        outcomes.append(contents(out))
        assert outcomes[-1] in (EARLIER | OWN, LATER | OWN)
        if status != -sent:
            break
    assert status == 0
    assert outcomes[0] == EARLIER | OWN and outcomes[-2] == LATER | OWN
