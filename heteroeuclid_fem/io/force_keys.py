"""The keys of a load's `force` table."""

from typing import Annotated, Literal

from heteroeuclid_fem.io.keys import Column, Keys, Positive, in_lower_case
from heteroeuclid_fem.support.errors import InputError


class ForceSource(Keys):
    """A column of a machine's log or, with no `log`, of the exports themselves."""

    log: str | None = None
    sheet: str | None = None
    specimen: str | int | None = None
    join: bool = False
    column: Column | None = None
    unit: str | None = None
    stress: Annotated[Literal["nominal", "true"], in_lower_case] | None = None
    area: Positive | None = None
    scale: float = 1.0
    tare: bool | float = True
    pair: Annotated[Literal["time", "travel", "row"], in_lower_case] | None = None
    frame_rate: Positive | None = None
    times: list[float] | None = None
    first_frame: int | None = None
    start: float | None = None
    time_column: Column | None = None
    time_unit: str | None = None
    travel_column: Column | None = None
    travel_unit: str | None = None
    gauge_length: Positive | None = None


class Unsettled(InputError):
    """A refusal that one key of the force table would settle. `init` leaves that key open."""

    def __init__(self, message: str, key: str = "", example: object = "") -> None:
        super().__init__(message)
        self.key, self.example = key, example
