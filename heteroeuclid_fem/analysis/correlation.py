"""Spatial correlation of values at the nodes."""

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def morans_i(experiment: Experiment, values: ArrayLike) -> Floats:
    """Moran's I, with weight 1 between nodes that share a cell.

    Args:
        experiment: Gives the mesh.
        values: Nodes × columns, in any unit. Nodes with NaN are left out.

    Returns:
        For each column: near 0 for independent values, towards 1 for a smooth field, and NaN if it does
        not vary.
    """
    graph, given = experiment.mesh.node_graph, np.asarray(values, dtype=float)
    if given.ndim not in (1, 2) or len(given) != graph.shape[0]:
        raise InputError(
            f"Moran's I needs a row for each of {graph.shape[0]} nodes, not the shape {given.shape}"
        )
    columns = given.reshape(len(given), -1)
    known = np.isfinite(columns)
    counts = known.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = np.where(known, columns - np.sum(columns, axis=0, where=known) / counts, 0.0)
        pairs = (known * (graph @ known.astype(float))).sum(axis=0)
        together = (centred * (graph @ centred)).sum(axis=0) / pairs
        return (together / ((centred**2).sum(axis=0) / counts)).reshape(given.shape[1:])
