"""Read an experiment.toml and the exports and logs that it names."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from heteroeuclid_fem.experiment.cloud import Cloud
from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.findings import Remarks
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.experiment.noise_map import NoiseMap
from heteroeuclid_fem.io.limits import MAX_MEASUREMENTS
from heteroeuclid_fem.io.series import Series
from heteroeuclid_fem.io.settings import Settings
from heteroeuclid_fem.io.units import PIXEL
from heteroeuclid_fem.preparation.buckling import without_buckled_frames
from heteroeuclid_fem.preparation.choice import AT_REST, LEAST_SHARE, listing, named_frames, useful_frames
from heteroeuclid_fem.preparation.combine import combine_tests
from heteroeuclid_fem.preparation.drawing import placed_drawing, read_sketch
from heteroeuclid_fem.preparation.forces import Pairing
from heteroeuclid_fem.preparation.length_unit import check_length_unit
from heteroeuclid_fem.preparation.points.flipped import check_signs
from heteroeuclid_fem.preparation.points.loading import loaded_experiment
from heteroeuclid_fem.preparation.points.masked import specimen_in_mask
from heteroeuclid_fem.preparation.points.plausibility import mixed_units
from heteroeuclid_fem.preparation.points.specimen import FieldOfView, specimen_from_points, specimen_on_mesh
from heteroeuclid_fem.preparation.references.adding import AddedSeries
from heteroeuclid_fem.preparation.references.settling import from_unloaded
from heteroeuclid_fem.preparation.references.steps import Drive
from heteroeuclid_fem.preparation.softening import plain_softening, softening_doubt
from heteroeuclid_fem.preparation.thickness_table import read_thickness_map
from heteroeuclid_fem.preparation.timed import LATER, course_of_files
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress

_MOST_FRAMES = 20
"""How many frames are fitted by default, where there is no history for the others to count in."""


def read_imaged(
    path: Path, tests: Mapping[str, Settings], steps: Sequence[str] | None, progress: Progress
) -> Experiment:
    all_series = [_series(path, test, source, progress) for source, test in tests.items()]
    steps = [str(step) for step in steps or ()]
    named = [named_frames(series, steps) for series in all_series]
    for step in steps:
        if not any(step in frames for frames in named):
            names = listing(all_series[0], range(len(all_series[0].files)))
            raise InputError(f"{path}: has no frame '{step}'. Its frames are {names}")
    experiments = [
        _read_test(series, sorted(set(frames.values())))
        for series, frames in zip(all_series, named, strict=True)
        if frames or not steps
    ]
    return replace(combine_tests(experiments), source=str(path))


def _series(path: Path, settings: Settings, source: str, progress: Progress) -> Series:
    if settings.images is None:
        return Series(path, settings, settings.frames, source)
    if settings.thickness is None or settings.mm_per_pixel is None:
        raise InputError(f"{source}: images need the keys 'thickness' and 'mm_per_pixel', both in mm")
    from heteroeuclid_fem.preparation.filmed.series import FilmedSeries

    return FilmedSeries(path, settings, source, progress)


def _read_test(series: Series, named: list[int]) -> Experiment:
    settings, source = series.settings, series.source
    sketch = read_sketch(series)
    pairing, forces, times = _paired_from_unloaded(series, named)
    series, notes = pairing.series, pairing.notes
    frames, history = _frames_and_history(pairing, times, forces, notes)
    notes[:0] = series.notes or [_format_note(series, frames)]
    if failed := [series.export(frame).failed for frame in frames if series.export(frame).failed]:
        notes.append(
            f"Failed points are dropped: {sum(failed):,} in all, and up to {max(failed):,} in a frame."
        )
    cloud = series.cloud(frames, notes)
    if settings.back_frames and series.given_mesh is None:
        cloud = _with_back(series, cloud, frames)
    check_length_unit(series.export(frames[-1]), cloud.points, settings)
    check_signs(cloud, forces[frames], settings, source)
    if series.given_mesh is not None:
        specimen = specimen_on_mesh(series.given_mesh.mesh, cloud.displacement, notes)
    elif masked := _in_mask(series, cloud, notes):
        specimen = masked
    else:
        specimen = specimen_from_points(
            cloud, settings, source, notes, series.export(frames[0]).format.y_down
        )
        if settings.back_frames and specimen.faces != 2:
            raise InputError(
                f"{source}: frames and back_frames are not two parallel faces about a thickness apart. "
                "Export both in the same axes"
            )
    names = [series.names[frame] for frame in frames]
    if series.export(frames[-1]).unitless and settings.mm_per_pixel and len(settings.load) == 1:
        notes += mixed_units(specimen.meshed.mesh.points, specimen.meshed.displacement, settings.mm_per_pixel)
    if sketch is not None:
        specimen = replace(specimen, drawing=placed_drawing(sketch, specimen, settings, source, notes))
    in_order = history is None or frames[-1] == frames[int(np.abs(forces[frames]).sum(axis=1).argmax())]
    experiment = loaded_experiment(specimen, names, settings.load, forces[frames], source, notes, in_order)
    if pairing.timing is not None or history is not None:
        timed = (
            replace(f, time=time) for f, time in zip(experiment.frames, times[frames].tolist(), strict=True)
        )
        experiment = replace(experiment, frames=tuple(timed), logs=tuple(pairing.logs))
    if history is not None:
        history = replace(history, forces=np.repeat(history.forces, 2, axis=1))
        experiment = replace(
            experiment, histories=(history.in_step_with([f.forces for f in experiment.frames]),)
        )
    window, accuracy = series.export(frames[-1]).window, settings.accuracy.as_accuracy()
    experiment = replace(experiment, window=window, accuracy=accuracy, mm_per_pixel=settings.mm_per_pixel)
    experiment = replace(experiment, noise=_noise(series, frames, experiment), photograph=series.photograph)
    if settings.thickness_map:
        mapped = read_thickness_map(series.locate(settings.thickness_map), experiment)
        experiment = replace(experiment, thickness_map=mapped)
    return _moved(without_buckled_frames(experiment), settings)


def _in_mask(series: Series, cloud: Cloud, notes: Remarks) -> FieldOfView | None:
    """An outline or a cut that the user gives comes before any picture."""
    settings = series.settings
    if series.mask is None or settings.outline or any(load.sides == "cut" for load in settings.load):
        return None
    return specimen_in_mask(cloud, series.mask, settings, series.source, notes)


def _noise(series: Series, frames: list[int], experiment: Experiment) -> NoiseMap | None:
    exports = {series.names[frame]: series.export(frame) for frame in frames}
    sds = {name: export.noise for name, export in exports.items() if export.noise is not None}
    is_told = len(sds) == len(exports) and experiment.window and not isinstance(series, AddedSeries)
    if not is_told or experiment.model is not Model.PLANE_STRESS:
        return None
    return NoiseMap({name: experiment.placement.in_mesh(exports[name].positions[:, :2]) for name in sds}, sds)


def _paired_from_unloaded(series: Series, named: list[int]) -> tuple[Pairing, Floats, Floats]:
    """With the forces and the times. They show a renewed reference, and adding up then changes them."""
    every_frame = tuple(range(len(series.files)))
    wanted = tuple(named) or every_frame

    @cache
    def paired(series: Series, frames: tuple[int, ...]) -> tuple[Pairing, Floats, Floats]:
        limit = None if named and frames == wanted else series.settings.max_frames
        pairing = Pairing(series, np.array(frames), limit, [])
        return pairing, pairing.forces(), pairing.times()

    def drives() -> list[Drive]:
        try:
            pairing, forces, times = paired(series, every_frame)
        except InputError:  # A frame that --steps leaves out may be faulty.
            pairing, forces, times = paired(series, wanted)
        if len(pairing.logs) == len(series.settings.load) == 1:
            # A lag may have been found only because the strains were wrong.
            log = pairing.logs[0]
            return [Drive.of_log(log, times - lag) for lag in dict.fromkeys([log.lag, 0.0])]
        return [Drive(forces.sum(axis=1), None, times)]

    notes: Remarks = []
    pairing, forces, times = paired(from_unloaded(series, np.array(wanted), drives, notes), wanted)
    pairing.notes[:0] = notes
    return pairing, forces, times


def _frames_and_history(
    pairing: Pairing, times: Floats, forces: Floats, notes: Remarks
) -> tuple[list[int], History | None]:
    """A test with no times keeps to one loading, and so does one that softens."""
    series, limit, settings = pairing.series, pairing.limit, pairing.series.settings
    own_notes: Remarks = []
    frames = _usable_frames(series, forces, wanted := pairing.wanted.tolist(), limit, own_notes)
    until = np.where(np.arange(len(times)) <= pairing.wanted[-1], times, np.nan)

    def without_history() -> list[int]:
        """Further frames are welcome, but one that cannot be read is no reason to refuse the test."""
        chosen, said = frames, own_notes
        if "max_frames" not in settings.model_fields_set:
            with suppress(InputError):
                more: Remarks = []
                chosen, said = _usable_frames(series, forces, wanted, limit, more, _MOST_FRAMES), more
        notes.extend(said)
        return chosen

    if settings.loading or (found := course_of_files(series, until, forces, frames)) is None:
        return without_history(), None
    course, files = found
    if len(settings.load) == 1 and (size := plain_softening(course.times, course.strains, course.loads)):
        frames = without_history()
        notes.append(softening_doubt(size, "The laws are those of the fitted frames, as if elastic."))
        return frames, None
    if limit is not None:
        later = limit // 3 if "max_frames" in settings.model_fields_set else LATER
        chosen = files[course.to_fit(limit, later)]
        if len(chosen) > limit and "max_frames" in settings.model_fields_set:
            chosen = files[course.to_fit(limit - later, later)]
        if (np.diff(course.loads) < -0.005).any() and not np.isin(chosen, frames).all():
            own_notes = [
                f"Of {len(times):,} frames, {len(chosen)} are fitted whole: "
                f"{listing(series, chosen, len(chosen))}. max_frames or --steps chooses others."
            ]
            frames = _usable_frames(series, forces, chosen.tolist(), None, own_notes)
    logs = pairing.logs if len(pairing.logs) == len(settings.load) else []
    history = course.history(np.searchsorted(files, frames).tolist(), logs)
    notes += [*own_notes, f"The history has {len(files):,} frames over {course.times[-1]:.4g} s."]
    return frames, history


def _usable_frames(
    series: Series, forces: Floats, wanted: list[int], limit: int | None, notes: Remarks, most: int = 0
) -> list[int]:
    """Choose again while a chosen frame turns out to be the reference, or to have lost its points."""
    while True:
        own_notes: Remarks = []
        frames = useful_frames(series, forces, np.array(wanted), limit, own_notes, most)
        reference, count = series.reference(frames[-1]), len(series.export(frames[-1]).positions)
        if count * len(frames) > MAX_MEASUREMENTS:
            raise InputError(
                f"{series.source}: {len(frames)} frames of {count:,} points are past the limit of "
                f"{MAX_MEASUREMENTS:,} in all. Choose fewer frames"
            )
        if reference is series.export(frames[0]):
            if abs(forces[frames[0]]).sum() > 0.1 * np.abs(forces[frames]).sum(axis=1).max():
                raise InputError(
                    f"{reference.path}: holds positions only, so it is the reference, but it has a force. "
                    "Name the unloaded export with the key 'reference'"
                )
            bad, reason = [frames[0]], "is the reference"
        else:
            counts = {frame: _good_points(series, frame) for frame in frames}
            fewest = LEAST_SHARE * max(counts.values())
            motions = {frame: _motion(series, frame) for frame in frames if counts[frame] > fewest}
            least = AT_REST * max(motions.values(), default=0)
            bad = [frame for frame in frames if motions.get(frame, -1) < least]
            reason = "shows no motion, or most of its points are lost, flagged or not plain numbers"
        if not bad:
            notes += own_notes
            return frames
        notes.append(f"Left out, since it {reason}: {listing(series, bad)}.")
        wanted = [frame for frame in wanted if frame not in bad]
        if not np.nan_to_num(forces[wanted]).any():
            raise InputError(
                f"{series.files[bad[-1]]}: none of its points moved, or all are flagged or lack a number"
            )


def _good_points(series: Series, frame: int) -> int:
    export = series.export(frame)
    if export.displacement is None:
        return len(export.positions)
    moves = np.nanmax(np.abs(export.displacement), initial=0) > 1e-9 * np.abs(export.positions).max(initial=0)
    return int(np.isfinite(export.displacement[:, 0]).sum()) if moves else 0


def _motion(series: Series, frame: int) -> float:
    """How far its points move against each other, whatever a few failed ones do."""
    moves = series.export(frame).displacement
    if moves is None:
        return 0.0
    return float(np.ptp(np.nanpercentile(moves[moves.any(axis=1)], [5, 95], axis=0), axis=0).max())


def _format_note(series: Series, frames: list[int]) -> str:
    export, scale = series.export(frames[0]), series.settings.mm_per_pixel
    unit = f"in {export.unit or 'mm'}"
    if export.unit == PIXEL:
        unit = f"in pixels of {scale:g} mm"
    elif scale is not None:
        unit += ", so mm_per_pixel is not used"
    elif not export.unit_known:
        unit += ", which the files do not state but the specimen's size bears out"
    window = f" Its subsets are windows with an sd of {export.window:.2g} mm." * bool(export.window)
    return f"Read as {export.format.name}, {unit}{', with y downwards' * export.format.y_down}.{window}"


def _with_back(series: Series, front: Cloud, frames: list[int]) -> Cloud:
    settings = series.settings.model_copy(update={"reference": None})
    other = Series(series.path, settings, settings.back_frames or [], series.source)
    if len(other.files) != len(series.files):
        raise InputError(
            f"{series.source}: has {len(series.files)} frames but {len(other.files)} back_frames"
        )
    if isinstance(series, AddedSeries):
        other = AddedSeries(other, series.references)
    back = other.cloud(frames, [])
    return Cloud(np.vstack([front.points, back.points]), np.hstack([front.displacement, back.displacement]))


def _moved(experiment: Experiment, settings: Settings) -> Experiment:
    """Apply `turn` and `shift`, which lay a test that was mounted another way over the first."""
    if not settings.turn and not any(settings.shift):
        return experiment
    old = experiment.placement
    points = old.apply(experiment.mesh.points)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    turn = Rotation.from_euler("z", settings.turn, degrees=True).as_matrix()
    origin = turn @ (old.origin - centre) + centre + [*settings.shift, 0.0]
    return replace(experiment, placement=replace(old, rotation=turn @ old.rotation, origin=origin))
