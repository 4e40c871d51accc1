"""Units as people write them, and the factors that take them to mm, N and s."""

import re
from functools import lru_cache

LENGTH = {"mm": 1.0, "m": 1e3, "cm": 10.0, "um": 1e-3, "nm": 1e-6, "in": 25.4}
FORCE = {"N": 1.0, "kN": 1e3, "daN": 10.0, "cN": 1e-2, "mN": 1e-3, "uN": 1e-6}
FORCE |= {"lbf": 4.4482216152605, "ozf": 0.27801385095378, "kip": 4448.2216152605}
FORCE |= {"kgf": 9.80665, "gf": 9.80665e-3}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
PIXEL = "pixel"
FORCE_WORDS = "force|load|kraft|forza|fuerza|newton|weight|gewicht"
TIME_WORDS = "time|zeit|temps|tempo|tiempo"
TRAVEL_WORDS = "disp|extension|travel|position|stroke|crosshead|weg"

_SPELLINGS = {
    **dict.fromkeys(["px", "pix", "pixel", "pixels", "vx", "voxel", "voxels"], PIXEL),
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **{
        prefix + metre: short + "m"
        for prefix, short in (("", ""), ("centi", "c"), ("milli", "m"), ("micro", "u"))
        for metre in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(["inch", "inches"], "in"),
    **dict.fromkeys(["micron", "microns"], "um"),
    **{
        prefix + newton: short + "N"
        for prefix, short in (("", ""), ("kilo", "k"), ("milli", "m"))
        for newton in ("newton", "newtons")
    },
    **dict.fromkeys(["lb", "lbs", "pound", "pounds"], "lbf"),
    **dict.fromkeys(["g", "gm", "gram", "grams", "grammes"], "gf"),
    **dict.fromkeys(["kg", "kgs", "kp", "kilogram", "kilograms"], "kgf"),
    **{"oz": "ozf", "kips": "kip", "msec": "ms", "minutes": "min"},
    **{unit.lower(): unit for unit in (*LENGTH, *FORCE, *TIME)},
}
_OTHERS = r"[mu]?v(/v)?|volts?|ma|counts?|[kmg]?pa|psi|bar|%|-|deg|mm/\w+"
UNIT = re.compile("|".join([*sorted(_SPELLINGS.keys() - {"vx", "h"}, key=len, reverse=True), _OTHERS]), re.I)
"""Also those that are none of ours, so that a column in mV is refused and not taken as N."""
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"\s*[\[({<]([^\[\](){}<>]*)[\])}>]")
_LAST_WORD = re.compile(r"(.+?)(?:\s*[_/,.:]+\s*| in | - |[ -])([^_,.: ]+)[_.]*")
_INNER_WORD = re.compile(rf"(.*(?:{FORCE_WORDS}|{TIME_WORDS}).*?)[_. ]+([^_. ]+)([_. ]+(?:ch)?\d+)", re.I)
_GLUED = re.compile(rf"(.*(?:{FORCE_WORDS}|cell|time|displacement|extension)\d*)(.+)", re.I)


def spelt(unit: str) -> str:
    """The usual spelling of a unit; an unknown one comes back as it is."""
    return _SPELLINGS.get(unit.strip().lower().replace("µ", "u").replace("μ", "u"), unit.strip())


def is_unit(text: str) -> bool:
    return UNIT.fullmatch(text.strip().replace("µ", "u").replace("μ", "u")) is not None


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """'Force [N]' as 'Force' and 'N'. So too 'Load_kN_', 'Load..kN.', 'LoadkN' and 'Load (kN) ch1'."""
    name = name[:300].translate(_WIDE_BRACKETS)
    brackets = list(_BRACKETED.finditer(name))
    for bracket in reversed(brackets):
        if is_unit(bracket[1]):
            return (name[: bracket.start()] + name[bracket.end() :]).strip(), bracket[1].strip()
    if brackets and brackets[-1].end() == len(name):
        return name[: brackets[-1].start()], brackets[-1][1].strip()
    for pattern in (_LAST_WORD, _INNER_WORD, _GLUED):
        if (match := pattern.fullmatch(name)) and is_unit(match[2]):
            # Without brackets a lone V is a component, and the s of "forces" a plural.
            component = match[2].lower() == "v" and not re.search(FORCE_WORDS, name, re.I)
            if not (component or (pattern is _GLUED and match[2].lower() == "s")):
                return match[1] + "".join(match.groups()[2:]), match[2]
    return name, ""
