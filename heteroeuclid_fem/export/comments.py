"""Any text as comments that every solver reads: short lines of ASCII."""

import re
import textwrap
import unicodedata

_WIDTH = 100
"""CalculiX reads 132 characters of a line, and Abaqus 256."""
_SYMBOLS = str.maketrans(
    {"−": "-", "–": "-", "°": " deg", "±": "+/-", "×": "x", "·": "*", "…": "...", "Σ": "sum", "ᵢ": "_i"}
    | {"ⁱ": "^i", "’": "'", "“": '"', "”": '"'}
    | {sign: f"^{power}" for power, sign in enumerate("²³⁴⁵⁶⁷⁸⁹", start=2)}
)


def comment_lines(paragraph: str) -> list[str]:
    """Further lines are indented. No line holds a control character."""
    plain = "".join(map(_in_ascii, unicodedata.normalize("NFKD", paragraph.translate(_SYMBOLS))))
    return textwrap.wrap(plain, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _in_ascii(character: str) -> str:
    """Greek letters get their names, and accents are left off. Any other character gets its code."""
    if character.isspace():
        return " "
    if unicodedata.combining(character):
        return ""
    if greek := re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, "")):
        return greek[1].lower().replace("lamda", "lambda")
    return character if " " <= character <= "~" else character.encode("unicode_escape").decode()
