"""Draft a study file for a folder of specimens."""

import os
from contextlib import suppress
from pathlib import Path

from heteroeuclid_fem.io.dataset import NODES, step_folders
from heteroeuclid_fem.io.limits import MAX_STUDY_ENTRIES
from heteroeuclid_fem.io.settings import read_settings
from heteroeuclid_fem.io.text import natural_order
from heteroeuclid_fem.preparation.drafting.draft import write_draft, write_whole
from heteroeuclid_fem.preparation.drafting.key import Key
from heteroeuclid_fem.preparation.drafting.survey import relative
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.file_names import legible
from heteroeuclid_fem.support.progress import Progress, silent

_HEADER = """\
# Drafted by `heteroeuclid init`. Name each specimen's materials, or let the study propose them.
# Then run `heteroeuclid study` on this file."""
_CURVE = """
# A test with no field:
# [[curve]]
# material = "soft"
# mode = "uniaxial"                 # or "planar", "equibiaxial", "biaxial"
# file = "coupon.csv\""""


def draft_folder(folder: Path, out: Path | None, force: bool, progress: Progress = silent) -> list[str]:
    """Draft each specimen that has no description yet, and a study if there are several. Says what was
    done."""
    named = out is not None and out.stem.startswith("study")
    path = out if out and named else (out.parent if out else folder) / "study.toml"
    homes = sorted(filter(Path.is_dir, folder.glob("[!.]*")), key=lambda home: natural_order(home.name))
    if len(homes) > MAX_STUDY_ENTRIES or sum(map(bool, tests := list(map(_described, homes)))) < 2 or force:
        drafts, lines = write_draft(
            folder, folder / "experiment.toml" if out is None or named else out, force, progress
        )
    else:
        drafts, lines = [], []
        for home, test in zip(homes, tests, strict=True):
            # A folder may as well hold curves, pictures or results.
            with suppress(InputError):
                found, said = (
                    ([test], []) if test else write_draft(home, home / "experiment.toml", progress=progress)
                )
                drafts, lines = drafts + found, lines + said
    if len(drafts) < 2 and not named:
        return lines
    if os.path.lexists(path) and not (force and named):
        kept = f"{path}: is there already, and is left as it is. --out names another, such as study-2.toml"
        if not lines:
            raise InputError(kept)
        return [*lines, legible(kept)]
    entries: list[Key | str] = [_HEADER]
    for place in relative(drafts, path):
        entries += [
            "",
            "[[specimen]]",
            Key("test", place),
            Key("materials", ["soft", "stiff"], "from the softest", "optional"),
        ]
    write_whole({path: [*entries, _CURVE]})
    return [*lines, legible(f"Written, as a study of {len(drafts)} specimens: {path}")]


def _described(home: Path) -> Path | None:
    """The data set or the description in a folder. Of several, that with the most in it."""
    if any((step / NODES).exists() for step in step_folders(home)):
        return home
    found = {}
    for path in home.glob("*.toml"):
        with suppress(InputError):
            found[path] = "log" in repr(read_settings(path)), path.name == "experiment.toml"
    return max(found, key=found.__getitem__, default=None)
