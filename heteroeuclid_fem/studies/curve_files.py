"""Read a curve from a table of stress and strain, or from a machine's log with the specimen's sizes."""

import re
from contextlib import suppress

import numpy as np

from heteroeuclid_fem.io.force_keys import ForceSource, Unsettled
from heteroeuclid_fem.io.logs import Log, Rig, read_log
from heteroeuclid_fem.io.logs.columns import readings, stress_columns, unit_of
from heteroeuclid_fem.io.logs.preamble import unit_above
from heteroeuclid_fem.io.logs.stress import LARGEST_STRAIN, STRAIN_WORDS, kind_of, unloaded_area
from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.io.units import STRESS, STRESS_WORDS, spelt
from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.studies.study_file import CurveKeys
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_STRETCH = re.compile("stretch|lambda|λ|streckung|(extension|elongation)ratio")
_STRAIN = re.compile(f"{STRAIN_WORDS}|^(eps|ε)")
_COMPONENT = {"true": re.compile("(sigma|σ)(xx|yy|11|22)"), "nominal": re.compile("p(xx|yy|11|22)")}
"""As continuum mechanics writes the Cauchy and the first Piola-Kirchhoff stress."""
_PLAIN_UNITS = "1", "-", "mm/mm", "m/m", "in/in"
_FEWEST_ROWS = 4
_STRETCHES = 0.02, 50.0
_IN_A_CURVE = {"'column'": "'columns.force'", "'time_column'": "'columns.time'"}
_IN_A_CURVE |= {"'travel_column'": "'columns.travel'", "the force table": "its [[curve]]"}


def read_curve(keys: CurveKeys, label: str) -> tuple[Curve, str]:
    """With a sentence on how it was read."""
    try:
        return _read(keys, label)
    except Unsettled as error:
        message = str(error).removeprefix(f"{keys.file}: ")
        for words, here in _IN_A_CURVE.items():
            message = message.replace(words, here)
        raise InputError(f"{keys.file}: {message}") from None


def _read(keys: CurveKeys, label: str) -> tuple[Curve, str]:
    logs = _logs(keys)
    table, named = logs[0].table, keys.columns
    if not table.layout.names and not (
        (named.stress or named.force) and (named.stretch or named.strain or named.travel)
    ):
        raise InputError(
            f"{table.path}: has no header, so say which columns it has, as in "
            "columns = { stretch = 1, stress = 2 }"
        )
    sign = -1 if keys.compression or _is_compressive(table) else 1
    stretches, of_stretch = _stretches(logs, keys, sign)
    stresses, of_stress = _stresses(logs, keys, stretches)
    times = _times(logs[0], keys)
    complete = np.isfinite(np.hstack([stretches, stresses]).sum(axis=1) + (0 if times is None else times))
    curve = Curve(label, keys.mode, stretches, sign * stresses, times, keys.angle, keys.accuracy / 100)
    curve = _checked(curve.taking(complete), table)
    low, high = curve.stretches.min(), curve.stretches.max()
    timed = "with no times" if curve.times is None else f"over {np.ptp(curve.times):.3g} s"
    return curve, (
        f"{label}: {len(curve.stresses):,} rows, {keys.mode}, {timed}, at stretches from {low:.3g} to "
        f"{high:.3g}. The stretch is {of_stretch}, and the stress is {of_stress}."
    )


def _logs(keys: CurveKeys) -> list[Log]:
    """One for each axis, of the same table."""
    columns, logs = keys.columns, list[Log]()
    for axis in range(keys.axes):
        source = ForceSource(
            sheet=keys.sheet,
            specimen=keys.specimen,
            column=columns.force[axis] if columns.force else None,
            unit=keys.unit,
            area=_along(keys.area, axis),
            time_column=columns.time,
            time_unit=keys.time_unit,
            travel_column=columns.travel[axis] if columns.travel else None,
            travel_unit=keys.travel_unit,
        )
        rig = Rig(keys.axes, thickness=keys.thickness, width=_along(keys.width, axis))
        logs.append(Log(logs[0].table, source, "y", rig) if logs else read_log(keys.file, source, "x", rig))
    return logs


def _along(sizes: tuple[float, ...], axis: int) -> float | None:
    return sizes[min(axis, len(sizes) - 1)] if sizes else None


def _is_compressive(table: Table) -> bool:
    """A machine counts a compressive stress and strain as positive."""
    columns = [k for k in stress_columns(table) if re.match("compress|druck", plain(table.layout.names[k]))]
    return any(np.nansum(table.values[:, k]) > 0 for k in columns)


def _matching(table: Table, words: re.Pattern[str]) -> list[int]:
    names = enumerate(map(plain, table.layout.names))
    return [k for k, name in names if words.search(name) and np.isfinite(table.values[:, k]).any()]


def _as_many(table: Table, columns: list[int], keys: CurveKeys, key: str) -> list[int]:
    """As the mode has axes."""
    if len(columns) != keys.axes:
        raise InputError(
            f"{table.path}: a {keys.mode} curve has {keys.axes} column(s) of {key}, and these may be: "
            f"{', '.join(map(table.label, columns[:6]))}. Give 'columns.{key}', by name or by number"
        )
    return columns


def _stretches(logs: list[Log], keys: CurveKeys, sign: int) -> tuple[Floats, str]:
    table, named = logs[0].table, keys.columns
    by_header = not (named.stretch or named.strain or named.travel or keys.gauge_length)
    if columns := list(map(table.index, named.stretch)) or _matching(table, _STRETCH) * by_header:
        columns = _as_many(table, columns, keys, "stretch")
        if sign < 0 and np.nanmean(table.values[:, columns]) > 1:
            raise InputError(f"{table.path}: is a compression, but its stretches are above 1")
        return table.values[:, columns], _listed(table, columns)
    if columns := list(map(table.index, named.strain)) or _matching(table, _STRAIN) * by_header:
        return _from_strains(table, columns, keys, sign)
    if not keys.gauge_length:
        raise InputError(
            f"{table.path}: has no column of stretch or strain among {table.listing}. Name it in 'columns'; "
            "or for a machine's travel, give 'gauge_length' in mm"
        )
    lengths = np.array(keys.gauge_length)
    stretches = 1 + sign * _from_first(np.column_stack([log.travel for log in logs])) / lengths
    return stretches, f"the travel in {_listed(table, [log.travel_column for log in logs])}, over the gauge"


def _from_strains(table: Table, offered: list[int], keys: CurveKeys, sign: int) -> tuple[Floats, str]:
    for wanted in filter(None, (keys.strain, "nominal", "true")):
        if columns := [k for k in offered if kind_of(table, k) == wanted]:
            break
    columns = _as_many(table, columns or offered, keys, "strain")
    kind = _one_kind(table, columns[0], kind_of(table, columns[0]), keys.strain, "strain")
    if not kind and "true" in (keys.stress, *(_stress_kind(table, k) for k in _stress_like(table))):
        raise InputError(
            f"{table.path}: {_listed(table, columns)} may be an engineering or a logarithmic strain. Give "
            'strain = "nominal" or strain = "true"'
        )
    unit, strains = keys.strain_unit or unit_of(table, columns[0]), table.values[:, columns]
    if unit not in ("", "%", *_PLAIN_UNITS):
        raise InputError(
            f"{table.path}: {_listed(table, columns)} is in '{unit}', which is no unit of strain"
        )
    logarithms = table.values[
        :, [k for k in offered if kind_of(table, k) == "true" and not unit_of(table, k)]
    ]
    largest = np.nanmax(np.abs(strains))
    borne_out = logarithms.size and np.isclose(np.nanmax(logarithms), np.log1p(largest), 0.02)
    if not unit and largest > LARGEST_STRAIN and not borne_out:
        raise InputError(
            f"{table.path}: {_listed(table, columns)} has no unit and reaches {largest:.3g}, so it may be in "
            'percent. Give strain_unit = "%" or strain_unit = "1"'
        )
    strains = sign * strains / (100 if unit == "%" else 1)
    told = (
        f"from the {'logarithmic' if kind == 'true' else 'engineering'} strain in {_listed(table, columns)}"
    )
    return np.exp(strains) if kind == "true" else 1 + strains, told


def _stress_like(table: Table) -> list[int]:
    components = (k for words in _COMPONENT.values() for k in _matching(table, words))
    return sorted({*stress_columns(table), *components})


def _stress_kind(table: Table, column: int) -> str:
    name = plain(table.layout.names[column]) if table.layout.names else ""
    return kind_of(table, column) or next(
        (kind for kind, words in _COMPONENT.items() if words.fullmatch(name)), ""
    )


def _one_kind(table: Table, column: int, of_header: str, given: str | None, what: str) -> str:
    if given and of_header and given != of_header and kind_of(table, column):
        raise InputError(
            f'{table.path}: column {table.label(column)} is no {given} {what}, as {what} = "{given}" says'
        )
    return given or of_header


def _stresses(logs: list[Log], keys: CurveKeys, stretches: Floats) -> tuple[Floats, str]:
    table, named = logs[0].table, keys.columns
    is_raw = named.force or keys.area or keys.width
    if not (offered := list(map(table.index, named.stress)) or _stress_like(table) * (not is_raw)):
        try:
            forces = _from_first(np.column_stack([log.force for log in logs]))
        except Unsettled as error:
            if is_raw or "has no column" not in str(error):
                raise
            raise InputError(
                f"{table.path}: has no column of stress or force among {table.listing}. Name it as "
                "'columns.stress' or 'columns.force'"
            ) from None
        try:
            areas = [unloaded_area(table, log.keys, log.rig, log.specimen)[0] for log in logs]
        except Unsettled:
            raise InputError(
                f"{table.path}: holds forces, so give the specimen's 'width' and 'thickness' in mm, or its "
                "'area'"
            ) from None
        source = _listed(table, [log.force_column for log in logs])
        return forces / areas, f"the force in {source}, {logs[0].force_unit}, over {areas[0]:.4g} mm²"
    columns = [k for k in offered if _stress_kind(table, k) == (keys.stress or "nominal")] or offered
    columns = _as_many(table, columns, keys, "stress")
    # The key columns.stress stands for a nominal stress, unless the header or another key says otherwise.
    kind = _one_kind(table, columns[0], _stress_kind(table, columns[0]), keys.stress, "stress")
    if not (kind or named.stress):
        raise InputError(
            f"{table.path}: {_listed(table, columns)} may be a nominal or a true stress. In its [[curve]], "
            'give stress = "nominal" if it is the force over the unloaded area, or stress = "true"'
        )
    units = [_stress_unit(table, column, keys.unit) for column in columns]
    for empty in (k for k in columns if not np.isfinite(table.values[:, k]).any()):
        raise InputError(f"{table.path}: column {table.label(empty)} holds no numbers")
    stresses = np.column_stack(
        [readings(table, k) * STRESS[unit] for k, unit in zip(columns, units, strict=True)]
    )
    with np.errstate(all="ignore"):
        stresses /= np.where(stretches > 0, stretches, 1) if kind == "true" else 1
    return stresses, f"the {kind or 'nominal'} one in {_listed(table, columns)}, in {units[0]}"


def _stress_unit(table: Table, column: int, given: str | None) -> str:
    stated = unit_of(table, column) or unit_above(table.preamble, STRESS_WORDS, STRESS)
    unit = spelt(given or stated)
    if given and stated in STRESS and stated != unit:
        raise InputError(
            f"{table.path}: column {table.label(column)} is in {stated}, but 'unit' says {given}"
        )
    if unit not in STRESS:
        cause = f"is in '{unit}', which is none of {', '.join(STRESS)}" if unit else "has no unit"
        raise InputError(f'{table.path}: column {table.label(column)} {cause}. Give one, as in unit = "MPa"')
    return unit


def _times(log: Log, keys: CurveKeys) -> Floats | None:
    if keys.columns.time is None:
        with suppress(InputError):
            return None if log.time_assumed or (np.diff(log.time) < 0).any() else log.time
        return None
    if log.time_assumed:
        column = log.table.label(log.time_column)
        raise InputError(f'{log.table.path}: column {column} has no unit. Give one, as in time_unit = "s"')
    return log.time


def _from_first(values: Floats) -> Floats:
    return values - values[np.isfinite(values).all(axis=1).argmax()]


def _listed(table: Table, columns: list[int]) -> str:
    return f"column{'s' * (len(columns) > 1)} {' and '.join(map(table.label, columns))}"


def _checked(curve: Curve, table: Table) -> Curve:
    path, stretches, stresses = table.path, curve.stretches, curve.stresses
    if len(stresses) < _FEWEST_ROWS:
        raise InputError(f"{path}: has {len(stresses)} complete row(s), and a curve needs {_FEWEST_ROWS}")
    if not (_STRETCHES[0] < stretches.min() and stretches.max() < _STRETCHES[1]):
        raise InputError(
            f"{path}: its stretches run from {stretches.min():.3g} to {stretches.max():.3g}, and must lie "
            f"between {_STRETCHES[0]:g} and {_STRETCHES[1]:g}. An unloaded specimen has 1. Is the column a "
            "strain, or are two columns swapped?"
        )
    if (
        not np.ptp(stresses)
        or np.abs(stretches - 1).max() < 1e-6
        or not (np.ptp(stretches) or curve.times is not None)
    ):
        raise InputError(f"{path}: its {'stretch' if np.ptp(stresses) else 'stress'} never changes")
    if curve.times is not None and (np.diff(curve.times) < 0).any():
        raise InputError(
            f"{path}: its time runs backwards after {curve.times[np.diff(curve.times).argmin()]:g} s"
        )
    falls = curve.times is None and np.sum((stresses - stresses.mean(axis=0)) * stretches) < 0
    if falls or np.sum(stresses * (stretches - 1)) <= 0:
        raise InputError(
            f"{path}: runs the wrong way: its stress "
            f"{'falls as the stretch rises' if falls else 'opposes its stretch'}. Both are positive in "
            "tension. Check their signs and their columns, and that a strain is not given as a stretch"
        )
    return curve
