"""A block of wedges with four materials in a row, at any size.

python wedges.py matrix CELLS         prints the seconds and the gigabytes that A takes
python wedges.py data CELLS FOLDER    writes it as a data set in equilibrium, with its regions.csv
"""

from mpi4py import MPI  # isort: skip

import ctypes
import sys
import time
from pathlib import Path

import numpy as np
from dolfinx import fem, mesh
from scipy.optimize import brentq

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Frame, Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.experiment.winding import upright
from heteroeuclid_fem.io.dataset_writer import write_dataset

SIZE, C10, V2 = np.array([40.0, 40.0, 20.0]), (1.0, 2.0, 4.0, 1.5), (3.0, 5.0, 8.0, 6.0)


def block(cells: int) -> mesh.Mesh:
    side = 4 * round(cells ** (1 / 3) / 4)
    counts = [side, side, round(cells / 2 / side**2)]
    return mesh.create_box(MPI.COMM_WORLD, [0 * SIZE, SIZE], counts, mesh.CellType.prism)


def time_matrix(cells: int) -> None:
    box = block(cells)
    mine = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
    tags = mesh.meshtags(box, 3, mine, (mesh.compute_midpoints(box, 3, mine)[:, 0] // 10).astype(np.int32))
    u = fem.Function(fem.functionspace(box, ("Lagrange", 1, (3,))))
    u.x.array[:] = np.sin(u.function_space.tabulate_dof_coordinates() / 10).ravel()
    box.comm.Barrier()
    assemble = he.equilibrium_matrix
    # Freed memory goes back to the system, and the peak starts anew, so that the mesher's does not count.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _gigabytes("VmRSS"), time.perf_counter()
    assemble(u, tags)
    seconds, memory = time.perf_counter() - start, box.comm.allreduce(_gigabytes("VmHWM") - before, MPI.MAX)
    if box.comm.rank == 0:
        print(seconds, memory)


def _gigabytes(key: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(f"{key}:")[2].split()[0]) * 1024 / 1e9


def write_data(cells: int, folder: Path) -> None:
    """Its sides are on rollers, so each material strains evenly along x, and carries the same stress."""
    box = block(cells)
    wedges = upright(Mesh(box.geometry.x, box.geometry.dofmaps[0].astype(np.int64)))
    codes = -1 * (np.isclose(wedges.points, 0) | np.isclose(wedges.points, SIZE))
    codes[np.isclose(wedges.points[:, 0], SIZE[0]), 0] = 1
    frames = []
    for stress in (2.0, 4.0, 6.0):
        stretches = [_stretch(stress, *law) for law in zip(C10, V2, strict=True)]
        moves = np.interp(
            wedges.points[:, 0], 10 * np.arange(5), 10 * np.cumsum([0, *np.subtract(stretches, 1)])
        )
        force = np.array([stress * SIZE[1] * SIZE[2]])
        frames.append(Frame(str(len(frames) + 1), np.outer(moves, [1, 0, 0]), codes, force))
    write_dataset(he.Experiment(wedges, Model.WEDGE, tuple(frames)), folder)
    np.savetxt(folder / "regions.csv", wedges.centroids[:, 0] // 10, "%d", header="material", comments="")


def _stretch(stress: float, shear: float, bulk: float) -> float:
    return brentq(
        lambda s: 4 / 3 * shear * (s ** (1 / 3) - s ** (-5 / 3)) + 2 * bulk * (s - 1) - stress, 1, 9
    )


if __name__ == "__main__":
    if sys.argv[1] == "matrix":
        time_matrix(int(sys.argv[2]))
    else:
        write_data(int(sys.argv[2]), Path(sys.argv[3]))
