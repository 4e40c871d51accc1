"""Units as people write them, and the factors that take them to mm, N and s."""

import re
import unicodedata
from functools import lru_cache

LENGTH = {"mm": 1.0, "m": 1e3, "cm": 10.0, "um": 1e-3, "nm": 1e-6, "in": 25.4}
FORCE = {"N": 1.0, "kN": 1e3, "daN": 10.0, "cN": 1e-2, "mN": 1e-3, "uN": 1e-6}
FORCE |= {"lbf": 4.4482216152605, "ozf": 0.27801385095378, "kip": 4448.2216152605}
FORCE |= {"kgf": 9.80665, "gf": 9.80665e-3}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "day": 86400.0}
STRESS = {"MPa": 1.0, "kPa": 1e-3, "Pa": 1e-6, "GPa": 1e3, "psi": 6.894757293e-3, "ksi": 6.894757293}
STRESS |= {"kgf/mm2": 9.80665, "kgf/cm2": 9.80665e-2}
AREA = {f"{unit}2": factor**2 for unit, factor in LENGTH.items()}
PIXEL = "pixel"
FORCE_WORDS = "force|load|kraft|forza|fuerza|newton|weight|gewicht|荷重|試験力|试验力|载荷|负荷"
STRESS_WORDS = "stress|spannung|contrainte|応力|应力"
TIME_WORDS = "time|zeit|temps|tempo|tiempo|時間|时间"
TRAVEL_WORDS = "disp|extension|travel|position|stroke|crosshead|weg|ストローク|変位|位移"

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
        for prefix, short in (("", ""), ("kilo", "k"), ("milli", "m"), ("micro", "u"))
        for newton in ("newton", "newtons")
    },
    **dict.fromkeys(["lb", "lbs", "pound", "pounds"], "lbf"),
    **dict.fromkeys(["g", "gm", "gram", "grams", "grammes"], "gf"),
    **dict.fromkeys(["kg", "kgs", "kp", "kilogram", "kilograms"], "kgf"),
    **{"oz": "ozf", "kips": "kip", "msec": "ms", "minutes": "min", "days": "day"},
    **{"n/mm2": "MPa", "n/m2": "Pa", "kn/m2": "kPa"},
    **{unit.lower(): unit for unit in (*LENGTH, *FORCE, *TIME, *STRESS, *AREA)},
}
_BY_CASE = "MN", "Nm"
"""Meganewtons and a torque, which are not to pass for mN and nm."""
_OTHERS = r"[mu]?v(/v)?|volts?|ma|counts?|bar|%|-|deg|mm/\w+"
UNIT = re.compile("|".join([*sorted(_SPELLINGS.keys() - {"vx", "h"}, key=len, reverse=True), _OTHERS]), re.I)
"""Also those that are none of ours, so that a column in mV is refused and not taken as N."""
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"\s*[\[({<]([^\[\](){}<>]*)[\])}>]")
_LAST_WORD = re.compile(r"(.+?)(?:\s*[_/,.:]+\s*| in | - |[ -])([^_,.: ]+)[_.]*")
_INNER_WORD = re.compile(rf"(.*(?:{FORCE_WORDS}|{TIME_WORDS}).*?)[_. ]+([^_. ]+)([_. ]+(?:ch)?\d+)", re.I)
_OVER_AREA = re.compile(r"(.+?)[_,: ]+([a-z]+/[cm]?m\^?[2²])", re.I)
_QUANTITY = re.compile("|".join([FORCE_WORDS, STRESS_WORDS, TIME_WORDS, TRAVEL_WORDS]), re.I)
_AMOUNT_BEFORE = re.compile(r"\d[\])]?[ _-]?$")
_CHANNEL_BEFORE = re.compile(r"((load|force|kraft|f)\d|(ch|ai)\d+)[ _-]$", re.I)
_GLUED = re.compile(rf"(.*(?:{FORCE_WORDS}|cell|time|displacement|extension)\d*)(.+)", re.I)


def spelt(unit: str) -> str:
    """The usual spelling of a unit; an unknown one comes back as it is."""
    unit = unit.strip()
    return unit if unit in _BY_CASE else _SPELLINGS.get(_in_ascii(unit).replace(" ", "").lower(), unit)


def is_unit(text: str) -> bool:
    return UNIT.fullmatch(_in_ascii(text.strip())) is not None


def _in_ascii(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("^", "")


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """'Force [N]' as 'Force' and 'N'. So too 'Load_kN_', 'Load..kN.', 'LoadkN' and 'Load (kN) ch1'."""
    name = name[:300].translate(_WIDE_BRACKETS)
    brackets = list(_BRACKETED.finditer(name))
    for bracket in reversed(brackets):
        if is_unit(unit := bracket[1].strip().removeprefix("in ")):
            return (name[: bracket.start()] + name[bracket.end() :]).strip(), unit
    if brackets and brackets[-1].end() == len(name):
        # As in "Load kN (filtered)", the bracket may hold a remark.
        before = name[: brackets[-1].start()]
        found = _among_words(before) if re.search(FORCE_WORDS, before, re.I) else ("", "")
        return found if found[1] else (before, brackets[-1][1].strip())
    for pattern in (_OVER_AREA, _LAST_WORD, _INNER_WORD, _GLUED):
        if (match := pattern.fullmatch(name)) and is_unit(match[2]):
            # Without brackets a lone V is a component, a G a label, and the s of "forces" a plural.
            component = match[2].lower() == "v" and not re.search(FORCE_WORDS, name, re.I)
            plural = pattern is _GLUED and match[2].lower() == "s"
            if not (
                component or plural or match[2].strip() == "G" or _is_capacity(name, match.start(2), match[2])
            ):
                return match[1] + "".join(match.groups()[2:]), match[2]
    return _among_words(name) if _QUANTITY.search(name) else (name, "")


def _among_words(name: str) -> tuple[str, str]:
    """As in `kN Load` and `Load_kN_avg`. There, "in" and "min" are more often words."""
    words = [
        word
        for word in re.finditer(r"(?<![^\s_.,:])[^\W\d_]+(?![^\s_.,:])", name)
        if (spelt(word[0]) in FORCE | LENGTH | TIME | STRESS and word[0].lower() not in ("in", "min"))
        and (len(word[0]) > 1 or word[0] in "Ns")
        and not _QUANTITY.fullmatch(word[0])
        and not _is_capacity(name, word.start(), word[0])
    ]
    if len(words) != 1:
        return name, ""
    return (name[: words[0].start()] + name[words[0].end() :]).strip(" _"), words[0][0]


def _is_capacity(name: str, start: int, unit: str) -> bool:
    """`Load cell 5 kN` names the cell, which may be read in any unit. `Load1 kN` names a channel."""
    before = name[:start]
    return bool(spelt(unit) in FORCE and _AMOUNT_BEFORE.search(before) and not _CHANNEL_BEFORE.search(before))
