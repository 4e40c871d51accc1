"""What the tables of a case file have in common: checked keys, finite numbers and relative paths."""

import difflib
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from heteroeuclid_fem.io.text import read_text
from heteroeuclid_fem.io.toml import parse_toml
from heteroeuclid_fem.support.errors import InputError

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Point = tuple[Number, Number]


def _beside_case(path: Path, info: ValidationInfo) -> Path:
    found = Path((info.context or {}).get("folder", ".")) / path
    if not found.is_file():
        raise ValueError(f"there is no file {found}")
    return found


File = Annotated[Path, AfterValidator(_beside_case)]


class CaseTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and cls.model_config["extra"] == "forbid":
            for key in entries:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggestion(key, list(cls.model_fields))}")
        return entries

    def _one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


def suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def load_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def validated[T: CaseTable](kind: type[T], entries: Any, source: str, folder: Path) -> T:
    """The table, or an `InputError` for its first fault. Paths in it are relative to `folder`."""
    try:
        return kind.model_validate(entries, context={"folder": folder})
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            cause = "this is missing"
        elif fault["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]} (it is {fault['input']!r:.60})"
        raise InputError(": ".join(filter(None, [source, place.lstrip("."), cause]))) from None
