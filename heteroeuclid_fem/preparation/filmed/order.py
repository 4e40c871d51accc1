"""Which image of a film is the unloaded one, which follow it, and what their forces are."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.findings import Remarks, limit
from heteroeuclid_fem.images.film import Film
from heteroeuclid_fem.io.force_keys import ForceSource
from heteroeuclid_fem.io.frame_files import counters, frame_names, locate
from heteroeuclid_fem.io.image_files import times_of
from heteroeuclid_fem.io.logs import Rig, read_log
from heteroeuclid_fem.io.settings import Load, Settings
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.errors import InputError

MOST_CORRELATED = 500
_LOADED, _UNLOADED = 0.4, 0.15
"""As shares of the largest force."""


@dataclass(frozen=True, eq=False)
class _Forces:
    """Of one load at each image, before any tare. NaN where they are not known yet."""

    values: Floats
    times: Floats | None = None
    """On the log's clock."""


@dataclass(frozen=True, eq=False)
class Order:
    film: Film
    path: Path
    settings: Settings
    source: str

    @cached_property
    def names(self) -> list[str]:
        return (
            [str(k) for k in range(self.film.count)]
            if self.film.in_one_file
            else frame_names(self.film.files)
        )

    @cached_property
    def numbers(self) -> Ints:
        """From the names, where they count the images."""
        return np.array(counters(self.names) or range(self.film.count))

    @cached_property
    def reference(self) -> int:
        if (given := self.settings.reference) is not None:
            return self._named(given)
        if self._load is None or not (self._load[0] > _LOADED and np.nanmin(self._load) < _UNLOADED):
            return 0
        # Noise must not cut an unloading short.
        return len(self._load) - 1 if self._load[-1] < _UNLOADED else int(np.nanargmin(self._load))

    @cached_property
    def is_unloading(self) -> bool:
        if self._load is None or not self.reference:
            return self.reference == self.film.count - 1
        return not (self._load[self.reference + 1 :] > _LOADED).any()

    @cached_property
    def wanted(self) -> list[int]:
        """The images that have forces, from the reference on."""
        side = (
            range(self.reference)[::-1] if self.is_unloading else range(self.reference + 1, self.film.count)
        )
        named = self.settings.force_frames
        if not (indices := [index for index in side if named is None or index in named]):
            raise InputError(f"{self.source}: no image with a force is left beside the reference")
        return [indices[k] for k in np.unique(np.linspace(0, len(indices) - 1, MOST_CORRELATED).astype(int))]

    @property
    def notes(self) -> Remarks:
        notes: Remarks = [f"The unloaded image is {self.names[self.reference]}."] * bool(self.reference)
        if self.is_unloading:
            text = "The film shows an unloading, so the laws are those of unloading, as if elastic."
            notes.append(limit("unloading", text))
        if len(self.wanted) == MOST_CORRELATED < self.film.count - 1:
            notes.append(f"Of {self.film.count:,} images, {MOST_CORRELATED} are correlated, at even steps.")
        return notes

    def loads(self, indices: list[int]) -> list[Load]:
        """For a series of these images."""
        pairs = zip(self.settings.load, self._forces, strict=True)
        return [
            load.model_copy(update={"force": self._keys(load, forces, indices)}) for load, forces in pairs
        ]

    def _keys(self, load: Load, forces: _Forces, indices: list[int]) -> list[float] | ForceSource:
        keys, values, at_rest = load.force, forces.values[indices], forces.values[self.reference]
        if isinstance(keys, list):
            return (values - np.nan_to_num(at_rest)).tolist()
        if self.is_unloading:
            if not np.isfinite(values - at_rest).all():
                raise InputError(
                    f"{self.source}: the log must have a force for each image of an unloading, by its time. "
                    "Check 'times' or 'frame_rate', and 'start'"
                )
            return (values - (at_rest * keys.tare if isinstance(keys.tare, bool) else keys.tare)).tolist()
        if forces.times is None:
            return keys.model_copy(update={"first_frame": self._first_number(keys)})
        start, rate = float(forces.times[self.reference]), keys.frame_rate or self.film.frame_rate
        if keys.times is not None or rate is None:
            return keys.model_copy(update={"times": (forces.times[indices] - start).tolist(), "start": start})
        first = int(self.numbers[self.reference])
        return keys.model_copy(update={"frame_rate": rate, "first_frame": first, "start": start})

    def _first_number(self, keys: ForceSource) -> int:
        """Of the image at which the log starts."""
        return int(self.numbers[0]) if keys.first_frame is None else keys.first_frame

    def _named(self, name: str | int) -> int:
        known = {text: k for k, text in enumerate(self.names)} | {"last": self.film.count - 1}
        known |= {file.name: k for k, file in enumerate(self.film.files) if not self.film.in_one_file}
        index = name if isinstance(name, int) else known.get(Path(name.replace("\\", "/")).name, -1)
        if not 0 <= index < self.film.count:
            raise InputError(
                f"{self.source}: 'reference' is {name!r}, but it must be the name of one of the images, its "
                f'place from 0 to {self.film.count - 1}, or "last"'
            )
        return index

    @cached_property
    def _load(self) -> Floats | None:
        """At each image, as a share of the largest."""
        load = np.abs([forces.values for forces in self._forces]).sum(axis=0)
        return load / np.nanmax(load) if np.nan_to_num(load).any() else None

    @cached_property
    def _forces(self) -> list[_Forces]:
        return [
            _Forces(self._placed(load.force, f"'force' along {load.axis}"))
            if isinstance(load.force, list)
            else self._logged(load, load.force)
            for load in self.settings.load
        ]

    @cached_property
    def _stamps(self) -> tuple[Floats, str] | None:
        return None if self.film.in_one_file else times_of(self.film.files)

    def _placed(self, values: list[float], key: str) -> Floats:
        """At the images that they belong to."""
        count, places = self.film.count, self.settings.force_frames
        if places is not None and max(places) >= count:
            raise InputError(
                f"{self.source}: 'force_frames' has {max(places)}, but the last image is {count - 1}"
            )
        if places is None:
            unloaded = self._named(self.settings.reference or 0)
            places = [k for k in range(count) if k != unloaded or len(values) == count]
        if len(values) != len(places):
            raise InputError(
                f"{self.source}: {key} has {len(values)} values for {len(places)} images"
                + ". 'force_frames' says which images they belong to" * (self.settings.force_frames is None)
            )
        forces = np.full(count, np.nan)
        forces[places] = values
        return forces

    def _logged(self, load: Load, keys: ForceSource) -> _Forces:
        if keys.log is None:
            raise InputError(f"{self.source}: images hold no forces. Give 'log' in the force table")
        unknown, axis = _Forces(np.full(self.film.count, np.nan)), load.direction or load.axis
        stamps, rate = self._stamps, keys.frame_rate or self.film.frame_rate
        if keys.pair in ("row", "travel") or not (keys.times or rate or stamps):
            return unknown
        rig = Rig(len(self.settings.load), axis != load.axis, self.settings.thickness, load.width)
        log = read_log(locate(self.path, keys.log), keys, axis, rig)
        clock, force = log.force_against(log.time, "time")
        start = clock[0] if keys.start is None else keys.start
        if keys.times is not None:
            times = start + self._placed(keys.times, "'times'")
            times[0] = start if np.isnan(times[0]) else times[0]
        elif rate:
            times = start + (self.numbers - self._first_number(keys)) / rate
        else:
            assert stamps is not None
            is_log_time = keys.start is None and clock[0] <= stamps[0][0] < stamps[0][-1] <= clock[-1]
            times = stamps[0] if is_log_time else start + stamps[0] - stamps[0][0]
        return _Forces(np.interp(times, clock, force, np.nan, np.nan), times)
