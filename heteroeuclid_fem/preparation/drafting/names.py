"""What the names of a folder's files say: which are one series, and which belong to which specimen."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

_MOMENT = r"(?<!\d)\d\d[-_:.]\d\d[-_:.]\d\d(?!\d)(?:[._]\d{3,})?|\d{4}[-_]\d\d[-_]\d\d"
"""A time of day or a date, which counts as one number."""
_NUMBER = re.compile(rf"({_MOMENT}|\d+(?:\.\d+)*)")
_OF_SPECIMEN = re.compile(r"(specimen|sample|probe|spec|test|run|versuch|trial|(?<![a-z])[sp])[\W_]*$", re.I)
_OF_FRAME = re.compile(r"(frame|image|img|step|stage|bild)[\W_]*$", re.I)


def by_pattern(names: Sequence[str]) -> list[list[str]]:
    """The names that differ only in their numbers."""
    groups = defaultdict(list)
    for name in names:
        groups[tuple(_NUMBER.split(name)[::2])].append(name)
    return list(groups.values())


def by_specimen(names: list[str]) -> list[list[str]]:
    """Split names of one pattern where one number counts the specimens, and another their frames."""
    parts = [_NUMBER.split(name) for name in names]
    counts = {k: len({part[k] for part in parts}) for k in range(1, len(parts[0]), 2)}
    varying = [k for k, count in counts.items() if count > 1]
    if len(varying) < 2:
        return [names]
    labelled = [k for k in varying if _OF_SPECIMEN.search(parts[0][k - 1]) and counts[k] < len(names)]
    folders = [k for k in varying if "/" in "".join(parts[0][k:]) and counts[k] < len(names)]
    if max(counts.values()) == len(names):
        # The frames are counted on through all, so another number may be a time or a load.
        keys = labelled + folders
    else:
        # A camera's number may follow the frame's.
        counter = max(
            varying,
            key=lambda k: (k not in labelled, bool(_OF_FRAME.search(parts[0][k - 1])), counts[k] > 2, k),
        )
        keys = [
            k
            for k in varying
            if k != counter and (k < counter or counts[k] <= counts[counter] / 2 or k in labelled)
        ]
    groups = defaultdict(list)
    for name, part in zip(names, parts, strict=True):
        groups[tuple(part[k] for k in keys)].append(name)
    return list(groups.values())


def common_start(names: Sequence[str]) -> str:
    return "".join(
        letters[0] for letters in takewhile(lambda row: len(set(row)) == 1, zip(*names, strict=False))
    )


def around_counter(names: Sequence[str]) -> tuple[str, str]:
    """What all these names have before the number that changes, and after it."""
    if len(names) == 1:
        return names[0], ""
    start = re.sub(r"[\d.]*$", "", common_start(names))
    return start, re.sub(r"^[\d.]*\d", "", common_start([name[len(start) :][::-1] for name in names])[::-1])


def words(name: str) -> list[str]:
    """Runs of letters and of digits, in lower case and with no leading zeros."""
    return [word.lstrip("0") or "0" for word in re.findall(rf"{_MOMENT}|[^\W\d_]+|\d+", name.lower())]


def labels(stems: Sequence[str]) -> list[str]:
    """For each specimen's stem, the parts that the others do not share, for a file's name."""
    parts = [re.findall(r"[^\W_]+", stem) for stem in stems]
    shared = set.intersection(*map(set, parts))
    found = ["-".join(dict.fromkeys(word for word in part if word not in shared))[:80] for part in parts]
    distinct = all(found) and len({label.lower() for label in found}) == len(found)
    return found if distinct else [f"{k}-{label}".rstrip("-") for k, label in enumerate(found, start=1)]


def owner(name: str, stems: Sequence[str]) -> int | None:
    """The one specimen whose folder this file shares most closely, or whose own words its name has."""
    shared = set.intersection(*({*words(stem)} for stem in stems))
    scores = []
    for stem in stems:
        marks = {*words(stem)} - shared
        depth = common_start([name, stem]).count("/")
        scores.append((depth, len(marks) if marks <= {*words(name.rpartition(".")[0])} else 0))
    return scores.index(max(scores)) if scores.count(max(scores)) == 1 else None
