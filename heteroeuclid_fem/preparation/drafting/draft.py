"""Write a new experiment.toml for each specimen in a folder: all of them, or none."""

import os
from pathlib import Path

from heteroeuclid_fem.io.dataset import NODES, step_folders
from heteroeuclid_fem.io.text import nameable
from heteroeuclid_fem.preparation.drafting.entries import entries
from heteroeuclid_fem.preparation.drafting.key import Key
from heteroeuclid_fem.preparation.drafting.names import labels
from heteroeuclid_fem.preparation.drafting.survey import Specimen, survey
from heteroeuclid_fem.support.errors import InputError

_HEADER = """\
# Drafted by `heteroeuclid init`. On each line marked FILL IN, remove the first # and give your own value.
# Then run `heteroeuclid check` on this file. Units are mm, N and s.
"""


def write_draft(folder: Path, path: Path) -> list[str]:
    """Write new files, and give lines that say what was found and what is open.

    `path` is the draft of one specimen. Those of several are named after it.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if any((step / NODES).exists() for step in step_folders(folder)):
        raise InputError(f"{folder}: is a data set, which `identify` reads as it is")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    specimens = survey(folder)
    paths = _paths(folder, path, specimens)
    kept = [draft for draft in paths if os.path.lexists(draft)]
    if kept == paths:
        raise InputError(f"{kept[0]}: is there already, and is left as it is. --out names another file")
    pairs = zip(paths, specimens, strict=True)
    drafts = {draft: list(entries(specimen, draft)) for draft, specimen in pairs if draft not in kept}
    lines = [f"The folder holds {len(paths)} specimens, and each has its own file."] * (len(paths) > 1)
    for draft, found in drafts.items():
        keys = [entry for entry in found if isinstance(entry, Key)]
        unknown = [f"  {key.name}: {key.comment}" for key in keys if key.state == "open"]
        lines += ["Found:", *(f"  {key.line}" for key in keys if key.state == "found")]
        lines += [*(["To fill in:", *unknown] if unknown else []), f"Written: {draft}"]
    _write(drafts)
    return [
        nameable(line) for line in lines + [f"There already, and left as it is: {draft}" for draft in kept]
    ]


def _paths(folder: Path, path: Path, specimens: list[Specimen]) -> list[Path]:
    """By default in each specimen's own folder, where each has one."""
    if len(specimens) == 1:
        return [path]
    stems = [specimen.exports.stem for specimen in specimens]
    homes = [stem.partition("/")[0] for stem in stems if "/" in stem]
    alone = len(set(homes)) == len(stems) and all((folder / home).is_dir() for home in homes)
    if alone and path == folder / "experiment.toml":
        return [folder / home / path.name for home in homes]
    return [path.with_name(f"{path.stem}-{label}{path.suffix}") for label in labels(stems)]


def _write(drafts: dict[Path, list[Key | str]]) -> None:
    written = []
    try:
        for draft, found in drafts.items():
            text = "\n".join(
                [_HEADER, *(entry.line if isinstance(entry, Key) else entry for entry in found), ""]
            )
            with draft.open("x", encoding="utf-8") as file:
                written.append(draft)
                file.write(nameable(text))
    except BaseException as error:
        for path in written:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(f"{draft}: cannot be written ({error.strerror}), so no draft is left") from None
        raise
