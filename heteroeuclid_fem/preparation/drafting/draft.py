"""Write a new experiment.toml for each specimen in a folder: all of them, or none."""

import os
from pathlib import Path

from heteroeuclid_fem.io.dataset import NODES, step_folders
from heteroeuclid_fem.preparation.drafting.entries import entries
from heteroeuclid_fem.preparation.drafting.key import Key
from heteroeuclid_fem.preparation.drafting.names import labels
from heteroeuclid_fem.preparation.drafting.survey import Specimen, survey
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible
from heteroeuclid_fem.support.progress import Progress, silent

_HEADER = """\
# Drafted by `heteroeuclid init`. On each line marked FILL IN, remove the first # and give your own value.
# Then run `heteroeuclid check` on this file. Units are mm, N and s.
"""


def write_draft(
    folder: Path, path: Path, force: bool = False, progress: Progress = silent
) -> tuple[list[Path], list[str]]:
    """Write new files. Gives all drafts, and lines that say what was found and what is open.

    `path` is the draft of one specimen. Those of several are named after it. With `force`, earlier ones are
    replaced.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if any((step / NODES).exists() for step in step_folders(folder)):
        raise InputError(f"{folder}: is a data set, which `identify` reads as it is")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    specimens = survey(folder)
    paths = _paths(folder, path, specimens)
    # Any other file may be one of the test's own.
    replaceable = force and path.suffix == ".toml"
    kept = [draft for draft in paths if os.path.lexists(draft) and not (replaceable and draft.is_file())]
    if kept == paths:
        advice = "--out names another file" + ", and --force replaces this one" * (path.suffix == ".toml")
        raise InputError(f"{kept[0]}: is there already, and is left as it is. {advice}")
    pairs = zip(paths, specimens, strict=True)
    drafts = {draft: _entries(specimen, draft, progress) for draft, specimen in pairs if draft not in kept}
    lines = [f"The folder holds {len(paths)} specimens, and each has its own file."] * (len(paths) > 1)
    for draft, found in drafts.items():
        keys = [entry for entry in found if isinstance(entry, Key)]
        unknown = [f"  {key.name}: {key.comment}" for key in keys if key.state == "open"]
        lines += ["Found:", *(f"  {key.line}" for key in keys if key.state == "found")]
        lines += [*(["To fill in:", *unknown] if unknown else []), f"Written: {draft}"]
    write_whole({draft: [_HEADER, *found] for draft, found in drafts.items()})
    return paths, [
        legible(line) for line in lines + [f"There already, and left as it is: {draft}" for draft in kept]
    ]


def _entries(specimen: Specimen, draft: Path, progress: Progress) -> list[Key | str]:
    if not specimen.exports.are_images:
        return list(entries(specimen, draft))
    from heteroeuclid_fem.preparation.drafting.filmed import filmed_entries

    return list(filmed_entries(specimen, draft, progress))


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


def write_whole(drafts: dict[Path, list[Key | str]]) -> None:
    staged = {draft: draft.with_name(f".{draft.name}.partial-{os.getpid()}") for draft in drafts}
    try:
        for draft, found in drafts.items():
            lines = [*(entry.line if isinstance(entry, Key) else entry for entry in found), ""]
            with staged[draft].open("x", encoding="utf-8") as file:
                file.write(legible("\n".join(lines)))
        for draft, whole in staged.items():
            whole.replace(draft)
    except OSError as error:
        raise InputError(f"{draft}: cannot be written ({error.strerror}), so no draft is left") from None
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)
