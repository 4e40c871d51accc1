"""Write a simulated plate as a camera would see it: frames on a grid, and their experiment.toml."""

from pathlib import Path

import numpy as np
from matplotlib.tri import Triangulation
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.io.table_writer import csv_text
from heteroeuclid_fem.preparation.points.grips import Pull, pulls_of, section_widths
from heteroeuclid_fem.simulation.case import MOST_OUTPUT, Case
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

_FEWEST_POINTS, _MOST_POINTS = 8, 2000
"""Along the longer side of the grid."""
_LOG = "machine.csv"
_PARALLEL = 0.2
"""The least share of a specimen's length over which two parallel edges make a gauge."""
EXACT_RIG = "\n[accuracy]\nforce = 0\nthickness = 0\nscale = 0\nwidth = 0\n"
"""The table of an experiment.toml that says that a simulated rig has no errors."""


def write_frames(
    experiment: Experiment,
    folder: str | Path,
    *,
    grid: int = 100,
    noise: float = 0.0,
    seed: int = 0,
    stereo: bool | None = None,
    lost: float = 0.0,
    drift: float = 0.0,
) -> Path:
    """Sample one face, and return the path of the experiment.toml.

    `grid` is the number of points along the longer side, `noise` their standard deviation in mm, and `lost`
    the share that fails in each frame. `drift` is the size in mm of each frame's random rigid motion.
    Frames are stereo where the model has a thickness change of its own, else 2D, as with `stereo=False`.
    """
    folder, plate = Path(folder), flatten(experiment)
    check_camera(folder, plate.model, grid=grid, noise=noise, stereo=stereo, lost=lost, drift=drift)
    if not (pulls := pulls_of(plate)):
        raise InputError(f"{folder}: DIC frames need a specimen that is held on two opposite edges")
    dimension = 3 if plate.model is Model.PLATE and stereo is not False else 2
    points, nodes, weights = _grid_in(plate.mesh, grid)
    points = np.pad(points, ((0, 0), (0, 1)))
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    names = [f"frame_{k + 1}.csv" for k in range(len(plate.frames))]
    for name, frame in zip(names, plate.frames, strict=True):
        field = np.einsum("pn,pnc->pc", weights, frame.displacement[nodes, :dimension])
        field = _drifted(points, field, drift, random) + random.normal(0, noise, field.shape)
        failed = (random.random((len(points), 1)) < lost) | np.isnan(field).any(axis=1, keepdims=True)
        rows = np.hstack([points[:, :dimension], np.where(failed, 0.0, field), np.where(failed, -1.0, 0.01)])
        header = [f"{letter} [mm]" for letter in "XYZ"[:dimension] + "UVW"[:dimension]]
        (folder / name).write_text(csv_text([*header, "sigma"], rows, digits=9))
    text = f"thickness = {plate.thickness:.9g}\nframes = {names}\n".replace("'", '"')
    text += "compressible = true\n" if dimension == 2 and plate.model is Model.PLATE else ""
    text += EXACT_RIG
    for pull, force in zip(pulls, forces_of(plate, pulls, folder), strict=True):
        text += f'\n[[load]]\naxis = "{"xy"[pull.axis]}"\ngrip = "{grip_of(plate, pull)}"\n'
        text += f"width = {_true_width(plate.mesh, pull.axis):.9g}\nforce = {force}\n"
    (folder / "experiment.toml").write_text(text)
    return folder / "experiment.toml"


def check_camera(
    source: str | Path,
    model: Model,
    *,
    grid: int,
    noise: float,
    stereo: bool | None,
    lost: float,
    drift: float,
) -> None:
    """Refuse what `write_frames` cannot do."""
    if model not in (Model.PLATE, Model.PLANE_STRESS):
        raise InputError(f"{source}: DIC frames need a flat plate or plane stress, not this {model} model")
    if not _FEWEST_POINTS <= grid <= _MOST_POINTS:
        raise InputError(
            f"{source}: the grid needs {_FEWEST_POINTS} to {_MOST_POINTS} points a side, not {grid}"
        )
    if not (0 <= noise < np.inf and 0 <= drift < np.inf and 0 <= lost < 1):
        raise InputError(
            f"{source}: noise and drift must be finite and not negative, and the share lost must be below 1"
        )
    if stereo and model is Model.PLANE_STRESS:
        raise InputError(f"{source}: plane stress gives 2D frames only")


def check_frames_size(case: Case, grid: int) -> None:
    """Refuse a grid whose frames would be too much to write. A mesh file counts as a square."""
    geometry = case.geometry
    extent = np.ptp(np.array(geometry.outline or [(0, 0), geometry.size or (1, 1)]), axis=0)
    if (points := int(_grid_counts(extent, grid).prod())) * case.solved_steps > MOST_OUTPUT:
        raise InputError(
            f"{case.source}: {points:,} points in {case.solved_steps:,} frames are too much to write: the "
            f"limit on points times steps is {MOST_OUTPUT:,}; take a smaller --dic, or fewer steps"
        )


def _grid_counts(extent: Floats, count: int) -> Ints:
    return np.maximum(3, np.round((count - 1) * extent / extent.max()).astype(int) + 1)


def _grid_in(mesh: Mesh, count: int) -> tuple[Floats, Ints, Floats]:
    """The grid's points that lie on the specimen, the nodes of the cell of each, and their weights."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    axes = [np.linspace(*ends) for ends in zip(low, high, _grid_counts(high - low, count), strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inwards = points + 1e-7 * ((low + high) / 2 - points)  # Points on the outline count as inside.
    find = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells).get_trifinder()
    cells = np.asarray(find(inwards[:, 0], inwards[:, 1]), dtype=int)
    points, nodes = points[cells >= 0], mesh.cells[cells[cells >= 0]]
    corners = mesh.points[nodes]
    along = np.einsum("pi,pij->pj", points - corners[:, 0], np.linalg.inv(corners[:, 1:] - corners[:, :1]))
    return points, nodes, np.column_stack([1 - along.sum(axis=1), along])


def _drifted(points: Floats, field: Floats, size: float, random: np.random.Generator) -> Floats:
    """A shift of about `size`, and a turn that moves the specimen's edge about as far."""
    dimension = field.shape[1]
    shift, turn = random.normal(0, size, (2, 3))
    turn *= [dimension == 3, dimension == 3, 1]
    current = points + np.pad(field, ((0, 0), (0, 3 - dimension)))
    centre = np.nanmean(current, axis=0)
    moved = Rotation.from_rotvec(turn / np.ptp(points, axis=0).max()).apply(current - centre) + centre + shift
    return (moved - points)[:, :dimension]


def grip_of(plate: Experiment, pull: Pull) -> str:
    if not np.isin(np.flatnonzero(pull.high), plate.mesh.boundary_facets).all():
        return "rakes"
    # Some data sets give codes to components that are free, so the motion tells a roller from a clamp.
    sideways = plate.frames[-1].displacement[pull.high, 1 - pull.axis]
    return "roller" if pull.sliding or np.ptp(sideways) > 1e-3 * plate.mesh.spacing else "clamped"


def forces_of(plate: Experiment, pulls: list[Pull], folder: Path, from_rest: bool = False) -> list[str]:
    """The value of each load's key `force`. A test with times gets a log, which is written here.

    With `from_rest`, the unloaded state is the first of the frames.
    """

    def listed(values: Floats) -> str:
        return "[{}]".format(", ".join(f"{value:.9g}" for value in np.pad(values, (int(from_rest), 0))))

    times = np.array([frame.time for frame in plate.frames if frame.time is not None])
    if not len(times):
        return [listed(pull.forces) for pull in pulls]
    rows = np.pad(np.column_stack([times, *(pull.forces for pull in pulls)]), ((1, 0), (0, 0)))
    columns = [f"force {'xy'[pull.axis]} [N]" for pull in pulls]
    (folder / _LOG).write_text(csv_text(["time [s]", *columns], rows, digits=9))
    return [f'{{ log = "{_LOG}", column = "{column}", times = {listed(times)} }}' for column in columns]


def _true_width(mesh: Mesh, axis: int) -> float:
    """Across a load: that of the narrowest part with parallel edges, or else of the least section."""
    widths = section_widths(mesh.points[mesh.boundary_facets], axis)
    gauges = widths[np.isclose(widths, widths[:, None]).mean(axis=1) >= _PARALLEL]
    return float((gauges if len(gauges) else widths).min())
