"""The result as users hold it: its record, and the ways to show and to store it."""

from os import PathLike
from typing import TYPE_CHECKING, Literal, Self

from heteroeuclid_fem.result.folder import read_data
from heteroeuclid_fem.result.record import Record

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

    from heteroeuclid_fem.fem.plugin import DolfinxModel
    from heteroeuclid_fem.fem.stack import mesh as dmesh
    from heteroeuclid_fem.result.comparison import Comparison
    from heteroeuclid_fem.simulation.truth import Truth


class Result(Record):
    """The materials of a specimen, where each lies, and the evidence. Units are mm, N and MPa."""

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(**{name: getattr(record, name) for name in record.__dataclass_fields__})

    def save(
        self,
        folder: str | PathLike[str],
        *,
        truth: "Truth | None" = None,
        figure_format: Literal["svg", "pdf", "png"] = "svg",
        force: bool = False,
    ) -> None:
        """Write the result folder with its report, whole or not at all. Under mpirun, every rank calls it.

        Args:
            folder: Is made if need be. An earlier result in it is replaced.
            truth: A known answer, which the report then shows beside the result.
            figure_format: Of the files in `figures/`.
            force: Also replace files that were edited, or that are no earlier result's.
        """
        from heteroeuclid_fem.identification.publishing import publish

        publish(self, folder, self._beside(truth), figure_format, self.protection(force))

    def plot(self, name: str = "materials", *, truth: "Truth | None" = None) -> "Figure":
        """One of the report's figures.

        Args:
            name: That of its file in `figures/`, such as `materials`, `forces` or `stress`.
            truth: A known answer to draw beside the result.
        """
        from heteroeuclid_fem.report.figures import draw

        return draw(self, name, self._beside(truth))

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The mesh and the cell data of `regions.vtu`."""
        from heteroeuclid_fem.result.vtu import pyvista_grid

        return pyvista_grid(self)

    def to_dolfinx(self, mesh: "dmesh.Mesh | None" = None) -> "DolfinxModel":
        """A distributed mesh, its cell tags and the energy in UFL, for the user's own DOLFINx program.

        Args:
            mesh: Your own, with the cells that were fitted. By default it is the one that `from_dolfinx` was
                given; or, for any other or a loaded result, a new one.
        """
        from heteroeuclid_fem.fem.plugin import dolfinx_model

        rates = tuple(material.rate for material in self.materials)
        return dolfinx_model(self.experiment, self.labels, self.laws, self.cell_factors, rates, mesh)

    def _beside(self, truth: "Truth | None") -> "Comparison | None":
        if truth is None:
            return None
        from heteroeuclid_fem.result.comparison import compare

        return compare(self, truth)

    def _repr_html_(self) -> str:
        from heteroeuclid_fem.report.page import notebook_summary

        return notebook_summary(self)


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a result back, whole. DOLFINx is not needed.

    Args:
        folder: As `identify` or `Result.save` wrote it, in this release or an earlier one.
    """
    return Result.of(read_data(folder))
