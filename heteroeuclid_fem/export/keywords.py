"""Input decks for Abaqus, and for CalculiX, which reads nearly the same keywords."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched, chain, groupby

import numpy as np

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.export.comments import comment_lines
from heteroeuclid_fem.export.keyword_cards import Card, card_of, stand_ins
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.export.model import Hold, SolverModel, SolverPart, Step
from heteroeuclid_fem.laws.forms import Form
from heteroeuclid_fem.laws.structure import LOCKING_RATIO
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError

_SMALLEST_D = 1e-10
_HYBRID = 99
"""Abaqus stops if a card's K/μ is over 100, and its elements are not hybrid."""
_MOST_INCREMENTS = 1000
_FIBRE_INCREMENTS = ((400, 2), (1600, 4), (6400, 8), (np.inf, 16))
"""In each unit of a step's time, where there are fibres, by the largest K/μ of the matrix that they suit.

An iteration overshoots by about K/μ times the square of its increment.
"""


class _Keywords(ABC):
    name: str
    flat_elements: bool
    _degree: int

    def expresses(self, law: ExportedLaw) -> bool:
        return card_of(law, self._degree, self.flat_elements) is not None

    def stand_ins(self, families: Sequence[int]) -> list[Form]:
        return list(stand_ins(families, self._degree, self.flat_elements))

    def caveat(self, law: ExportedLaw) -> str | None:
        return None

    def cards(self, parts: Sequence[SolverPart], header: Sequence[str]) -> str:
        return _text([*_comments(header), *(line for part in parts for line in self._material(part))])

    def deck(self, model: SolverModel, header: Sequence[str]) -> str:
        lines = [
            "*HEADING",
            "A specimen with its identified materials",
            *_comments(header),
            "*NODE, NSET=NALL",
        ]
        lines += (_row([node, *point]) for node, point in enumerate(model.points.tolist(), start=1))
        for part in model.parts:
            lines.append(f"*ELEMENT, TYPE={self._element(model, part.law)}, ELSET={part.name}")
            lines += map(_row, (np.column_stack([part.cells, model.cells[part.cells]]) + 1).tolist())
        for hold in model.holds:
            lines += [f"*NSET, NSET={hold.name}", *map(_row, batched((hold.nodes + 1).tolist(), 12))]
        for part in model.parts:
            card = self._card(part)
            oriented = f", ORIENTATION={part.name}" * bool(card.directions)
            lines += [
                *self._material(part),
                f"*SOLID SECTION, ELSET={part.name}, MATERIAL={card.prefix}{part.name}{oriented}",
            ]
            if model.points.shape[1] == 2:
                lines.append(_row([float(model.thickness)]))
        return _text([*lines, *self._history(model)])

    @abstractmethod
    def _history(self, model: SolverModel) -> Iterator[str]: ...

    @abstractmethod
    def _needs(self, part: SolverPart, card: Card) -> str:
        """What a model of the user's own must have for this card."""

    def _element(self, model: SolverModel, law: ExportedLaw) -> str:
        return f"C3D{model.cells.shape[1]}"

    def _card(self, part: SolverPart) -> Card:
        card = card_of(part.law, self._degree, self.flat_elements)
        assert card is not None
        if any(0 < value < _SMALLEST_D for value in card.compliances):
            raise InputError(f"{part.name} has a volumetric term over 1e10, which {self.name} would replace")
        return card

    def _material(self, part: SolverPart) -> Iterator[str]:
        card, law = self._card(part), part.law
        yield from _comments([*law.remarks, f"Elements: {self._needs(part, card)}"])
        if card.directions:
            yield f"*ORIENTATION, NAME={part.name}, LOCAL DIRECTIONS={len(card.directions)}"
            yield from map(
                _row, [(1.0, 0.0, 0.0, 0.0, 1.0, 0.0), (3, 0.0), *((*own, 0.0) for own in card.directions)]
            )
        yield f"*MATERIAL, NAME={card.prefix}{part.name}"
        yield from _comments([*law.warning, card.legend])
        yield card.keyword + ", MODULI=LONG TERM" * bool(law.branches)
        # Eight of these fit in the 132 characters that CalculiX reads of a line.
        yield from (",".join(f"{value:.8e}" for value in line) for line in batched(card.values, 8))
        if branches := law.branches:
            # Abaqus takes each modulus as a share of the instantaneous one.
            yield "*VISCOELASTIC, TIME=PRONY"
            yield from (
                _row([share / (1 + sum(branches.values())), 0.0, time]) for time, share in branches.items()
            )


class CalculiX(_Keywords):
    name = "CalculiX"
    flat_elements = False
    relaxes = False
    vocabulary = (
        "Cij with i + j up to 3, or Ogden, with V2; Arruda-Boyce with Vlog; "
        "and C10 with V2 and HGO fibres in tension"
    )
    _degree = 3

    def _needs(self, part: SolverPart, card: Card) -> str:
        if part.law.bulk_modulus > LOCKING_RATIO * part.law.shear_modulus:
            elements = "quadratic ones, such as C3D20R, C3D15 or C3D10. Linear ones lock in such a material."
        else:
            elements = "any solid ones."
        return elements + f" The material's name must start with {card.prefix[:-1]}." * bool(card.prefix)

    def _history(self, model: SolverModel) -> Iterator[str]:
        """A test is one *STEP, whose load steps are times in its amplitudes.

        CalculiX begins each *STEP with a linear iteration, from which it may not recover at large strains.
        """
        amplitudes: list[str] = []
        history: list[str] = []
        laws = [part.law for part in model.parts]
        ratios = [law.bulk_modulus / law.shear_modulus for law in laws if law.of_family("HGO")]
        for number, (_, group) in enumerate(groupby(model.steps, lambda step: tuple(step.moves)), start=1):
            test = list(group)
            pace = _steady_pace(test, max(ratios)) if ratios else _pace_by_steps(test)
            when = f"TIME POINTS=TIMES{number}"
            amplitudes += [f"*TIME POINTS, NAME=TIMES{number}", *map(_row, batched(pace.times, 8))]
            for time, step in zip(pace.times, test, strict=True):
                history += _comments([f"At step time {time:g}: {step.title}", *step.remarks[1:]])
            history += [*_static(pace.increments, int(pace.times[-1]), pace.longest), "*BOUNDARY, OP=NEW"]
            moving = []
            for hold in test[0].moves:
                moments, moves = pace.course(np.array(pace.times), np.array([s.moves[hold] for s in test]))
                for place, values in _places(hold, moves):
                    if not values.any():
                        history.append(_row([place, hold.axis + 1, hold.axis + 1, 0.0]))
                        continue
                    name = hold.name if place == hold.name else f"{hold.name}_{place}"
                    amplitudes += [f"*AMPLITUDE, NAME={name}", "0.0, 0.0"]
                    amplitudes += map(_row, zip(moments.tolist(), values.tolist(), strict=True))
                    moving += [
                        f"*BOUNDARY, AMPLITUDE={name}",
                        _row([place, hold.axis + 1, hold.axis + 1, 1.0]),
                    ]
            history += moving
            for grip in test[0].grips:
                history += [f"*NODE PRINT, NSET={grip.name}, TOTALS=ONLY, {when}", "RF"]
            history += [f"*NODE FILE, {when}", "U", f"*EL FILE, {when}", "S", "*END STEP"]
        return chain(amplitudes, history)


class Abaqus(_Keywords):
    name = "Abaqus"
    flat_elements = True
    relaxes = True
    vocabulary = (
        "Cij with i + j up to 6, or Ogden, with V2; Arruda-Boyce; "
        "and C10 with Vlog and HGO fibres in tension, whose families have the same k1 and k2"
    )
    _degree = 6

    def _needs(self, part: SolverPart, card: Card) -> str:
        if not any(card.compliances):
            elements = (
                "the card is incompressible. Plane-stress, membrane and shell elements take it as it is; "
                "solid, plane-strain and axisymmetric ones must be hybrid, such as C3D8H or C3D10H."
            )
        elif _needs_hybrid(part.law):
            elements = (
                "solid, plane-strain and axisymmetric ones must be hybrid, such as C3D8H or C3D10H, since "
                "K is 100 times the shear modulus or more. Tetrahedra and triangles must be quadratic."
            )
        elif part.law.bulk_modulus > LOCKING_RATIO * part.law.shear_modulus:
            elements = "tetrahedra and triangles must be quadratic. Linear ones lock in such a material."
        else:
            elements = "any solid ones."
        if card.directions:
            elements += f" Their section needs ORIENTATION={part.name}."
        if part.law.branches:
            elements += " The material relaxes in *VISCO steps, and not in *STATIC ones."
        return elements

    def _history(self, model: SolverModel) -> Iterator[str]:
        for step in model.steps:
            start = _static(step.increments, 1)
            if step.duration:
                longest = step.duration / step.increments
                start = [
                    f"{start[0]}, AMPLITUDE=RAMP",
                    "*VISCO, CETOL=0.01",
                    _row([longest, step.duration, 1e-5 * longest, longest]),
                ]
            yield from (*_comments(step.remarks), *start, "*BOUNDARY, OP=NEW")
            for hold, moves in step.moves.items():
                for place, (value,) in _places(hold, moves[None]):
                    yield _row([place, hold.axis + 1, hold.axis + 1, float(value)])
            for grip in step.grips:
                yield f"*NODE PRINT, NSET={grip.name}, TOTALS=YES, SUMMARY=NO, FREQUENCY={_MOST_INCREMENTS}"
                yield "RF"
            yield from ("*OUTPUT, FIELD, VARIABLE=PRESELECT", "*END STEP")

    def _element(self, model: SolverModel, law: ExportedLaw) -> str:
        if model.model is Model.PLANE_STRESS:
            return "CPS3"
        shape = (
            f"CPE{model.cells.shape[1]}"
            if model.model is Model.PLANE_STRAIN
            else super()._element(model, law)
        )
        return f"{shape}H" if _needs_hybrid(law) else shape


def _needs_hybrid(law: ExportedLaw) -> bool:
    return law.bulk_modulus > _HYBRID * law.shear_modulus


@dataclass(frozen=True)
class _Pace:
    """How CalculiX goes through one test, in its step time."""

    times: list[float]
    """At which each load step ends."""
    increments: int
    """In each unit of time, to start with."""
    longest: float
    """The longest increment."""
    course: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """From those times and the moves at them to the points of an amplitude."""


def _pace_by_steps(test: Sequence[Step]) -> _Pace:
    """One unit of time for each load step, with straight lines between them."""
    times = [float(number) for number in range(1, len(test) + 1)]
    return _Pace(times, test[0].increments, 1.0, lambda times, moves: (times, moves))


def _steady_pace(test: Sequence[Step], bulk_over_shear: float) -> _Pace:
    """The grips keep their speed, and move by a cell at most in each unit of time.

    CalculiX stops where an iteration stretches a fibre far, as happens beside a grip whose speed changes.
    """
    spans = np.array([step.cells_travelled for step in test])
    # Whole increments, since what is left of one would spoil the next one's first guess.
    unit = max(spans.min() / np.ceil(spans.min() + 1e-9), 0.2)
    times = np.cumsum((spans / unit).round().clip(min=1)).tolist()
    increments = next(count for ratio, count in _FIBRE_INCREMENTS if bulk_over_shear < ratio)
    return _Pace(times, increments, 1 / increments, partial(_rounded, increments))


def _rounded(increments: int, times: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """A smooth course through these, at every increment, so that no one node suddenly changes its speed."""
    from scipy.interpolate import CubicSpline

    every = np.arange(1, increments * times[-1] + 1) / increments
    return every, CubicSpline(np.append(0, times), np.pad(moves, ((1, 0), (0, 0))))(every)


def _static(increments: int, duration: int, longest: float = 1.0) -> list[str]:
    # Rounded up, so that no sliver of the step is left for a last increment.
    limits = _row([np.ceil(1e4 / increments) / 1e4, float(duration), 1e-5, longest])
    return [f"*STEP, NLGEOM=YES, INC={_MOST_INCREMENTS * duration}", "*STATIC", limits]


def _places(hold: Hold, moves: Floats) -> list[tuple[str | int, Floats]]:
    """From steps × nodes: the set with its moves if its nodes move as one, or else each node with its own."""
    if not np.ptp(moves, axis=1).any():
        return [(hold.name, moves[:, 0])]
    return list(zip((hold.nodes + 1).tolist(), moves.T, strict=True))


def _row(values: Iterable[float | int | str]) -> str:
    """CalculiX reads only 20 characters of a number."""
    return ", ".join(repr(float(f"{v + 0.0:.12g}")) if isinstance(v, float) else str(v) for v in values)


def _comments(paragraphs: Iterable[str]) -> list[str]:
    return [f"** {line}" for text in paragraphs for line in comment_lines(text)]


def _text(lines: Iterable[str]) -> str:
    return "\n".join(lines) + "\n"
