"""What each DIC program calls its columns, and the conventions that go with them."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.io.flags import is_openpiv
from heteroeuclid_fem.io.settings import Columns
from heteroeuclid_fem.io.table import Table, plain
from heteroeuclid_fem.io.units import PIXEL, split_unit
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True)
class Format:
    name: str
    position: str = "x y z"
    displacement: str = "u v w"
    """Column names, with | between the spellings of one column. The third is optional."""
    marker: str = ""
    """Further columns that must be there."""
    unit: str = ""
    """Of lengths whose header gives none."""
    calibrated: bool = False
    """That unit is only the usual one: the true one is whatever its user typed into the calibration."""
    deformed: bool = False
    tracked: bool = False
    """In place of displacements it has the positions that the points moved to."""
    y_down: bool = False
    """Such right-handed axes have z pointing away from the camera, into the specimen."""
    piv: bool = False
    """It compares any two images, on a grid that stays in its place in the first of them."""


def _spellings(*patterns: str) -> str:
    return " ".join(
        "|".join(pattern.format(axis=axis, letter=letter, index=k, number=k + 1) for pattern in patterns)
        for k, (axis, letter) in enumerate(zip("xyz", "uvw", strict=True))
    )


def _either_side(words: str, *names: str) -> list[str]:
    pairs = [(word, name) for word in words.split() for name in names]
    return [f"{first}_{second}" for pair in pairs for first, second in (pair, pair[::-1])]


_MATCHID = "disp.HorizontalDisplacementU disp.VerticalDisplacementV disp.OutOfPlaneW"
_START = ["{axis}0", *_either_side("ref reference initial", "{axis}")]
_PLACE = ["{axis}", *_either_side("coord coordinate pos position", "{axis}"), "points{index}", "coor{number}"]
_ANY_POSITION = _spellings(*_PLACE, *_START)
_ANY_DISPLACEMENT = _spellings(
    *["{letter}", "u{axis}", "d{axis}", "Δ{axis}", "delta_{axis}", "u{number}", "displacement{index}"],
    *_either_side("disp displ displacement verschiebung déplacement", "{axis}", "{letter}"),
)
_ANY_END = _spellings("{axis}", "{axis}1", *_either_side("def deformed current", "{axis}"))
_UPPER_CASE = Format("VIC", "X Y Z", "U V W", unit="mm", calibrated=True)
_LOWER_CASE = Format("VIC-2D", "x y", "u v", "sigma", PIXEL, y_down=True)
_CALIBRATED = Format("VIC-2D", "x_c y_c", "u_c v_c", "sigma", "mm", calibrated=True)
OPENPIV = Format("OpenPIV", piv=True)
"""Its lengths are pixels over a factor of the user's, so it has no unit of its own."""
PIVLAB = Format("PIVlab", y_down=True, piv=True)
_WIDEST_TABLE = 40
MATRICES = Format("MatchID matrices", deformed=True, y_down=True)
FORMATS = (
    OPENPIV,
    PIVLAB,
    Format("MatchID", _spellings("coor.{axis}"), _MATCHID, deformed=True, y_down=True),
    Format("MatchID", _spellings("Coordinates.Image{axis}", "coor.Image{axis}"), _MATCHID, y_down=True),
    Format(
        "pyvale stereo",
        _spellings("stereo_{axis}_mm", "stereo_{axis}"),
        _spellings("stereo_disp_{letter}_mm"),
        unit="mm",
        deformed=True,
        y_down=True,
    ),
    Format(
        "pyvale", "subset_x subset_y", "disp_u|displacement_u disp_v|displacement_v", unit=PIXEL, y_down=True
    ),
    Format("MatchID", marker="x_pic y_pic", unit="mm", deformed=True, y_down=True),
    Format("MatchID", "x_pic y_pic", "u v", unit=PIXEL, y_down=True),
    Format(
        "DICe stereo",
        _spellings("model_coordinates_{axis}"),
        _spellings("model_displacement_{axis}"),
        unit="mm",
        calibrated=True,
        y_down=True,
    ),
    Format("DICe", "coordinate_x coordinate_y", "displacement_x displacement_y", unit=PIXEL, y_down=True),
    Format("OpenCorr stereo", "ref_x ref_y ref_z", marker="tar_x", unit="mm", calibrated=True, y_down=True),
    Format("OpenCorr", marker="ZNCC", unit=PIXEL, y_down=True),
    Format("DaVis", displacement=_spellings("{axis}-displacement")),
    Format("GOM", displacement=_spellings("displacement_{axis}"), marker="id", unit="mm", deformed=True),
    _CALIBRATED,
    Format("VIC-3D", "X Y Z", "U V W", "sigma Z W", "mm", calibrated=True),
    _UPPER_CASE,
    _LOWER_CASE,
    Format("a table", _ANY_POSITION, _ANY_DISPLACEMENT),
    Format("a table of tracked points", _spellings(*_START), _ANY_END, tracked=True),
    Format("positions only", displacement="", marker="id"),
)


@dataclass(frozen=True)
class Reading:
    """A format, and where its columns are in one table."""

    format: Format
    position: list[int]
    displacement: list[int]
    id: int | None
    quality: list[int]
    """Columns in which higher is better."""


def recognise(table: Table, mapping: Columns) -> Reading:
    """The columns that the user names, and the first format that supplies the rest."""
    given = {key: table.index(column) for key, column in mapping if column is not None}
    identity = given.get("id", table.find("id"))
    names = table.layout.names
    piv = OPENPIV if is_openpiv(table) else PIVLAB if _is_pivlab(table) else None
    correlations = [i for i, name in enumerate(names) if plain(name).endswith("zncc")]
    quality = [given["quality"]] if "quality" in given else correlations
    mapped = given.keys() & set("xyzuvw")
    if mapped >= set("xyuv") or (mapped >= set("xy") and ("id" in given or not names)):
        position, displacement = ([given[key] for key in keys if key in given] for keys in ("xyz", "uvw"))
        form = piv or Format("a table with mapped columns")
        return Reading(form, position, displacement, identity, quality)
    for candidate in FORMATS:
        if candidate.piv and candidate is not piv:
            continue
        if candidate is _LOWER_CASE and ("X" in names or "x" not in names):
            continue
        if candidate is _UPPER_CASE and not {"X", "x", "U"} <= {split_unit(name)[0] for name in names}:
            continue
        if candidate is _CALIBRATED and _in_pixels(table):
            continue
        if candidate.tracked and _moves(table):
            continue
        if any(_find(table, name) is None for name in candidate.marker.split()):
            continue
        position = _group(table, candidate.position, [given.get(key) for key in "xyz"])
        displacement = _group(table, candidate.displacement, [given.get(key) for key in "uvw"])
        if position and (displacement or (not candidate.displacement and not _moves(table))):
            if candidate.name == "positions only" and "units: length" in table.preamble.lower():
                candidate = replace(candidate, name="GOM, positions only")
            return Reading(candidate, position, displacement, identity, quality)
    if mapped >= set("xy") and not mapped & set("uvw") and not _moves(table):
        position = [given[key] for key in "xyz" if key in given]
        return Reading(Format("positions only"), position, [], identity, quality)
    if not names and table.layout.width > _WIDEST_TABLE:
        raise InputError(
            f"{table.path}: looks like one component's matrix. "
            "Such files come in pairs, with names that end in _U and _V"
        )
    found = f"Its columns are {table.listing}" if names else "It has no header row"
    raise InputError(
        f"{table.path}: has no columns of positions and displacements that are recognised. {found}. "
        "Give x, y, u and v in a [columns] table, by name or by number"
    )


def displacement_columns(table: Table, mapping: Columns) -> list[int]:
    """In a table with one row for each node of a mesh: as mapped, as named, or else the first three."""
    given = [None if column is None else table.index(column) for column in (mapping.u, mapping.v, mapping.w)]
    named = _group(table, _ANY_DISPLACEMENT, given)
    if len(named) < 3 and table.layout.names:
        raise InputError(f"{table.path}: has no columns u, v and w. Name them in a [columns] table")
    if len(named) < 3 and len(table.unnumbered) < 3:
        raise InputError(f"{table.path}: needs three columns of displacement")
    return named if len(named) == 3 else table.unnumbered[:3]


def _is_pivlab(table: Table) -> bool:
    return "pivlab" in table.preamble[:200].lower() or table.find("Vector type") is not None


def _in_pixels(table: Table) -> bool:
    """Without a calibration, VIC-2D fills its physical columns with pixels."""
    if not {"x", "x_c"} <= set(table.layout.names):
        return False
    columns = table.values[:, [table.layout.names.index(name) for name in ("x", "x_c")]]
    columns = columns[np.isfinite(columns).all(axis=1) & (columns[:, 1] != 0)]
    return len(columns) > 3 and np.ptp(columns @ [1, -1]) < 1e-4 * np.ptp(columns[:, 0])


def _moves(table: Table) -> bool:
    """A table that lacks one displacement column must not pass as positions only."""
    words = {plain(word) for word in _ANY_DISPLACEMENT.replace("|", " ").split()}
    return any(plain(name) in words or "displacement" in plain(name) for name in table.layout.names)


def _group(table: Table, names: str, given: list[int | None]) -> list[int]:
    """Two or three columns, or none."""
    spellings = [*names.split(), "", "", ""]
    found = [_find(table, name) if own is None else own for name, own in zip(spellings, given, strict=False)]
    if None in found[:2]:
        return []
    # Some programs write the third column of a 2D measurement, and leave it empty.
    empty = found[2] is not None and np.isnan(table.values[:, found[2]]).all()
    return [column for column in found[: 2 if empty else 3] if column is not None]


def _find(table: Table, spellings: str) -> int | None:
    names = table.layout.names
    for name in filter(None, spellings.split("|")):
        # Where the letter case has been changed, VIC's physical columns are the first with the case of Z.
        twins = [i for i, own in enumerate(names) if own.lower() == name.lower()]
        if len(twins) == 2 and table.find("sigma") is not None:
            if names[twins[0]] == names[twins[1]]:
                return twins[0]
            if "z" in names and "Z" not in names and name.lower() in names:
                return names.index(name.lower())
        if (found := table.find(name)) is not None:
            return found
    return None
