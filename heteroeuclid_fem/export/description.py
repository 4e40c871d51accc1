"""What a material's card says of its law, so that it can be judged far from the report."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.experiment.experiment import Placement
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.laws.terms import numbered
from heteroeuclid_fem.result.curves import principal_stretches
from heteroeuclid_fem.result.identified import Identified
from heteroeuclid_fem.result.materials import Material
from heteroeuclid_fem.support.arrays import Floats

_ENDS = (0.005, 0.995)
"""The quantiles that bound what was seen. A few cells say little about a law."""
_STATES = (
    ("uniaxial tension", -np.inf, -0.25),
    ("planar tension or shear", -0.25, 0.4),
    ("equibiaxial tension", 0.4, np.inf),
)
"""Each with its range of the middle isochoric log strain over the largest, which is −0.5, 0 and 1 in them."""
_STRAINED = 0.2
"""Below this share of the largest strain, a cell's state may be only noise."""
_NOTABLE_SHARE = 0.02
"""Of the strained cells, for a state to count as seen."""


def doubts(result: Identified) -> list[str]:
    return [f"The result is doubtful: {text}" for text in result.warnings]


def limits(result: Identified) -> list[str]:
    texts = (finding.text for finding in result.findings if finding.severity == "limit")
    return [f"Limit: {text}" for text in texts]


def identified_law(material: Material) -> Iterator[str]:
    yield f"Material {material.label} was identified as {material.formula}."
    yield f"That law holds {material.rate}. It is in MPa, and its invariants and stretches are isochoric."
    if material.relaxation:
        branches = (f"{branch.share:.4g} at {branch.time:g} s" for branch in material.relaxation)
        yield f"Its Prony series, in shares of the shear stiffness at rest: {', '.join(branches)}."


def known_strains(result: Identified, material: Material, law: ExportedLaw, seen: Floats) -> Iterator[str]:
    """From the deformation gradients that the material saw."""
    stretches = principal_stretches(result, seen)
    where = " in the plane" * (stretches.shape[1] == 2)
    ranges = [f"principal stretches{where} {_range(stretches[:, -1], stretches[:, 0])}"]
    if not result.is_incompressible(material.id):
        volumes = np.linalg.det(seen)
        ranges.append(f"volume ratios {_range(volumes, volumes)}")
    if law.families:
        along = np.linalg.norm(seen[:, :, :2] @ np.transpose([law.along(k) for k in law.families]), axis=1)
        ranges.append(f"stretches of the fibres {_range(along.min(axis=1), along.max(axis=1))}")
    yield f"The law is known at {'; '.join(ranges)}. Beyond them it is an extrapolation."
    yield _states(seen)


def axes(result: Identified, material: Material, law: ExportedLaw) -> Iterator[str]:
    placement = result.placement
    if is_turned(placement):
        x, y, z = map(_vector, placement.rotation.T)
        turn = f"the model's x, y and z are the input's directions {x}, {y} and {z}"
    else:
        turn = "the model's x, y and z are parallel to the input's"
    if placement.origin.any():
        origin = "origin" if result.dimension == 3 else "mid-plane at x = y = 0"
        turn += f", and its {origin} is the input's point {_vector(placement.origin)} mm"
    yield f"Axes: {turn}." + " The input's y points down the image." * placement.y_down
    for family in law.families:
        printed = material.law.parameters[numbered("angle", family)]
        carried = "tension and compression" if law.value("compression", family) else "tension only"
        yield (
            f"Fibre family {family} lies along {_vector(np.array([*law.along(family), 0]))} in the model's "
            f"axes, which this card uses; that is {printed:.1f}° from the input's x towards its y. "
            f"It carries {carried}."
        )


def is_turned(placement: Placement) -> bool:
    return not np.allclose(placement.rotation, np.eye(3), atol=1e-3)


def _states(seen: Floats) -> str:
    stretches = np.linalg.svd(seen, compute_uv=False)
    stretches = stretches[stretches[:, 0] <= np.quantile(stretches[:, 0], _ENDS[1])]
    strains = np.log(stretches) - np.log(stretches).mean(axis=1, keepdims=True)
    strained = strains[:, 0] > _STRAINED * strains[:, 0].max()
    stretches, ratios = stretches[strained], strains[strained, 1] / strains[strained, 0]
    found, missed = [], []
    for name, low, high in _STATES:
        chosen = stretches[(low <= ratios) & (ratios < high)]
        if len(chosen) <= _NOTABLE_SHARE * len(stretches):
            missed.append(name)
            continue
        found.append(f"{name} up to a stretch of {np.quantile(chosen[:, 0], _ENDS[1]):.3f}")
        if high == np.inf:
            found[-1] += f" (the same as uniaxial compression to {np.quantile(chosen[:, 2], _ENDS[0]):.3f})"
    return f"States seen: {'; '.join(found) or 'none'}." + f" Not seen: {'; '.join(missed)}." * bool(missed)


def _range(lows: Floats, highs: Floats) -> str:
    """With the unloaded state."""
    return f"from {min(np.quantile(lows, _ENDS[0]), 1):.3f} to {max(np.quantile(highs, _ENDS[1]), 1):.3f}"


def _vector(components: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in components.round(4) + 0.0)})"
