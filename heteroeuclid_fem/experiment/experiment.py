"""The measurements of one specimen, as every reader hands them on."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Literal

import numpy as np

from heteroeuclid_fem.experiment.accuracy import Accuracy, Rim
from heteroeuclid_fem.experiment.findings import Finding
from heteroeuclid_fem.experiment.force_log import ForceLog
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.noise_map import NoiseMap
from heteroeuclid_fem.experiment.photograph import Photograph
from heteroeuclid_fem.experiment.thickness_map import ThicknessMap
from heteroeuclid_fem.support.arrays import Floats, Ints

type Quadrature = Literal["c3d6", "full"] | int
"""Two or six points in a linear wedge, and the usual Gauss rule in other cells; or DOLFINx's degree."""

FREE = 0
"""The code of a component on which no outside force acts."""
UNMEASURED = -1
"""The code of a component that is held by a force which nobody measured."""


class Model(StrEnum):
    """How the deformation gradient follows from the nodal values."""

    WEDGE = "wedge"
    """Wedges with (ux, uy, uz)."""
    PLATE = "plate"
    """One layer of wedges, symmetric about its mid-plane: triangles with (ux, uy, w).

    w is how far a face moves outwards, so it is half of the change of thickness.
    """
    PLANE_STRAIN = "plane_strain"
    """Flat cells with (ux, uy), whose thickness stays."""
    PLANE_STRESS = "plane_stress"
    """Flat cells with (ux, uy), whose thickness keeps the volume."""
    SOLID = "solid"
    """Tetrahedra or hexahedra with (ux, uy, uz)."""

    @property
    def components(self) -> int:
        return 2 if self in (Model.PLANE_STRAIN, Model.PLANE_STRESS) else 3


@dataclass(frozen=True, eq=False)
class Frame:
    """One load step."""

    name: str
    displacement: Floats
    """Nodes × components, in mm; NaN where nothing was measured."""
    codes: Ints
    """Nodes × components: `FREE`, `UNMEASURED`, or k ≥ 1 where the force counts towards `forces[k - 1]`."""
    forces: Floats
    """The sum of the internal forces on the components with each code, in N."""
    test: int = 0
    """Which test of the specimen the frame belongs to."""
    time: float | None = None
    """In s after the reference image, where that is known."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Takes the mesh's coordinates back to the input's axes: `rotation @ (x, y, z) + origin`."""

    rotation: Floats = field(default_factory=lambda: np.eye(3))
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    y_down: bool = False
    """Pictures should draw y downwards, as the camera saw it."""

    def apply(self, points: Floats) -> Floats:
        padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        return padded @ self.rotation.T + self.origin

    def in_mesh(self, points: Floats) -> Floats:
        """The way back, for points of a sheet in the input's x and y."""
        return (points - self.origin[:2]) @ self.rotation[:2, :2]

    def mesh_angles(self, degrees: tuple[float, ...]) -> tuple[float, ...]:
        """Directions from the input's x, as from the mesh's: a specimen that lay askew has been turned."""
        angles = np.radians(degrees)
        x, y = (np.column_stack([np.cos(angles), np.sin(angles)]) @ self.rotation[:2, :2]).T
        return tuple(np.degrees(np.arctan2(y, x)).round(9).tolist())

    def input_angles(self, degrees: Floats) -> Floats:
        """The way back, for draws of one fibre direction. Their middle lies within ±90°."""
        x, y = self.rotation[:2, :2] @ [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
        doubled = (x + 1j * y) ** 2
        return np.degrees(np.angle(doubled.mean()) + np.angle(doubled / doubled.mean())) / 2


@dataclass(frozen=True)
class Section:
    """The specimen across one load, in mm. The frames' forces are the share that the points span."""

    axis: int
    width: float
    covered: float
    load: int = 0
    test: int = 0
    cut: bool = False
    """The mesh ends at the points, so its forces stay that share."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """The specimen as the user drew it, in the mesh's coordinates."""

    rings: tuple[Floats, ...]
    """The corners of the outline, and then those of each hole."""
    grips: tuple[Floats, ...]
    """For each code from 1: segments × 2 × 2, along which it is held."""
    clamped: bool


@dataclass(frozen=True, eq=False)
class Experiment:
    """A specimen's mesh and its load steps."""

    mesh: Mesh
    model: Model
    frames: tuple[Frame, ...]
    thickness: float = 1.0
    """In mm, for the models on flat cells."""
    imaged: bool = False
    """The nodes are DIC or DVC points: they ignore the interfaces, and some of them may be bad."""
    faces: int = 1
    """How many measurements each value is the mean of. One face gives w only up to a rigid drift."""
    placement: Placement = field(default_factory=Placement)
    source: str = ""
    findings: tuple[Finding, ...] = ()
    """What was read and assumed, and what looks wrong."""
    section_error: float = 0.0
    """The sd of the share of the force that material beyond a cut may carry."""
    rim: Rim | None = None
    """Where the points stand for a section that the user did not give."""
    sections: tuple[Section, ...] = ()
    """The true widths that the user gave."""
    logs: tuple[ForceLog, ...] = ()
    drawing: Drawing | None = None
    window: float = 0.0
    """The sd of a DIC subset, in mm, where its size is known."""
    noise: NoiseMap | None = None
    """Where it is known, and the window with it. Neither is then learnt."""
    outline: tuple[Floats, ...] = ()
    """Where a picture shows it: the corners of the specimen between its grips, and then those of each
    hole."""
    photograph: Photograph | None = None
    """It is not stored."""
    histories: tuple[History, ...] = ()
    """Of the tests whose frames have times."""
    accuracy: Accuracy = field(default_factory=Accuracy)
    width_given: bool = False
    """A `width` or an outline sets a section, and not the points alone."""
    offsets: tuple[Floats, ...] = ()
    """For each test, by code: what a fit has added to the load cells' readings, in N."""
    inputs: tuple[Path, ...] = ()
    """The files that were read or named. A result keeps only their names."""
    mm_per_pixel: float | None = None
    """The camera's scale, where the user gave it. Of several tests, it is the first one's."""
    thickness_map: ThicknessMap | None = None
    quadrature: Quadrature = "c3d6"
    """That of the solver which made the data, as far as it is known."""
    home: object | None = None
    """The user's own DOLFINx mesh, if the data came from one in this process. It is not stored."""

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    def frames_of(self, test: int) -> list[Frame]:
        """The frames of one test.

        Args:
            test: Its number, counted from 0 in the order in which the tests were given.
        """
        return [frame for frame in self.frames if frame.test == test]

    def as_read(self, forces: Floats, test: int) -> Floats:
        """What the machine would read, less its tare, where the mesh's grips carry these forces.

        Args:
            forces: … × codes, in N, as in a frame.
            test: The number of the frame's test.
        """
        readings = forces - (self.offsets[test] if self.offsets else 0.0)
        for section in self.sections:
            if section.test == test:
                readings[..., 2 * section.load : 2 * section.load + 2] *= section.width / section.covered
        return readings

    @property
    def peak(self) -> int:
        """The index of the frame with the largest forces."""
        return int(np.argmax([np.nansum(frame.forces**2) for frame in self.frames]))

    @property
    def volumes(self) -> Floats:
        """Of each cell, in mm³."""
        return self.mesh.sizes * (self.thickness if self.mesh.is_flat else 1.0)
