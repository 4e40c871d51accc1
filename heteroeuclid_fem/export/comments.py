"""Any text as comments that every solver reads: short lines of ASCII, which name no folder."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from pathlib import PureWindowsPath

_WIDTH = 100
"""CalculiX reads 132 characters of a line, and Abaqus 256."""
_SYMBOLS = str.maketrans(
    {"−": "-", "–": "-", "°": " deg", "±": "+/-", "×": "x", "·": "*", "…": "...", "Σ": "sum", "ᵢ": "_i"}
    | {"ⁱ": "^i", "’": "'", "“": '"', "”": '"'}
    | {sign: f"^{power}" for power, sign in enumerate("²³⁴⁵⁶⁷⁸⁹", start=2)}
)
_ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
_FOLDERS = re.compile(rf"(?<![\w.)\]%/\\]){_ROOT}(?:[^\s/\\]+[/\\])+")


def comment_lines(paragraph: str) -> list[str]:
    """Further lines are indented. No line holds a control character."""
    plain = "".join(map(_in_ascii, unicodedata.normalize("NFKD", paragraph.translate(_SYMBOLS))))
    return textwrap.wrap(plain, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def without_folders(text: str, paths: Iterable[str]) -> str:
    """With each absolute path cut down to its last name. Only the folders of `paths` may hold spaces."""
    # Windows' paths take both kinds of slash.
    folders = {
        spelling
        for path in paths
        if re.match(_ROOT, path)
        for folder in list(PureWindowsPath(path).parents)[:-1]
        for spelling in (f"{folder}\\", f"{folder.as_posix()}/")
    }
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder, "")
    return _FOLDERS.sub("", text)


def _in_ascii(character: str) -> str:
    """Greek letters get their names, and accents are left off. Any other character gets its code."""
    if character.isspace():
        return " "
    if unicodedata.combining(character):
        return ""
    if greek := re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, "")):
        return greek[1].lower().replace("lamda", "lambda")
    if 0xDC80 <= ord(character) <= 0xDCFF:  # a byte of a name that is not UTF-8
        return f"\\x{ord(character) - 0xDC00:x}"
    return character if " " <= character <= "~" else character.encode("unicode_escape").decode()
