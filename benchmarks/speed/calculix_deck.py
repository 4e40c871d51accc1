"""Write a simulated data set, with its true laws, as a deck for CalculiX.

The arguments are the data set and the deck.
"""

import sys
from dataclasses import replace
from pathlib import Path

from heteroeuclid_fem import read_input, read_truth
from heteroeuclid_fem.export.keywords import CalculiX
from heteroeuclid_fem.export.materials import parts_of
from heteroeuclid_fem.export.model import ExportedLaw, solver_model


def deck(folder: Path) -> str:
    """The quickest that we found: one *STEP, with each load step tried whole and no stress written."""
    truth = read_truth(folder)
    assert truth.cell_material is not None
    laws = [ExportedLaw(law.coefficients, 0.0) for law in truth.materials]
    model = solver_model(read_input(folder), parts_of(truth.cell_material, laws, None), flat_elements=False)
    model = replace(model, steps=[replace(step, increments=1) for step in model.steps])
    return CalculiX().deck(model, []).replace("*EL FILE, TIME POINTS=TIMES1\nS\n", "")


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(deck(Path(sys.argv[1])))
