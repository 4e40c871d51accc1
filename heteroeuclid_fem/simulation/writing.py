"""Write a simulation as a laboratory or another solver would hand it over, with its truth beside it."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.ranks import each, once
from heteroeuclid_fem.io.ownership import Protection
from heteroeuclid_fem.io.storage import atomic_folder, check_folder
from heteroeuclid_fem.simulation.case import Case
from heteroeuclid_fem.support.errors import InputError

if TYPE_CHECKING:
    from heteroeuclid_fem.simulation.solve import Simulation

KIND = "data set"


@dataclass(frozen=True)
class Output:
    """What `forward` writes of a solution."""

    noise: float = 0.0
    correlation_length: float = 0.0
    dic: Mapping[str, Any] | None = None
    """The options of `write_frames`, which then writes frames in place of a data set."""
    xdmf: bool = False
    """Also write the solution for ParaView."""

    images: bool = False
    """Write a film in place of a data set."""

    @property
    def is_data_set(self) -> bool:
        return self.dic is None and not self.images

    def check(self, case: Case) -> None:
        """Refuse what could not be written, before anything is solved."""
        if not math.isfinite(self.noise + self.correlation_length):
            raise InputError("--noise and --correlation-length must be finite")
        if case.model == "plane_stress" and self.is_data_set:
            raise InputError(
                f"{case.source}: a data set cannot hold plane stress; write DIC frames with --dic, or "
                "--images"
            )
        flat = case.model is Model.WEDGE and case.layers == 1
        if self.images and not (flat or case.model in (Model.PLATE, Model.PLANE_STRESS)):
            raise InputError(
                f"{case.source}: a film needs a flat plate or plane stress, not a {case.model} model"
            )
        if self.dic is not None:
            from heteroeuclid_fem.simulation.camera import check_camera, check_frames_size

            check_camera(case.source, Model.PLATE if flat else case.model, noise=self.noise, **self.dic)
            check_frames_size(case, self.dic["grid"])

    def check_folder(self, folder: Path, protection: Protection) -> None:
        names = ["truth.json", "1/output_nodes.csv" if self.is_data_set else "experiment.toml"]
        once(lambda: check_folder(folder, KIND, [*names, *["solution.xdmf"] * self.xdmf], protection))

    def write(
        self,
        case: Case,
        simulation: "Simulation",
        out: Path,
        protection: Protection,
        seed: int,
        notes: Mapping[str, str],
    ) -> None:
        """Whole or not at all. `seed` is of the noise, and `notes` are further files, with their texts."""
        with ExitStack() as writing:
            folder = once(lambda: writing.enter_context(atomic_folder(out, KIND, protection)))
            jobs = self._jobs(case, simulation, folder, seed)
            jobs += [
                partial((folder / name).write_text, text, encoding="utf-8") for name, text in notes.items()
            ]
            each(partial(_within, folder), jobs)
            once(writing.close)

    def _jobs(
        self, case: Case, simulation: "Simulation", folder: Path, seed: int
    ) -> list[Callable[[], object]]:
        """For the ranks to share, since on one rank they would take a tenth of a large run."""
        from heteroeuclid_fem.fem.parallel import communicator
        from heteroeuclid_fem.fem.xdmf import write_xdmf
        from heteroeuclid_fem.io.dataset_writer import write_dataset
        from heteroeuclid_fem.simulation.noise import add_noise
        from heteroeuclid_fem.simulation.truth import write_truth

        exact, truth, ranks = simulation.experiment, simulation.truth, communicator().size
        jobs: list[Callable[[], object]] = []
        if self.images:
            from heteroeuclid_fem.simulation.filming import as_filmed, view_of, write_images

            view = view_of(exact, case.camera)
            jobs.append(partial(write_images, exact, folder, view, seed))
            truth = as_filmed(truth, view)
        elif self.dic is None:
            noisy = add_noise(exact, self.noise, seed, self.correlation_length)
            shares = (noisy.frames[rank::ranks] for rank in range(min(ranks, len(noisy.frames))))
            jobs += [partial(write_dataset, replace(noisy, frames=frames), folder) for frames in shares]
        else:
            from heteroeuclid_fem.simulation.camera import write_frames

            jobs.append(partial(write_frames, exact, folder, noise=self.noise, seed=seed, **self.dic))
        jobs.append(partial(write_truth, truth, folder / "truth.json"))
        return jobs + [partial(write_xdmf, exact, truth.cell_material, folder / "solution.xdmf")] * self.xdmf


def _within(folder: Path, job: Callable[[], object]) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder}: cannot be seen from every rank; choose a folder that they share")
    job()
