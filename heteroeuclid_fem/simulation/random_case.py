"""One specimen from a case file that has ranges."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import shapely
from pydantic import Field, model_validator

from heteroeuclid_fem.simulation.case import Case, Material, case_entries
from heteroeuclid_fem.simulation.geometry import Geometry
from heteroeuclid_fem.simulation.layouts import Pattern, random_layout, with_cutouts
from heteroeuclid_fem.simulation.ranges import chosen, drawn, rounded
from heteroeuclid_fem.simulation.tables import CaseTable, Number, load_toml, validated
from heteroeuclid_fem.support.errors import InputError

_MODULI = {"ogden": "mu", "gent": "mu", "arruda_boyce": "mu", "hgo": "k1", "relaxation": "modulus"}
"""The key of each of a material's tables that is in MPa."""
_Ratio = Annotated[Number, Field(ge=1)]


class _Copies(CaseTable):
    """The keys by which one table of `material` stands for several materials."""

    count: int = Field(default=1, ge=0, le=20)
    contrast: tuple[_Ratio, _Ratio] | None = None
    """The least and the most ratio of the shear moduli of any two."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.contrast and self.contrast[0] ** (self.count - 1) > self.contrast[1]:
            raise ValueError(
                f"{self.count} materials cannot all differ by a contrast of {list(self.contrast)}"
            )
        return self

    def factors(self, random: np.random.Generator) -> list[float]:
        assert self.contrast is not None
        least, most = np.log(self.contrast)
        spare = random.uniform(0, most - (self.count - 1) * least)
        gaps = least + spare * random.dirichlet(np.ones(self.count - 1))
        return random.permutation(np.exp(np.cumsum([0, *gaps]))).tolist()


def draw_case(
    source: str | os.PathLike[str] | Mapping[str, Any], sample: int, seed: int = 0, **changes: Any
) -> Case:
    """Draw one specimen from a case with ranges: the one that `forward --samples` gives that number.

    Args:
        source: A case file, or a dictionary of the same shape.
        sample: Counted from 0.
        seed: Of the whole set of samples.
        **changes: Replace its keys, as in `cells=500`.
    """
    entries, name, folder = case_entries(source, changes)
    if not all(isinstance(number, int | np.integer) and number >= 0 for number in (sample, seed)):
        raise InputError(f"the sample and the seed must be whole numbers from 0 up, not {sample} and {seed}")
    try:
        entries = _drawn_entries(entries, folder, np.random.default_rng([seed, sample]))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Case.read(entries, name, folder)


def _drawn_entries(given: dict[str, Any], folder: Path, random: np.random.Generator) -> dict[str, Any]:
    if not isinstance(entries := chosen(given, random), Mapping):
        raise InputError("the choice at its top must be one of tables")
    entries, beside = dict(entries), folder
    tables = chosen(entries.pop("material", {}), random, "material")
    entries = drawn(entries, random)
    if isinstance(entries.get("geometry"), str | Path):
        beside = (path := folder / entries["geometry"]).parent
        entries["geometry"] = drawn(load_toml(path), random, "geometry")
    if not (isinstance(tables, Mapping) and all(isinstance(table, Mapping) for table in tables.values())):
        raise InputError("material: must hold one table for each material")
    materials: dict[str, Any] = {}
    entries["material"] = materials
    for name, table in tables.items():
        copies = _copies(name, table, random)
        if repeated := copies.keys() & materials.keys():
            raise InputError(f"two materials get the name {min(repeated)!r}")
        materials |= copies
    if isinstance(entries.get("geometry"), Mapping):
        entries["geometry"] = _geometry(dict(entries["geometry"]), list(materials), beside, random)
    return entries


def _copies(name: str, table: Mapping[str, Any], random: np.random.Generator) -> dict[str, Any]:
    place, table = f"material.{name}", dict(table)
    keys = {key: table.pop(key) for key in _Copies.model_fields if key in table}
    copies = validated(_Copies, drawn(keys, random, place), place, Path())
    laws = [drawn(table, random, place) for _ in range(copies.count)]
    if copies.contrast and copies.count > 1:
        materials = [validated(Material, law, place, Path()) for law in laws]
        if min(moduli := [material.law.shear_modulus for material in materials]) <= 0:
            raise InputError(f"{place}: a contrast needs laws with a shear modulus")
        factors = np.multiply(copies.factors(random), moduli[0]) / moduli
        laws = [_times(material, factor) for material, factor in zip(materials, factors, strict=True)]
    return {f"{name}_{number + 1}" if number else name: law for number, law in enumerate(laws)}


def _times(material: Material, factor: float) -> dict[str, Any]:
    law = material.model_dump(exclude_defaults=True)
    for key in material.law.coefficients:
        law[key] = rounded(factor * law[key])
    for key, modulus in _MODULI.items():
        for table in law.get(key, ()):
            table[modulus] = rounded(factor * table[modulus])
    return law


def _geometry(
    entries: dict[str, Any], materials: Sequence[str], folder: Path, random: np.random.Generator
) -> Geometry:
    """The pattern places each material after the first that has no region."""
    keys = entries.pop("pattern", None)
    geometry = validated(Geometry, entries, "geometry", folder)
    if keys is None:
        return geometry
    pattern = validated(Pattern, keys, "geometry.pattern", folder)
    if geometry.mesh:
        raise InputError("geometry: a mesh file brings its own regions, so it can have no pattern")
    outline = shapely.box(0, 0, *geometry.size) if geometry.size else shapely.Polygon(geometry.outline)
    outline, placed = with_cutouts(outline, pattern, random), {region.material for region in geometry.region}
    regions, holes = random_layout(outline, [m for m in materials[1:] if m not in placed], pattern, random)
    if pattern.cutouts != "none":
        entries |= {"size": None, "outline": _corners(outline)}
    entries["region"] = [*geometry.region, *({"material": m, "polygon": _corners(s)} for m, s in regions)]
    entries["hole"] = [*geometry.hole, *({"polygon": _corners(hole)} for hole in holes)]
    return validated(Geometry, entries, "geometry", folder)


def _corners(shape: shapely.Polygon) -> list[list[float]]:
    return shapely.get_coordinates(shape.exterior)[:-1].tolist()
