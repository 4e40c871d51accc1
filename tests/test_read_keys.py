"""The pages on experiment.toml have every key, and their examples are valid."""

import re
import tomllib
from pathlib import Path

import pytest

from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.settings import Columns, Load, MeshFiles, Settings, read_settings

DOCS = Path(__file__).parents[1] / "docs"
PAGE = "".join(
    (DOCS / name).read_text(encoding="utf-8") for name in ("experiment.md", "images.md", "logs.md")
)


@pytest.mark.parametrize("keys", [Settings, Load, ForceSource, Columns, MeshFiles])
def test_every_key_is_described(keys):
    assert [key for key in keys.model_fields if not re.search(rf"`\[*{key}\]*`", PAGE)] == []


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
def test_the_examples_are_valid(tmp_path, example):
    given = tomllib.loads(example)
    others = {"frames": '"f.csv"', "load": '{ axis = "x", force = 1 }'}
    text = (
        "".join(
            f"{key} = {value}\n"
            for key, value in others.items()
            if not given.keys() & {key, key.replace("frames", "images")}
        )
        + example
    )
    (tmp_path / "experiment.toml").write_text(text, encoding="utf-8")
    assert len(read_settings(tmp_path / "experiment.toml")) == len(given.get("test", [{}]))
