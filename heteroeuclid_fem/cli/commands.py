"""The commands and their options. The work is in `jobs`, which is imported only when one runs."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from heteroeuclid_fem import __version__
from heteroeuclid_fem.support.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT", help="A data set folder or an experiment.toml; or several tests of one specimen."
    ),
]
ResultFolder = Annotated[Path, Argument(metavar="RESULT_DIR", help="A folder that identify or study wrote.")]
Steps = Annotated[
    str | None,
    Option(
        metavar="2,4,6", help="The steps or frames to use.  [default: all steps, or up to max_frames frames]"
    ),
]
Seed = Annotated[int, Option(min=0, metavar="N", help="Of the random numbers.")]
Force = Annotated[
    bool, Option("--force", help="Also replace edited files, and others' files. An input is never replaced.")
]
Figures = Annotated[Literal["svg", "pdf", "png"], Option(help="The format of the figure files.")]
_DEMO = Path("out/demo")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"heteroeuclid-fem {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Find the materials in a soft specimen, and the hyperelastic law of each, from displacements and forces.

    Units are mm, N and MPa. Every command also runs under mpirun.
    """


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="For the result, and the data set in DIR/data.")] = _DEMO,
    images: Annotated[bool, Option("--images", help="Film it, and start from the pictures.")] = False,
    force: Force = False,
) -> None:
    """Simulate a plate with noise, and identify its materials."""
    from heteroeuclid_fem.cli import jobs

    jobs.demo(out, images, force)


@app.command()
def init(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="Holds the images or exports, and the logs, of the specimens.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A new file.  [default: FOLDER/experiment.toml]")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace an earlier draft, with your edits.")] = False,
) -> None:
    """Look at a folder, and draft its experiment.toml; for several specimens, a study.toml too."""
    from heteroeuclid_fem.cli import jobs

    jobs.init(folder, out, force)


@app.command()
def identify(
    inputs: Inputs,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result.")],
    method: Annotated[Literal["auto", "paper"], Option(help="paper is the published pipeline.")] = "auto",
    library: Annotated[
        Literal["basic", "full"] | None, Option(help="Keep to the paper's 6 or 19 terms.")
    ] = None,
    features: Annotated[
        str | None, Option(metavar="C10,C30,V2", help="These terms in place of a library.")
    ] = None,
    fibre_angle: Annotated[
        list[float] | None,
        Option(metavar="DEG", help="From x, if it is known; repeatable."),
    ] = None,
    steps: Steps = None,
    seed: Seed = 0,
    regions: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the regions, where they are known.")
    ] = None,
    load_cell_accuracy: Annotated[
        float | None,
        Option(metavar="PERCENT", help="The sd of the force's scale, in place of the test's [accuracy]."),
    ] = None,
    quadrature: Annotated[
        str | None,
        Option(
            metavar="RULE",
            help="c3d6 or full: two or six points in a wedge; or a degree.  [default: the input's]",
        ),
    ] = None,
    paper_setting: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A setting of --method paper; repeatable.")
    ] = None,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="A truth.json to compare the finished fit with.")
    ] = None,
    figures: Figures = "svg",
    force: Force = False,
) -> None:
    """Find the materials and their laws, and write a report."""
    from heteroeuclid_fem.cli import jobs

    jobs.identify(
        inputs,
        out,
        force,
        truth_file=truth,
        figure_format=figures,
        method=method,
        library=library,
        features=features,
        fibre_angles=fibre_angle or (),
        steps=steps,
        seed=seed,
        regions=regions,
        load_cell_accuracy=load_cell_accuracy,
        quadrature=int(quadrature) if quadrature and quadrature.isdecimal() else quadrature,
        paper_settings=jobs.paper_settings(paper_setting) if paper_setting else None,
    )


@app.command()
def study(
    file: Annotated[Path, Argument(metavar="STUDY.toml", help="Its specimens and curves.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="For the study, and each specimen's result in DIR/fits.")
    ],
    seed: Seed = 0,
    figures: Figures = "svg",
    force: Force = False,
) -> None:
    """Join many specimens and curves into one law for each material, and say what to test next."""
    from heteroeuclid_fem.cli import jobs

    jobs.study(file, out, seed, figures, force)


@app.command()
def check(
    inputs: Inputs,
    steps: Steps = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="For the picture: .png, .pdf or .svg.  [default: a temporary file]"),
    ] = None,
    force: Force = False,
) -> None:
    """Say what was read and assumed, and draw it, without fitting."""
    from heteroeuclid_fem.cli import jobs

    jobs.check(inputs, steps, out, force)


@app.command()
def correlate(
    source: Annotated[
        Path,
        Argument(metavar="INPUT", help="An experiment.toml with images, a folder of images, or a video."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="For the tables, and an experiment.toml for them.")],
    force: Force = False,
) -> None:
    """Measure the displacements in a film, without fitting."""
    from heteroeuclid_fem.cli import jobs

    jobs.correlate(source, out, force)


@app.command()
def forward(
    case: Annotated[Path, Argument(metavar="CASE.toml", help="A specimen, its materials and its loading.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the data set.")],
    noise: Annotated[
        float, Option(min=0, metavar="MM", help="The standard deviation of a displacement.")
    ] = 0.0,
    correlation_length: Annotated[float, Option(min=0, metavar="MM", help="Of the noise; 0 is white.")] = 0.0,
    seed: Seed = 0,
    cells: Annotated[
        int | None, Option(metavar="N", help="About how many cells, in place of the case's.")
    ] = None,
    dic: Annotated[
        int | None,
        Option(metavar="N", help="Write DIC frames, N points along the longer side, and an experiment.toml."),
    ] = None,
    dic_2d: Annotated[bool, Option("--dic-2d", help="One camera in place of two.")] = False,
    dic_lost: Annotated[
        float, Option(min=0, max=99, metavar="PERCENT", help="Of the points fail in each frame.")
    ] = 0.0,
    dic_drift: Annotated[
        float, Option(min=0, metavar="MM", help="The size of each frame's rigid motion.")
    ] = 0.0,
    images: Annotated[
        bool, Option("--images", help="Write a film, by the case's [camera], and an experiment.toml.")
    ] = False,
    xdmf: Annotated[bool, Option("--xdmf", help="Also write solution.xdmf, for ParaView.")] = False,
    samples: Annotated[
        int | None,
        Option(min=1, max=100_000, metavar="N", help="Draw so many specimens from the case's ranges."),
    ] = None,
    force: Force = False,
) -> None:
    """Solve a case, and write a data set with its truth."""
    from heteroeuclid_fem.cli import jobs

    if dic is None and (dic_2d or dic_lost or dic_drift):
        raise InputError("--dic-2d, --dic-lost and --dic-drift need --dic")
    if dic is not None and correlation_length:
        raise InputError("DIC frames have white noise, so --dic cannot take --correlation-length")
    if images and (dic is not None or noise or correlation_length):
        raise InputError(
            "--images cannot take --dic or --noise. The case's [camera] sets the noise of a film"
        )
    camera = {"grid": dic, "stereo": False if dic_2d else None, "lost": dic_lost / 100, "drift": dic_drift}
    output = {"noise": noise, "correlation_length": correlation_length, "xdmf": xdmf, "images": images}
    job = jobs.forward if samples is None else partial(jobs.forward_samples, samples)
    job(
        case,
        out,
        force,
        seed,
        {} if cells is None else {"cells": cells},
        dic=None if dic is None else camera,
        **output,
    )


@app.command()
def export(
    result: ResultFolder,
    to: Annotated[Literal["calculix", "abaqus", "febio"], Option(help="The solver.")],
    out: Annotated[Path, Option(metavar="FILE", help="The solver's input file.")],
    cards_only: Annotated[bool, Option("--cards-only", help="Write the materials alone.")] = False,
    material: Annotated[
        list[str] | None, Option(metavar="NAME", help="Write only this material's card; repeatable.")
    ] = None,
    force: Force = False,
) -> None:
    """Write the identified specimen as a model for another solver."""
    from heteroeuclid_fem.cli import jobs

    jobs.export(result, to, out, cards_only, material or (), force)


@app.command()
def predict(
    result: ResultFolder,
    test: Annotated[Path | None, Option(metavar="INPUT", help="A test to compare with.")] = None,
    steps: Steps = None,
    load: Annotated[
        Path | None, Option(metavar="FILE", help="A new loading, or a whole part, as in a case file.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="For the forces, a chart and the fields.")] = None,
    force: Force = False,
) -> None:
    """Solve the identified specimen under the fitted or a new load."""
    from heteroeuclid_fem.cli import jobs

    jobs.predict(result, test, steps, load, out, force)
