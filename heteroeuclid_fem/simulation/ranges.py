"""Ranges and choices, which may stand for any value of a case file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from heteroeuclid_fem.support.errors import InputError

_RANGES = ("uniform", "log_uniform", "integer")
_DIGITS = 4


def has_ranges(value: Any) -> bool:
    if isinstance(value, Mapping):
        return _kind(value) is not None or any(map(has_ranges, value.values()))
    return isinstance(value, list | tuple) and any(map(has_ranges, value))


def drawn(value: Any, random: np.random.Generator, place: str = "") -> Any:
    """With a value in place of each range and choice. `place` names it in messages."""
    value = chosen(value, random, place)
    if isinstance(value, list | tuple):
        return [drawn(item, random, f"{place}[{k}]") for k, item in enumerate(value, start=1)]
    if not isinstance(value, Mapping):
        return value
    if kind := _kind(value):
        return _number(kind, value, random, place)
    return {key: drawn(item, random, f"{place}.{key}".lstrip(".")) for key, item in value.items()}


def chosen(value: Any, random: np.random.Generator, place: str = "") -> Any:
    """One of its own `choice`. A chosen table joins the keys that stand beside that."""
    while isinstance(value, Mapping) and _kind(value) == "choice":
        rest = dict(value)
        options = rest.pop("choice")
        weights = rest.pop("weights", [1] * len(options))
        where = f"{place}: " * bool(place)
        if not options:
            raise InputError(f"{where}its choice is empty")
        if not _are_numbers(weights, len(options)) or min(weights) < 0 or not any(weights):
            raise InputError(f"{where}weights must be {len(options)} numbers from 0 up, one for each choice")
        if rest and not all(isinstance(option, Mapping) for option in options):
            raise InputError(f"{where}a choice beside the key {next(iter(rest))!r} must be one of tables")
        value = options[random.choice(len(options), p=np.divide(weights, sum(weights)))]
        value = _joined(rest, value) if rest else value
    return value


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _kind(table: Mapping[str, Any]) -> str | None:
    """A material may have one of these names too, but is no list."""
    return next((key for key in ("choice", *_RANGES) if isinstance(table.get(key), list | tuple)), None)


def _number(kind: str, table: Mapping[str, Any], random: np.random.Generator, place: str) -> float:
    ends = table[kind]
    if len(table) > 1 or not _are_numbers(ends, 2) or ends[0] > ends[1]:
        raise InputError(f"{place}: a range is written as {{ {kind} = [low, high] }}, not as {table!r:.80}")
    if kind == "integer":
        if not all(isinstance(end, int) for end in ends):
            raise InputError(f"{place}: the ends of an integer range must be whole numbers, not {ends}")
        return int(random.integers(ends[0], ends[1] + 1))
    if kind == "log_uniform" and ends[0] <= 0:
        raise InputError(f"{place}: the ends of a log_uniform range must be above 0, not {ends}")
    value = random.uniform(*ends) if kind == "uniform" else np.exp(random.uniform(*np.log(ends)))
    # Digits count from the width of the range, so that a narrow one keeps its variety.
    width = (ends[1] - ends[0]) if kind == "uniform" else min(ends[1] - ends[0], value)
    return float(np.clip(round(value, _DIGITS - 1 - math.floor(math.log10(width or 1))), *ends))


def _are_numbers(values: Any, count: int) -> bool:
    if not isinstance(values, list | tuple) or len(values) != count:
        return False
    return all(isinstance(x, int | float) and not isinstance(x, bool) and math.isfinite(x) for x in values)


def _joined(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    both = dict(first)
    for key, value in second.items():
        tables = all(isinstance(each, Mapping) and not _kind(each) for each in (value, both.get(key)))
        both[key] = _joined(both[key], value) if tables else value
    return both
