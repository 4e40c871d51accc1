"""The judges of the rows on laws with parameters, and on fibres."""

from collections.abc import Sequence

import numpy as np

from benchmarks.accuracy.judges import Finding, Judge, energies, percent
from benchmarks.accuracy.trials import Record


def tissue(records: Sequence[Record]) -> Finding:
    (said, met), (record,) = energies(0.03, 0.04)(records), records
    worst = max(record["angle_errors"])
    return f"{said}; angles within {worst:.2f}°", met and worst <= 1


def equibiaxial(records: Sequence[Record]) -> Finding:
    (said, met), (record,) = energies(0.01)(records), records
    error, z = (abs(record[key][0][1]) for key in ("path_errors", "path_z"))
    return f"{said}; equibiaxial within {percent(error)}, {z:.1f} sd", met and error <= 0.25 and z <= 3


def exponents(*true: float) -> Judge:
    def judge(records: Sequence[Record]) -> Finding:
        if not all(record["right"] and record["names"][1] == "Ogden" for record in records):
            return "not all Ogden", False
        least = min(min(fits.values()) for record in records for fits in record["r_squared"])
        found = np.array([record["parameters"][1]["alpha"] for record in records])
        z = np.abs((found[:, 0] - true) / found[:, 1]).max()
        return f"Ogden in all; least R² {least:.5f}; exponents within {z:.1f} sd", least >= 0.99 and z <= 3

    return judge


def stretched_fibres(records: Sequence[Record]) -> Finding:
    """The paths of compression shorten the fibres at 30°, which the test never does."""
    (record,) = records
    matrix, inclusion = record["r_squared"]
    least = min(*matrix.values(), *(inclusion[path] for path in ("UT", "BT", "SS", "PS")))
    said = f"{record['names'][1]} at {record['angles'][1][0]:.2f}°; least R² {least:.5f}"
    return said, record["right"] and least >= 0.99


def published(records: Sequence[Record]) -> Finding:
    chains, fibres = records
    angle = next(iter(fibres["angles"][0]), np.nan)
    said = f"{chains['names'][0]}, R² {chains['r_squared_seen']:.6f}; {fibres['names'][0]} at {angle:.2f}°"
    return said, chains["r_squared_seen"] >= 0.999 and fibres["count"] == 1 and abs(angle - 45) <= 0.5


def curves(records: Sequence[Record]) -> Finding:
    (record,) = records
    errors = record["curve_errors"]
    return f"{record['names'][0]}; {', '.join(map(percent, errors))}", bool(
        np.less_equal(errors, [0.1, 0.1, 0.12]).all()
    )


def compressible(records: Sequence[Record]) -> Finding:
    (record,) = records
    shear, (bulk, low, high) = record["shear"][0], record["bulk"][0]
    met = (
        record["count"] == 1
        and abs(shear / 0.855 - 1) <= 0.03
        and (abs(bulk - 10) <= 1.5 or low <= 10 <= high)
    )
    return f"μ {shear:.3f}; K {bulk:.1f} [{low:.1f}, {high:.1f}]", met
