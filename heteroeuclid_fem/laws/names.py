"""What people call a law."""

import re
from collections.abc import Iterable

_USUAL_NAMES = {
    frozenset(terms.split()): name
    for terms, name in {
        "C10": "neo-Hookean",
        "C10 C01": "Mooney-Rivlin",
        "C10 C20": "Yeoh",
        "C10 C30": "Yeoh",
        "C10 C20 C30": "Yeoh",
        "C10 C01 C20": "Isihara",
        "C10 C01 C20 C30": "Biderman",
        "C10 C01 C11": "Haines-Wilson",
        "C10 C01 C11 C30": "Haines-Wilson",
        "C10 C01 C11 C20 C02 C30": "Haines-Wilson",
        "C10 C01 C11 C20 C30": "James-Green-Simpson",
        "Ogden": "Ogden",
        "Ogden Ogden_2": "Ogden, two terms",
        "Ogden Ogden_2 Ogden_3": "Ogden, three terms",
        "Gent": "Gent",
        "Gent C01": "Gent with Ĩ2",
        "ArrudaBoyce": "Arruda-Boyce",
        "ArrudaBoyce C01": "Arruda-Boyce with Ĩ2",
    }.items()
}


def usual_name(terms: Iterable[str]) -> str | None:
    """The name of the law with these terms, whatever its volumetric ones; None if it has no usual name."""
    names = {name for name in terms if not re.fullmatch(r"V(\d|log)", name)}
    fibres = {name for name in names if re.fullmatch(r"(A\d|HGO)(_\d+)?", name)}
    name = _USUAL_NAMES.get(frozenset(names - fibres))
    if not (name and fibres):
        return name
    if not all(own.startswith("HGO") for own in fibres):
        return f"{name} with fibres"
    return "HGO" if name == "neo-Hookean" else f"{name} with HGO fibres"
