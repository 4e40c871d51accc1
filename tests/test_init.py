"""`init` drafts what the files tell, and leaves the rest open."""

import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from exported import grid, table

import heteroeuclid_fem as he
from heteroeuclid_fem.preparation.drafting import survey
from heteroeuclid_fem.preparation.drafting.draft import write_draft


def film(folder, strains, header="x [mm],y [mm],u [mm],v [mm]", across=-0.4, name="dic/run 2_{:03}.csv"):
    (folder / name).parent.mkdir(exist_ok=True, parents=True)
    for k, strain in enumerate(strains):
        (folder / name.format(k)).write_text(
            table(header, np.hstack([grid(), grid() * [strain, across * strain]]))
        )


def drafted(command, folder, **values):
    """The draft's keys, those left open, and the experiment once `values` are filled in."""
    command("init", folder)
    return filled(folder / "experiment.toml", **values)


def filled(path, **values):
    text = path.read_text(encoding="utf-8")
    unknown = re.findall(r"(?m)^# (\w+) = .*FILL IN", text)
    for key, value in values.items():
        text = re.sub(rf"(?m)^# {key} = .*FILL IN", f"{key} = {value} #", text)
    path.with_name("filled.toml").write_text(text, encoding="utf-8")
    return tomllib.loads(text), unknown, he.read_input(path.with_name("filled.toml"))


def test_a_hold_in_the_log_tells_the_frame_rate(tmp_path, command):
    time = np.linspace(0, 10, 201)
    film(tmp_path, 0.05 * np.minimum(np.arange(21) / 2, 6))
    travel = 1.3 * np.minimum(time, 6)
    (tmp_path / 'the "log".csv').write_text(
        table("Time (s),Travel (mm),Load (kN)", np.c_[time, travel, -travel / 1e3])
    )
    keys, unknown, experiment = drafted(command, tmp_path, thickness=2)
    (load,) = keys["load"]
    assert unknown == ["thickness", "width"] and keys["frames"] == "dic/run 2_*.csv" and load["axis"] == "x"
    assert load["force"] == {"log": 'the "log".csv', "column": "Load (kN)", "scale": -1, "frame_rate": 2}
    assert experiment.frames[-1].forces[1] == pytest.approx(7.8)


def test_a_plain_ramp_and_pixels_leave_the_rate_and_the_scale_open(tmp_path, command):
    film(tmp_path, np.arange(7) * 0.05, "x [px],y [px],u [px],v [px]", name="f{}.csv")
    (tmp_path / "force.csv").write_text(table("Time,Force", np.c_[np.arange(50), np.arange(50)]))
    values = {"thickness": 2, "mm_per_pixel": 1, "unit": '"kN"', "time_unit": '"s"', "frame_rate": 0.2}
    _, unknown, experiment = drafted(command, tmp_path, **values)
    assert set(unknown) == {*values, "width"} and experiment.frames[-1].forces[1] == 30_000


def test_a_biaxial_test_with_no_log(tmp_path, command):
    film(tmp_path, [0.1, 0.2], across=0.6)
    keys, unknown, _ = drafted(command, tmp_path, thickness=2, force=[1, 2])
    assert [load["axis"] for load in keys["load"]] == ["x", "y"] and unknown == [
        "thickness",
        *["grip", "width", "force"] * 2,
    ]


def test_nothing_is_overwritten_and_a_folder_without_exports_is_refused(tmp_path, command):
    (tmp_path / "notes.txt").write_text("nothing yet")
    assert "holds no exports" in command("init", tmp_path, status=2).stderr
    film(tmp_path, [0.1, 0.2])
    (tmp_path / "experiment.toml").write_text("mine")
    assert "is there already" in command("init", tmp_path, status=2).stderr
    assert (tmp_path / "experiment.toml").read_text() == "mine"
    command("init", tmp_path / "dic", "--out", tmp_path / "other.toml")
    assert tomllib.loads((tmp_path / "other.toml").read_text())["frames"] == "dic/run 2_*.csv"


TIME = np.arange(41) / 10
STRAINS = 0.05 * np.arange(5)
USUAL = {"thickness": 2, "frame_rate": 1}


def log(path, rate=1.0, header="Time (s),Load (N)"):
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text(table(header, np.c_[TIME, rate * TIME]))


def init(folder):
    write_draft(folder, folder / "experiment.toml")
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.toml"))


@pytest.mark.parametrize(
    ("frames", "logs", "drafts"),
    [
        ("s{k}/dic/f{{}}.csv", "s{k}/log.csv", "s{k}/experiment.toml"),
        ("{word}/f{{}}.csv", "logs/{word}.txt", "{word}/experiment.toml"),
        ("S{k}_{{:03}}.csv", "S{k}_load.csv", "experiment-S{k}.toml"),
        ("gel_{word}-{{}}.csv", "{word}.csv", "experiment-{word}.toml"),
        ("dic/frame{{}}_sample{k}.csv", "Specimen_RawData_0{k}.csv", "experiment-sample{k}.toml"),
        ("dic/{k}/{{}}.csv", "machine/{k}.csv", "experiment-{k}.toml"),
    ],
)
def test_each_specimen_gets_its_own_draft(tmp_path, frames, logs, drafts):
    specimens = [{"k": 1, "word": "a"}, {"k": 2, "word": "b"}, {"k": 10, "word": "c"}]
    for names in specimens:
        film(tmp_path, STRAINS * (1 + names["k"] / 10), name=frames.format(**names))
        log(tmp_path / logs.format(**names), names["k"])
    assert init(tmp_path) == sorted(drafts.format(**names) for names in specimens)
    for names in specimens:
        experiment = filled(tmp_path / drafts.format(**names), **USUAL)[2]
        assert [frame.forces[1] / names["k"] for frame in experiment.frames] == pytest.approx([1, 2, 3, 4])
        stretch = np.ptp(experiment.frames[-1].displacement[:, 0]) / 18
        assert stretch == pytest.approx(0.2 + names["k"] / 50)


@pytest.mark.parametrize("name", ["step{0}/u.csv", "f{0}_14-59-5{0}.csv", "run 2_{0}_{0}0N.csv"])
def test_further_numbers_make_no_further_specimens(tmp_path, name):
    for k, strain in enumerate(STRAINS):
        film(tmp_path, [strain], name=name.format(k))
    assert init(tmp_path) == ["experiment.toml"]
    assert len(filled(tmp_path / "experiment.toml", thickness=2, force=[1, 2, 3, 4])[2].frames) == 4


def test_a_log_that_no_name_assigns_is_left_open(tmp_path):
    for name in "ab":
        film(tmp_path, STRAINS, name=name + "{}.csv")
    log(tmp_path / "machine.csv")
    for draft in init(tmp_path):
        assert "log" in filled(tmp_path / draft, log='"machine.csv"', **USUAL)[1]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (table("Time (s),Load cell 5 kN", np.c_[TIME, TIME]), {"unit": '"N"'}),
        (table("Time (s),Load (mV)", np.c_[TIME, TIME / 2]), {"unit": '"N"', "scale": 2}),
        (table("Time (s),Fx (N),Fz (N)", np.c_[TIME, TIME / 2, TIME]), {"column": 3}),
        (
            table("Time (s),Stress (MPa)", np.c_[TIME, TIME / 8], above="Area (mm2),8\n"),
            {"stress": '"nominal"'},
        ),
        (
            "".join(
                table("Time,Force\nsec,N", np.c_[TIME, TIME * k / 2], above=f"1 _ {k}\n") for k in (1, 2)
            ),
            {"specimen": 2},
        ),
    ],
    ids=["capacity", "signal", "axes", "stress", "batch"],
)
def test_what_the_files_do_not_settle_is_left_open(tmp_path, text, values):
    film(tmp_path, STRAINS, "x,y,u,v")
    (tmp_path / "log.csv").write_text(text)
    init(tmp_path)
    values = values | USUAL | {"length_unit": '"mm"'}
    _, unknown, experiment = filled(tmp_path / "experiment.toml", **values)
    assert set(unknown) == {*values, "width"} and experiment.frames[-1].forces[1] == pytest.approx(4)


def test_names_that_are_no_utf8(tmp_path):
    film(tmp_path, STRAINS, name=os.fsdecode(b"Pr\xfcfung/l\xe4ngs_{}.csv"))
    log(tmp_path / os.fsdecode(b"Pr\xfcfung/Kr\xe4fte.csv"))
    "".join(write_draft(tmp_path, tmp_path / "experiment.toml")[1]).encode("utf-8")
    assert filled(tmp_path / "experiment.toml", **USUAL)[2].frames[-1].forces[1] == pytest.approx(4)


def test_a_failure_leaves_no_draft_and_a_file_that_is_there_stays(tmp_path, monkeypatch):
    for name in "abc":
        film(tmp_path, STRAINS, name=name + "/f{}.csv")
    (tmp_path / "a/experiment.toml").write_text("mine")
    opened = Path.open

    def full_disk(path, mode="r", *arguments, **options):
        if mode == "x" and path.parent.name == "c":
            raise OSError(28, "No space left on device")
        return opened(path, mode, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(he.InputError, match="No space left"):
        patch.setattr(Path, "open", full_disk)
        init(tmp_path)
    assert [path.parent.name for path in tmp_path.rglob("*.toml")] == ["a"]
    assert len(init(tmp_path)) == 3 and (tmp_path / "a/experiment.toml").read_text() == "mine"


def test_force_replaces_a_draft_but_none_of_the_tests_files(tmp_path, command):
    film(tmp_path, STRAINS)
    frame, draft = next(tmp_path.rglob("*.csv")), tmp_path / "experiment.toml"
    before = frame.read_text()
    draft.write_text("mine")
    assert "--force" in command("init", tmp_path, status=2).stderr
    command("init", tmp_path, "--force")
    command("init", tmp_path, "--force", "--out", frame, status=2)
    assert "frames = " in draft.read_text() and frame.read_text() == before


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    film(tmp_path, STRAINS)
    monkeypatch.setattr(survey, "MAX_ENTRIES", 5)
    with pytest.raises(he.InputError, match="more than 5 files, which is the limit"):
        init(tmp_path)
