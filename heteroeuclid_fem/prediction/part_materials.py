"""Which identified material each material of a case file stands for. What is ambiguous is refused."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term, numbered
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.record import Record
from heteroeuclid_fem.simulation.case import Material, Part
from heteroeuclid_fem.simulation.tables import Number, suggestion
from heteroeuclid_fem.support.errors import InputError

_SAME_MODULUS = 0.1
"""A file's own law is that of an identified material if their shear moduli differ by less than this share."""
_SAME_ANGLE = 5.0
_REST = "\0"
"""The name of what no region covers, where nothing says which material that is."""


class PartMaterial(Material):
    turn: Number = Field(default=0.0, exclude=True)
    """Of the identified fibres, in degrees from x towards y."""

    @property
    def has_law(self) -> bool:
        return bool(self.model_fields_set - {"identified", "turn"})


class PartFile(Part):
    material: dict[str, PartMaterial] = Field(default_factory=dict)


@dataclass(frozen=True)
class Choice:
    name: str
    table: PartMaterial
    identified: int
    reason: str = ""
    """Where the file does not say so itself."""


def choose_materials(result: Identified, part: PartFile) -> list[Choice]:
    """The first one fills whatever no region covers."""
    numbers = [material.key for material in result.materials]
    plain = PartMaterial.model_validate({})
    choices = [_of_table(result, part, name, table) for name, table in part.material.items()]
    for choice in choices:
        twins = [other for other in choices if other.identified == choice.identified and other is not choice]
        if choice.reason and twins:
            raise InputError(_unsettled(result, choice.name))
    named = list(dict.fromkeys(region.material for region in part.geometry.region))
    for name in named:
        if name not in part.material and name not in numbers:
            hint = suggestion(name, [*part.material, *numbers])
            raise InputError(f"a region has the unknown material {name!r}; {hint}. {_listing(result)}")
    if not choices and part.geometry.mesh and len(numbers) > 1:
        raise InputError(
            "nothing says which materials the mesh is made of; add a table for each of its physical groups, "
            f"such as [material.GROUP] with identified = 0. {_listing(result)}"
        )
    # Material 0 is the specimen's largest, so it is the matrix.
    choices = choices or [Choice(numbers[0], plain, 0)]
    is_inclusion = len(choices) == 1 and named[:1] == [choices[0].name]
    if len(numbers) > 1 and (is_inclusion or not (named or part.material)):
        choices.insert(0, Choice(_REST, plain, 0))
    taken = [choice.name for choice in choices]
    return choices + [Choice(name, plain, numbers.index(name)) for name in named if name not in taken]


def check_filled(result: Identified, used: Sequence[Choice]) -> None:
    if any(choice.name == _REST for choice in used):
        raise InputError(
            "nothing says which material fills the part outside its regions; add a first table such as "
            f"[material.body] with identified = 0. {_listing(result)}"
        )


def describe(result: Identified, part: PartFile, choice: Choice, share: float, law: LawTable) -> str:
    """What the user is told of a material, whose `law` is in the part's axes."""
    material = result.materials[choice.identified]
    name = "" if choice.name == material.key else f" ({choice.name!r})"
    text = f"{share:.1%} of the part{name} is material {material.label}{choice.reason}: {material.formula}."
    angles = _fibre_angles(result, choice.identified, law)
    if angles:
        text += f" In the part its fibres lie at {_degrees(angles)} from x towards y."
        _check_fibres(part, choice, angles)
    elif choice.table.turn:
        text += " It has no fibres to turn."
    if choice.table.has_law:
        text += " This replaces the file's own law."
    if part.fibre_angles and not angles:
        text += " It has no fibres, so fibre_angles does not apply."
    return text


def _of_table(result: Identified, part: PartFile, name: str, table: PartMaterial) -> Choice:
    count = len(result.materials)
    keys = [material.key for material in result.materials]
    if table.identified is not None:
        if str(table.identified) not in keys:
            raise InputError(
                f"material.{name}: there is no material {table.identified!r}. {_listing(result)}"
            )
        return Choice(name, table, keys.index(str(table.identified)))
    if name in keys and not isinstance(result, Record):
        return Choice(name, table, keys.index(name))
    if count == 1 and len(part.material) == 1:
        return Choice(name, table, 0)
    alike = [
        material.id
        for material in result.materials
        if table.has_law
        and abs(table.law.shear_modulus - material.shear_modulus.mean)
        < _SAME_MODULUS * material.shear_modulus.mean
    ]
    # A case's numbers may be those of a mesh's groups, or count from 1, which its own laws then show.
    only_ours = all(other in keys for other in part.material if other.isdecimal())
    if name in keys and only_ours:
        if alike and int(name) not in alike:
            raise InputError(_unsettled(result, name))
        return Choice(name, table, int(name))
    if len(alike) != 1:
        raise InputError(_unsettled(result, name))
    return Choice(name, table, alike[0], ", which alone has its shear modulus")


def _unsettled(result: Identified, name: str) -> str:
    return (
        f"it is not clear which identified material {name!r} stands for; add it to the table "
        f"[material.{name}], as in identified = {result.materials[0].label}. {_listing(result)}"
    )


def _listing(result: Identified) -> str:
    materials = (
        f"{material.label} (μ = {material.shear_modulus.mean:.3g} MPa"
        + f", {material.volume_fraction:.0%} of the specimen" * isinstance(result, Record)
        + ")"
        for material in result.materials
    )
    return f"The result's materials: {', '.join(materials)}"


def _fibre_angles(result: Identified, number: int, law: LawTable) -> list[float]:
    """Within ±90°."""
    names = list(law.library.defaults)
    families = {
        term.fibre for term in result.features if term.name in result.materials[number].law.coefficients
    }
    angles = (law.parameters[names.index(numbered("angle", family))] for family in sorted(families - {0}))
    return [_wrapped(float(angle)) for angle in angles]


def _check_fibres(part: PartFile, choice: Choice, angles: list[float]) -> None:
    """An angle in the file may be how the user wants the fibres to lie, so it is not replaced by another."""
    table = choice.table
    families = {find_term(name).fibre for name in table.law.coefficients} - {0}
    given = [family.angle for family in table.hgo]
    given += [
        angle
        for family, angle in enumerate(part.fibre_angles, start=1)
        if family in families or not table.has_law
    ]
    for angle in given:
        if abs(miss := min((_wrapped(angle - found) for found in angles), key=abs)) > _SAME_ANGLE:
            raise InputError(
                f"the file has fibres at {angle:g}°, and those of material {choice.identified} would lie at "
                f"{_degrees(angles)}; to turn them, give turn = {table.turn + miss:.1f} in "
                f"[material.{choice.name}]; to keep them, remove the file's fibres"
            )


def _wrapped(degrees: float) -> float:
    return 90 - (90 - degrees) % 180


def _degrees(angles: list[float]) -> str:
    return " and ".join(f"{angle:z.1f}°" for angle in angles)
