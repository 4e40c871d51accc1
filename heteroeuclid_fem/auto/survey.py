"""The state of the search for regions, and the rounds that it is made of."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.arrays import Bools, Floats, Progress
from heteroeuclid_fem.auto.care import Care
from heteroeuclid_fem.auto.cutting import cut_map
from heteroeuclid_fem.auto.final_fit import bring_near_equilibrium
from heteroeuclid_fem.auto.first_guess import first_guess, strongest_frames
from heteroeuclid_fem.auto.materials import Materials
from heteroeuclid_fem.auto.merging import merge_materials
from heteroeuclid_fem.auto.observation import BULK, bookmark
from heteroeuclid_fem.auto.rounds import Round
from heteroeuclid_fem.auto.stiffness_map import improve_map
from heteroeuclid_fem.auto.workspace import Specimen
from heteroeuclid_fem.laws.library import Library

FITTING = Care(
    least_slack=0.002,
    slack_per_noise=0.03,
    fastest_fall=0.25,
    force_error=0.002,
    largest_force_error=0.02,
    noise_may_fall=True,
    probes=1,
    correlated=False,
)
MAPPING = replace(FITTING, least_slack=0.01, slack_per_noise=0.3, fastest_fall=0.5, noise_may_fall=False)
# One neo-Hookean shape stands for every law in the first map.
FIRST_MAP = replace(MAPPING, least_slack=0.02, slack_per_noise=1.5)


class Survey:
    def __init__(self, specimen: Specimen, library: Library, flexible: Bools, progress: Progress) -> None:
        self.specimen, self.flexible, self.progress = specimen, flexible, progress
        self.observations = strongest_frames(specimen.observations)
        self.materials = first_guess(specimen, self.observations[0], library)
        self.interfaces_wander = False
        self.residual_map: Floats = np.zeros(len(specimen.mesh.cells))
        """The log of each cell's stiffness over that of its material."""

    def bookmark(self) -> Callable[[], None]:
        """Gives the way back to the present materials, strains and error levels."""
        materials, restore_frames = self.materials, bookmark(self.observations)

        def undo() -> None:
            self.materials = materials
            restore_frames()

        return undo

    def misfit_remains(self, in_bulk: bool = False) -> bool:
        floors = [FITTING.slack_floor(observation.strain_noise) for observation in self.observations]
        slack = [o.levels.slack[BULK] if in_bulk else o.levels.slack.max() for o in self.observations]
        return bool(self.materials.grading.any() or (np.array(slack) > 1.5 * np.array(floors)).any())

    def add_gentler_frames(self) -> bool:
        """Two laws can be equally stiff at one strain, so a second is asked where that is unclear."""
        others = [o for o in self.specimen.observations if o not in self.observations]
        if len(self.observations) > 1 or not others:
            return False
        wanted = 0.4 * self.observations[0].mean_strain
        gentler = min(others, key=lambda observation: abs(observation.mean_strain - wanted))
        bring_near_equilibrium(self.specimen, [gentler], self.observations[0], self.materials)
        self.observations.append(gentler)
        return True

    def round(self, care: Care, keep_factors: bool = False) -> Round:
        return Round(self.specimen, self.observations, self.materials, care, keep_factors)

    def draw_map(self, care: Care, rounds: int, rounding: float, tolerance: float) -> None:
        for observation in self.observations:
            observation.settled_noise = observation.levels.noise
        for index in range(rounds):
            self.progress("Mapping the stiffness")
            round_ = self.round(care, keep_factors=True)
            self.materials, step = improve_map(round_, max(rounding * 0.5**index, 0.02))
            if step < tolerance and rounding * 0.5**index < 0.08:
                return

    def cut(self) -> Materials:
        return cut_map(self.specimen.mesh, self.materials, self.specimen.margin)

    def fit(self) -> None:
        self.progress(f"Fitting {self.materials.count} law(s)")
        self.materials = self.round(FITTING).advance()

    def merge(self, strictness: float) -> bool:
        self.progress(f"Comparing {self.materials.count} law(s)")
        count = self.materials.count
        if not len(self.materials.grading):
            self.materials = replace(self.materials, grading=np.zeros(self.specimen.modes.shape[1]))
        self.materials = merge_materials(self.round(FITTING), strictness)
        if not self.materials.grading.any():
            self.materials = replace(self.materials, grading=np.zeros(0))
        return self.materials.count < count
