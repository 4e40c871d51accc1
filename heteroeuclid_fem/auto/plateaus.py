"""Materials as the plateaus of a stiffness map, for images too rough to place an interface in."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.arrays import Floats, Ints
from heteroeuclid_fem.auto.materials import Materials, channels
from heteroeuclid_fem.auto.pieces import core_levels, cores, without_specks
from heteroeuclid_fem.auto.workspace import Specimen

_LEAST_CELLS = 15


def cut_at_plateaus(specimen: Specimen, mapped: Materials, least_step: float) -> Materials:
    """Split a map of one law where its log steps by `least_step` or more.

    A camera blurs each interface over a few cells. The map stays there, and the cores give the laws.
    """
    mesh, values = specimen.mesh, mapped.log_map[:, 0]
    plateaus = _plateaus(specimen, values, least_step)
    labels = _without_fringes(specimen, np.abs(values[:, None] - plateaus).argmin(axis=1))
    levels = core_levels(mesh, labels, mapped.log_map)
    laws = mapped.coefficients * np.exp(levels)[:, channels(mapped.library)]
    blur = (mapped.log_map - levels[labels]) * ~cores(mesh, labels)[:, None]
    return replace(mapped.relabelled(labels, laws), log_map=blur)


def _plateaus(specimen: Specimen, values: Floats, least_step: float) -> Floats:
    """The peaks of the map's histogram, in which cells on a slope count for little."""
    from scipy.signal import find_peaks  # half a second to import, and few fits come here

    mesh, width = specimen.mesh, least_step / 4
    slope = np.ptp(mesh.node_mean(values)[mesh.cells], axis=1)
    weights = ~specimen.margin / (1 + (slope / width) ** 2) + 1e-9
    grid = np.arange(values.min() - 2 * width, values.max() + 2 * width, width / 8)
    density = np.array([weights @ np.exp(-(((values - level) / width) ** 2) / 2) for level in grid])
    height = min(_LEAST_CELLS, density.max())
    peaks, shape = find_peaks(density, height=height, distance=32, prominence=0)
    return grid[peaks[shape["prominences"] > 0.4 * density[peaks]]]


def _without_fringes(specimen: Specimen, levels: Ints) -> Ints:
    """Drop the pieces without a core, and the rings of a middle level that blur leaves at a large step."""
    mesh = specimen.mesh
    pieces = mesh.regions(levels)
    shallow = mesh.touching(mesh.at_interface(levels)) & (levels > 0) & (levels < levels.max())
    owners = levels[np.unique(pieces, return_index=True)[1]]
    return np.unique(owners[without_specks(mesh, pieces, specimen.margin | shallow)], return_inverse=True)[1]
