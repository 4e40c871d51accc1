"""A prediction, how far it is from the measurements, and its folder."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.fem.ranks import once
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_folder
from heteroeuclid_fem.io.table_writer import csv_text
from heteroeuclid_fem.support.arrays import Ints
from heteroeuclid_fem.support.file_names import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_MINOR_FORCE = 0.1
"""A force below this share of the largest has its error measured against that share."""
_TICKS = 8


@dataclass(frozen=True)
class GripForce:
    """In N. `low` and `high` bound the central 95 % of what the posterior's laws give."""

    step: str
    grip: str
    """Its code and its direction."""
    mean: float
    low: float
    high: float
    measured: float | None


@dataclass(frozen=True, eq=False)
class Prediction:
    experiment: Experiment
    """The mesh that was solved, with the predicted displacements and forces as its frames."""
    rows: tuple[GripForce, ...]
    displacement_error: float | None
    """The rms distance from the measured components, in mm, noise included; None without measurements."""
    warnings: tuple[str, ...]
    rate: str
    """Says at which rate of loading it holds."""
    materials: Ints
    """The `id` of each cell's."""
    notes: tuple[str, ...] = ()
    """For a part: what was solved, and which identified material stands where."""

    @property
    def force_error(self) -> float | None:
        """The largest error of a force, as a share of its measured value; None without measurements."""
        return force_error(self.rows)

    def plot(self) -> "Figure":
        """Each grip's force with its band, and the measured values."""
        from heteroeuclid_fem.report.style import colour, panels, styled

        with styled():
            figure, (axis,) = panels(1, 1, 2.8, header=0.25)
            for number, grip in enumerate(dict.fromkeys(row.grip for row in self.rows)):
                rows = [row for row in self.rows if row.grip == grip]
                places = [self._steps.index(row.step) for row in rows]
                mean, low, high, measured = np.array(
                    [(r.mean, r.low, r.high, r.measured) for r in rows], float
                ).T
                axis.plot(places, mean, ".-", color=colour(number), label=f"grip {grip}")
                axis.vlines(places, low, high, color=colour(number), alpha=0.3, linewidth=8)
                axis.plot(places, measured, "o", color=colour(number), markerfacecolor="none")
            ticks = range(0, len(self._steps), -(-len(self._steps) // _TICKS))
            axis.set_xticks(ticks, [_label(self._steps[k]) for k in ticks])
            circles = "" if self.force_error is None else ", and measured (circles)"
            axis.set(xlabel="step", ylabel="N", title=f"predicted, with 95 % bands{circles}")
            figure.legend(loc="upper center", ncols=6)
        return figure

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write the prediction's folder, whole or not at all. Under mpirun, every rank calls it.

        With `force`, it also replaces edited files and other people's, but never one of a test's own.
        """
        inputs = self.experiment.inputs
        found = [path for path in inputs if path.is_absolute()]
        once(lambda: self._write(Path(folder), Protection(force, found, {path.name for path in inputs})))

    @property
    def _steps(self) -> list[str]:
        return [frame.name for frame in self.experiment.frames]

    def _write(self, folder: Path, protection: Protection) -> None:
        from heteroeuclid_fem.report.style import render

        summary = {
            "format": FORMAT,
            "warnings": [legible(warning) for warning in self.warnings],
            "notes": [legible(note) for note in self.notes],
            "rate": self.rate,
            "force_error": self.force_error,
            "displacement_error": self.displacement_error,
            "steps": [legible(step) for step in self._steps],
            "forces": [asdict(row) | {"step": legible(row.step)} for row in self.rows],
        }
        with atomic_folder(folder, "prediction", protection) as staging:
            (staging / "prediction.json").write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
            (staging / "forces.svg").write_bytes(render(self.plot(), "svg"))
            for number in range(len(self._steps)):
                (staging / f"displacements_{number + 1}.csv").write_text(self._field(number))

    def _field(self, number: int) -> str:
        """In the input's axes."""
        experiment = self.experiment
        points, moves = experiment.mesh.points, experiment.frames[number].displacement
        dimension = points.shape[1]
        turned = moves[:, :dimension] @ experiment.placement.rotation[:, :dimension].T
        names, columns = ["x", "y", "z", "ux", "uy", "uz"], [experiment.placement.apply(points), turned]
        if experiment.model is Model.PLATE:
            names, columns = [*names, "thickness_change"], [*columns, 2 * moves[:, 2]]
        return csv_text(names, np.column_stack(columns), digits=9)


def _label(step: str) -> str:
    """A picture cannot hold the control characters that a file's name can."""
    return "".join(letter if letter.isprintable() else "?" for letter in legible(step)[-12:])


def force_error(rows: Sequence[GripForce], least: float = 0.0) -> float | None:
    """Among the forces that miss by more than the `least` share of the largest."""
    pairs = [(abs(row.mean - row.measured), abs(row.measured)) for row in rows if row.measured is not None]
    if not (largest := max((size for _, size in pairs), default=0)):
        return None
    errors = (miss / max(size, _MINOR_FORCE * largest) for miss, size in pairs if miss > least * largest)
    return max(errors, default=0.0)


def displacement_error(solved: Experiment, measured: Experiment) -> float:
    """Without each frame's rigid motion; for a sheet, in its plane."""
    points = solved.mesh.points
    dimension = points.shape[1]
    misfits = []
    predicted = {frame.name: frame for frame in solved.frames}
    for ours, theirs in ((predicted[own.name], own) for own in measured.frames if own.name in predicted):
        pair = points + np.stack([ours.displacement, theirs.displacement])[:, :, :dimension]
        pair = pair[:, np.isfinite(pair).all(axis=(0, 2))]
        first, second = pair - pair.mean(axis=1, keepdims=True)
        left, _, right = np.linalg.svd(first.T @ second)
        misfits.append(first @ left @ right - second)
    return float(np.sqrt(np.mean(np.vstack(misfits) ** 2)))
