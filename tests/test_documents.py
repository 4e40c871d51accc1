"""The manual's commands and snippets run, and give what it says.

A page's `sh` and `python` blocks run in order. A `toml` or `csv` block that starts with `# name` is saved
under that name, and the lines of a `text` block must have been printed.
"""

import inspect
import io
import re
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pytest
import typer

import heteroeuclid_fem as he
from heteroeuclid_fem import analysis
from heteroeuclid_fem.cli.commands import app
from heteroeuclid_fem.report.figures import FIGURES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def follow(page, folder, environment):
    """Returns what was printed, and the variables of the snippets."""
    printed, variables = io.StringIO(), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE):
        if language == "sh":
            done = subprocess.run(
                ["bash", "-ec", block], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, block + done.stdout + done.stderr
            printed.write(done.stdout)
        elif language == "python":
            with chdir(folder), redirect_stdout(printed):
                exec(block, variables)
        elif language in ("toml", "csv"):
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block, encoding="utf-8")
        else:
            assert not [line for line in block.splitlines() if line not in printed.getvalue()], (
                printed.getvalue()
            )
    return printed.getvalue(), variables


@pytest.fixture(scope="module")
def readme(tmp_path_factory, environment):
    """The folder in which the README was followed, and the outcome."""
    if Path(sys.prefix).resolve() != (ROOT / ".venv").resolve():
        pytest.skip("./run would make an environment of its own; ./run test runs this test")
    folder = tmp_path_factory.mktemp("readme")
    (folder / "run").symlink_to(ROOT / "run")
    # Its `./run test` must not start this test again, so it only lists the tests that it would run.
    listing = {"PYTEST_ADDOPTS": "-p no:cacheprovider --collect-only -q"}
    return folder, *follow("README.md", folder, environment | listing)


def test_the_readme(readme):
    folder, printed, variables = readme
    assert "0.00 % of the cells are wrong" in printed
    assert all(f"tests/{file.name}::" in printed for file in (ROOT / "tests").glob("test_*.py"))
    truth = he.read_truth(folder / "out/demo/data")
    for result in (
        *(he.load_result(folder / "out" / name) for name in ("demo", "result")),
        variables["result"],
    ):
        assert result.verdict == "ok" and he.compare(result, truth).worst_error < 0.01
    assert "*HYPERELASTIC" in (folder / "out/model.inp").read_text()
    assert (folder / "out/materials.png").read_bytes().startswith(b"\x89PNG")


def test_the_python_page(readme, environment):
    _, variables = follow("docs/python.md", readme[0], environment)
    (strip,) = variables["strip"].materials
    assert strip.shear_modulus.mean == pytest.approx(1, rel=0.01)
    assert variables["found"].materials[0].law.coefficients == pytest.approx({"C10": 0.5}, rel=1e-3)
    assert variables["nodal_forces"].x.array.any()
    assert variables["contrast"].mean() == pytest.approx(3, rel=0.01)
    # In simple shear, W = C10 γ².
    volume = 50 * 50 * variables["star"].volume_fraction
    assert variables["energy_in_star"] == pytest.approx(5.4 * 0.1**2 * volume, rel=0.01)


def test_the_tutorial(tmp_path, environment):
    printed, _ = follow("docs/tutorial.md", tmp_path, environment)
    result = he.load_result(tmp_path / "result")
    assert [m.shear_modulus.mean for m in result.materials] == pytest.approx([0.6, 1.5], rel=0.03)
    (line,) = result.interfaces
    around = line.points[:, :2] - (line.points[:, :2].min(axis=0) + line.points[:, :2].max(axis=0)) / 2
    assert np.linalg.norm(around, axis=1) == pytest.approx(8, abs=0.65)
    assert he.compare(result, he.read_truth(tmp_path / "film")).wrong_volume < 0.01
    assert float(re.search(r"Largest error of a force: (\S+) %", printed)[1]) < 2
    assert "*NODE PRINT" in (tmp_path / "strip.inp").read_text()


def test_the_study_page(tmp_path, environment):
    printed, variables = follow("docs/study.md", tmp_path, environment)
    assert "Verdict: ok" in printed and "NAME=SOFT" in (tmp_path / "soft.inp").read_text()
    assert [m.shear_modulus.mean for m in variables["study"].materials] == pytest.approx([0.6, 1.8], rel=0.02)


def test_every_option_public_name_and_figure_is_in_the_manual():
    sections = {part.split()[0]: part for part in text_of("docs/commands.md").split("\n## ")}
    for name, command in typer.main.get_command(app).commands.items():
        options = {option for parameter in command.params for option in parameter.opts if option[0] == "-"}
        assert options <= set(re.findall(r"--[\w-]+", sections[name])), name
    for page, names in {"docs/python.md": he.__all__, "docs/results.md": FIGURES}.items():
        assert not [name for name in names if not re.search(rf"`{name}[`(]", text_of(page))]
    assert all(getattr(he, name).__name__ == name for name in he.__all__)


def test_every_released_function_describes_its_arguments():
    released = [getattr(module, name) for module in (he, analysis) for name in module.__all__]
    methods = [own for name, own in inspect.getmembers(he.Result, inspect.isfunction) if name[0] != "_"]
    for function in filter(inspect.isfunction, released + methods):
        described = re.findall(r"^    \**(\w+): ", inspect.getdoc(function), re.MULTILINE)
        assert {*inspect.signature(function).parameters} - {"self"} <= {*described}, function


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
