"""What the tables of keys in experiment.toml have in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticCustomError

from heteroeuclid_fem.io.units import LENGTH, PIXEL, spelt

in_lower_case = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
as_list = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Files = Annotated[list[Annotated[str, Field(min_length=1)]], as_list, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Column = str | int
"""A column's name, or its number from 1."""


def _length_unit(unit: str) -> str:
    if spelt(unit) not in (*LENGTH, PIXEL):
        raise PydanticCustomError(
            "unit", f"that is no unit of length. It may be {', '.join(LENGTH)} or {PIXEL}"
        )
    return unit


LengthUnit = Annotated[str, AfterValidator(_length_unit)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
