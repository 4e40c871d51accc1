"""One line of a draft."""

import json
import re
from dataclasses import dataclass


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{{ {} }}".format(", ".join(f"{name} = {_toml(part)}" for name, part in value.items()))
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Key:
    name: str
    value: object
    comment: str = ""
    state: str = "found"
    """Or "open", where the user has to give it, or "optional". For those two, `value` is an example."""

    @property
    def line(self) -> str:
        text = f"{self.name} = {_toml(self.value)}".replace("\x7f", "\\u007f")
        comment = re.sub(r"[\x00-\x1f\x7f]", " ", "FILL IN: " * (self.state == "open") + self.comment)
        return f"{'# ' * (self.state != 'found') + text:<34}  # {comment}" if comment else text


THICKNESS = Key("thickness", 2.0, "of the unloaded specimen", "open")
IMAGE_SCALE = Key("mm_per_pixel", 0.05, "the images' scale", "open")
