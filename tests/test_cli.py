"""The command line, as a script outside the project uses it."""

import io
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import heteroeuclid_fem as he
from heteroeuclid_fem.cli import console
from heteroeuclid_fem.identification import identify as identification
from heteroeuclid_fem.support.progress import Milestone

STORED = Path(__file__).parent / "stored"
NODES, CELLS, FORCES = (f"dataset/2/output_{name}.csv" for name in ("nodes", "elements", "reactions"))
TEST = "exports/experiment.toml"
IDENTIFY = "identify dataset --out result"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The working folder, with a copy of the stored case, inputs and result."""
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "files"))
    return Path()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def with_value(column, value):
    def edit(text):
        rows = [line.split(",") for line in text.splitlines()]
        rows[40][rows[0].index(column)] = value
        return "\n".join(map(",".join, rows))

    return edit


@pytest.mark.parametrize(
    ("arguments", "name", "edit", "cause"),
    [
        (IDENTIFY, NODES, None, "no such file"),
        (IDENTIFY, NODES, lambda text: text.replace("uy", "speed", 1), "uy"),
        (IDENTIFY, NODES, with_value("ux", "nan"), "ux"),
        (IDENTIFY, NODES, with_value("ux", "15"), "invert"),
        (f"{IDENTIFY} --steps 2", CELLS, with_value("node2", "99999"), "99999"),
        (f"{IDENTIFY} --steps 2", FORCES, lambda _: "forces\n0\n0\n0\n0\n", "zero"),
        (
            f"identify {TEST} --out result",
            TEST,
            lambda text: text.replace("thickness", "thicknes"),
            "'thickness'",
        ),
        (f"check {TEST}", "exports/machine.csv", None, "no such file"),
        (
            "forward case.toml --out dataset",
            "case.toml",
            lambda text: text.replace("radius", "radios"),
            "'radius'",
        ),
        ("export result --to abaqus --out a.inp", "result/fields.npz", lambda _: "", "damaged"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(files, command, arguments, name, edit, cause):
    if edit is None:
        Path(name).unlink()
    else:
        Path(name).write_text(edit(Path(name).read_text(errors="replace")))
    before = contents(files)
    (message,) = command(*arguments.split(), status=2).stderr.splitlines()
    assert name in message and cause in message.lower()
    assert contents(files) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("identify nowhere --out result", "nowhere: no such file"),
        (f"identify {'dataset ' * 101} --out result", "limit of 100"),
        ("identify dataset --out dataset", "holds the input"),
        ("identify dataset --out dataset/3", "holds the input"),
        (f"identify {TEST} --out exports", "holds the input"),
        ("identify dataset --out case.toml", "is a file"),
        (f"{IDENTIFY} --steps 7", "no step '7'"),
        (f"{IDENTIFY} --features c10,V2", "did you mean 'C10'"),
        (f"{IDENTIFY} --features C10,A2", "--fibre-angle"),
        (f"{IDENTIFY} --load-cell-accuracy nan", "from 0 to 25"),
        (f"{IDENTIFY} --regions exports/machine.csv", "material, region or label"),
        (f"{IDENTIFY} --truth case.toml", "truth file"),
        (f"{IDENTIFY} --paper-setting chains=2", "--method paper"),
        (f"{IDENTIFY} --method paper --paper-setting chain=2", "unknown key 'chain'"),
        (f"{IDENTIFY} --method paper --paper-setting free_share=2", "at most 1"),
        (f"{IDENTIFY} --metod paper", "--method"),
        ("check dataset --out case.toml", ".png"),
        ("forward case.toml --out new --noise inf", "finite"),
        ("forward case.toml --out new --dic-2d", "need --dic"),
        ("forward case.toml --out new --dic 5000", "case.toml: the grid needs"),
        ("export dataset --to febio --out a.feb", "not a result folder"),
        ("export result --to febio --out result/result.json", "part of the result"),
        ("export result --to febio --out case.toml", "give --force"),
        (f"export result --to febio --out {NODES} --force", "never replaced"),
        ("forward case.toml --out exports --dic 10", "give --force"),
        (f"{IDENTIFY} --regions result/result.json --force", "is an input"),
        ("predict result --test dataset --out dataset", "holds the input"),
    ],
)
def test_a_bad_option_is_refused_and_nothing_changes(files, command, arguments, cause):
    before = contents(files)
    assert cause in command(*arguments.split(), status=2).stderr
    assert contents(files) == before


def test_force_replaces_an_edited_result_but_never_one_of_the_tests_files(files, command):
    fit = ["identify", Path(TEST).absolute(), "--out", "new", "--steps", 2, "--features", "C10,V2"]
    he.load_result("result").save("new")
    Path("new/cells.csv").write_text("edited")
    assert "new/cells.csv: is in the way, and was changed" in command(*fit, status=2).stderr
    command(*fit, "--force")
    assert Path("new/cells.csv").read_text().startswith("x,y,z")
    assert not [file for file, data in contents(Path("new")).items() if data and bytes(Path.cwd()) in data]

    before = contents(Path("exports"))
    for name in ("frame_1.csv", "machine.csv", "experiment.toml"):
        words = f"export new --to abaqus --cards-only --force --out exports/{name}".split()
        assert "never replaced" in command(*words, status=2).stderr
    assert contents(Path("exports")) == before
    command("export", "new", "--to", "abaqus", "--cards-only", "--force", "--out", "case.toml")
    assert "*HYPERELASTIC" in Path("case.toml").read_text()


def test_a_failed_computation_ends_with_1_and_keeps_the_earlier_result(files, command, monkeypatch):
    monkeypatch.setattr(identification, "identify", lambda *_, **__: np.linalg.inv(np.zeros((2, 2))))
    before = contents(files)
    (message,) = command(*IDENTIFY.split(), status=1).stderr.splitlines()
    assert "Singular matrix" in message and contents(files) == before


def test_ctrl_c_ends_with_130_and_keeps_the_earlier_result(files, environment):
    before, words = contents(files), [sys.executable, "-m", "heteroeuclid_fem", *IDENTIFY.split()]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(
        words, env=environment, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal
    ) as process:
        assert b" s] " in process.stderr.readline(), "it shows its progress"
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130 and b"Traceback" not in process.stderr.read()
    assert contents(files) == before


def test_a_disk_that_fills_during_the_report_keeps_the_earlier_result(files):
    result, before = he.load_result("result"), contents(files)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
    try:
        with pytest.raises(he.ComputationError, match="writing failed"):
            result.save("result")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(files) == before


def test_a_name_cannot_drive_the_terminal(files, command):
    assert "\x1b" not in command("check", "\x1b[2Jdata", status=2).stderr


def test_a_name_that_is_not_utf_8_is_a_name_like_any_other(files, environment):
    odd = shutil.copytree("exports", Path(os.fsdecode(b"Pr\xfcfung")))
    for frame in odd.glob("frame_*"):
        frame.rename(odd / os.fsdecode(b"frame_\xe4_" + frame.name[6:].encode()))
    text = (odd / "experiment.toml").read_text()
    (odd / "experiment.toml").write_text(re.sub("frames = .*", 'frames = "frame_*.csv"', text))
    out = os.fsdecode(b"Ergebnis \xfc")
    for words in (
        ["identify", odd, "--out", out, "--features", "C10,V2"],
        ["predict", out, "--out", f"{out}/p"],
        ["export", out, "--to", "febio", "--out", f"{out}.feb"],
    ):
        done = subprocess.run(["heteroeuclid", *words], capture_output=True, env=environment)
        assert done.returncode == 0, done.stderr
    stored = json.loads(Path(out, "result.json").read_text())
    assert stored["experiment"]["frames"][-1]["name"] == "frame_\ufffd_2"
    json.dumps(stored, ensure_ascii=False).encode()  # which fails on half of a character


def test_forward_adds_the_noise_of_its_seed(files, command):
    def displacements(*options):
        command("forward", "case.toml", "--out", "new", *options)
        assert sorted(path.name for path in Path("new").glob("[!.]*")) == ["1", "2", "truth.json"]
        return np.array([frame.displacement for frame in he.read_input("new").frames])

    first, again, other = (displacements("--noise", 0.01, "--seed", seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first - other).std() == pytest.approx(0.01 * 2**0.5, rel=0.1)


def test_identify_takes_its_options_and_leaves_its_input_alone(files, command):
    Path("my regions.csv").write_text("x,y,label\n1,1,7\n19,1,7\n")
    before = contents(Path("dataset"))
    options = "--steps 2 --features C10,V2 --seed 3 --load-cell-accuracy 1 --truth dataset/truth.json"
    printed = command(*IDENTIFY.split(), *options.split(), "--regions", "my regions.csv").stdout
    summary = json.loads(Path("result/result.json").read_text())
    (material,) = summary["materials"]
    assert list(material["coefficients"]) == ["C10", "V2"]
    assert [frame["name"] for frame in summary["experiment"]["frames"]] == ["2"]
    assert material["shear_modulus"]["sd"] > 0.0099 * material["shear_modulus"]["mean"]
    # One region was given, and the specimen has two.
    assert summary["verdict"] == "doubtful" and summary["warnings"][0] in printed
    assert material["formula"] in printed and "materials missed: 1" in printed
    assert contents(Path("dataset")) == before


def test_predict_compares_with_a_test_and_writes_its_folder(files, command):
    printed = command("predict", "result", "--test", "dataset", "--steps", 2, "--out", "predicted").stdout
    assert "98.8042" in printed and "64.65" not in printed
    assert "Largest error of a force: 0.0" in printed
    assert any(Path("predicted").glob("*.csv"))


WITHOUT_DOLFINX = """
import sys
sys.modules.update(dolfinx=None, mpi4py=None, petsc4py=None, gmsh=None)
from heteroeuclid_fem.cli import main
main()
"""


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("--help", 0, "identify"),
        ("identify bad.toml --out new", 2, "Did you mean 'thickness'"),
        ("check dataset --out check.png", 0, "222 wedges"),
        ("export result --to calculix --out a.inp --cards-only", 0, "Written: a.inp"),
        (IDENTIFY, 1, "needs DOLFINx"),
    ],
)
def test_only_solving_imports_dolfinx(files, environment, arguments, status, words):
    Path("bad.toml").write_text("thicknes = 1\n")
    call = [sys.executable, "-c", WITHOUT_DOLFINX, *arguments.split()]
    done = subprocess.run(call, capture_output=True, text=True, env=environment)
    assert (done.returncode, words in done.stdout + done.stderr) == (status, True), done.stderr


def test_two_ranks_print_once_and_write_what_one_rank_wrote(files, mpirun):
    one = he.load_result("result")
    printed = mpirun("-m", "heteroeuclid_fem", *IDENTIFY.split(), "--features", "C10,C01,V2").stdout
    two = he.load_result("result")
    assert printed.count("Verdict: ok") == 1 and Path("result/report.html").is_file()
    assert (two.labels == one.labels).all()
    assert two.coefficients == pytest.approx(one.coefficients, rel=5e-3, abs=5e-3)


def test_two_ranks_refuse_once(files, mpirun):
    done = mpirun("-m", "heteroeuclid_fem", *IDENTIFY.split(), "--steps", 7, check=False)
    (message,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 2 and "no step '7'" in message


def test_a_terminal_gets_a_bar_that_fills(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    with console.progress() as tell:
        tell(Milestone.counting("Solving step", 4, 4))
        tell("Writing")
    assert re.search(r"m━{15}\x1b\S+━{4}\x1b\S+ \S+ Writing", screen.getvalue())
