"""Which material of which specimen has which name."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from heteroeuclid_fem.experiment.findings import Finding, doubt, limit
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.studies.comparisons import log_energies
from heteroeuclid_fem.studies.joint_fit import fit_jointly
from heteroeuclid_fem.studies.sources import FieldSource, Source
from heteroeuclid_fem.studies.specimens import Specimen

_SAME = 0.3
"""The rms difference of the log energy up to which an unnamed material joins another. Two replicates with a
scatter of a tenth lie within that."""

type Groups = dict[str, list[Source]]


def add_specimens(groups: Groups, specimens: Sequence[Specimen]) -> Iterator[Finding]:
    """Put each material of these among the `groups`, under its name or a proposed one."""
    for specimen in (each for each in specimens if each.keys.materials):
        names, found = specimen.keys.materials, len(specimen.result.materials)
        if found != len(names):
            outcome = "Its largest are taken for those" if found > len(names) else "It is left out"
            yield doubt(
                "material-count",
                f"Specimen {specimen.label} has {found} material(s), and the study names {len(names)} for it "
                f"({', '.join(names)}). {outcome}. Look at its map, and correct its materials or give its "
                "regions.",
            )
        if found >= len(names):
            for name, source in zip(names, specimen.sources(len(names)), strict=True):
                groups[name].append(source)
    for specimen in (each for each in specimens if not each.keys.materials):
        sources = specimen.sources()
        proposed = _proposed(groups, sources)
        for name, source in zip(proposed, sources, strict=True):
            groups.setdefault(name, []).append(source)
        yield limit(
            "proposed-names",
            f"Specimen {specimen.label} names no materials. By their laws alone, and from the softest, they "
            f"are taken as {', '.join(proposed)}. Two that differ by under {_SAME:.0%} may be mistaken, so "
            "name them.",
        )


def _proposed(groups: Mapping[str, Sequence[Source]], sources: Sequence[FieldSource]) -> list[str]:
    """Two materials of one specimen never get one name."""
    known = [name for name, members in groups.items() if members]
    gaps = np.array([_gaps(sources, groups[name]) for name in known]).reshape(len(known), len(sources)).T
    _, picks = linear_sum_assignment(np.hstack([gaps, np.full((len(sources),) * 2, _SAME)]))
    fresh = (name for number in count(1) if (name := f"material {number}") not in groups)
    return [known[pick] if pick < len(known) else next(fresh) for pick in picks]


def _gaps(sources: Sequence[FieldSource], members: Sequence[Source]) -> list[float]:
    laws: list[tuple[LawTable, Source]] = [
        (member.law, member) for member in members if isinstance(member, FieldSource)
    ]
    others = laws or [(fit_jointly(members).law, members[0])]
    gaps = []
    for source in sources:
        pairs = (
            log_energies([source.law, law], [source.seen, other.seen], [source.rise_time, other.rise_time])
            for law, other in others
        )
        gaps.append(float(np.sqrt(np.mean(np.mean([a - b for a, b in pairs], axis=0) ** 2))))
    return gaps
