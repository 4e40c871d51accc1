"""Models for FEBio 4."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np

from heteroeuclid_fem.export.comments import comment_lines
from heteroeuclid_fem.export.febio_materials import Solid, mixed, stand_ins, summands
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.export.model import Hold, SolverModel, SolverPart, Step
from heteroeuclid_fem.laws.forms import Form
from heteroeuclid_fem.laws.structure import LOCKING_RATIO
from heteroeuclid_fem.support.arrays import Floats, Ints

_ELEMENTS = {4: "tet4", 10: "tet10", 6: "penta6", 15: "penta15", 8: "hex8"}
_FACET_NAMES = {3: "tri3", 4: "quad4", 6: "tri6", 8: "quad8"}
_COMPRESSIBLE = 10
"""The bulk modulus over the instantaneous shear modulus, below which its form of relaxation shows."""
_ONE_POINT = "udg-hex"
_WEDGE_AS_BRICK = [0, 1, 2, 2, 3, 4, 5, 5]


class FEBio:
    name = "FEBio"
    flat_elements = False
    relaxes = True
    vocabulary = (
        "the library's terms, and registered ones made of arithmetic, ln, exp and sqrt, with at most two "
        "unlike factors in a product, and with the first fibre direction if their kind is fibre"
    )

    def expresses(self, law: ExportedLaw) -> bool:
        try:
            return bool(summands(law))
        except NotImplementedError:
            return False

    def stand_ins(self, families: Sequence[int]) -> list[Form]:
        return list(stand_ins(families))

    def caveat(self, law: ExportedLaw) -> str | None:
        instantaneous = law.shear_modulus * (1 + sum(law.branches.values()))
        if not law.branches or law.bulk_modulus >= _COMPRESSIBLE * instantaneous:
            return None
        return (
            "FEBio's relaxing stress has a pressure, which the law's has not. With a bulk modulus this low, "
            "forces may be 1 to 4 % off while the material relaxes. At rest the card is exact."
        )

    def cards(self, parts: Sequence[SolverPart], header: Sequence[str]) -> str:
        root = _document(header)
        root.append(_materials(_domains(parts, three_field=False)))
        return _text(root)

    def deck(self, model: SolverModel, header: Sequence[str]) -> str:
        root = _document(header)
        SubElement(root, "Module", type="solid")
        # A three-field wedge has one change of volume, much as the fit's has. A plain one has six, and locks.
        domains = _domains(model.parts, three_field=model.cells.shape[1] == 6)
        root.extend([_materials(domains), _mesh(model, domains), _mesh_domains(domains)])
        maps, steps, curves = (SubElement(root, tag) for tag in ("MeshData", "Step", "LoadData"))
        before: Mapping[Hold, Floats] = {}
        time = 0.0
        for number, step in enumerate(model.steps, start=1):
            steps.extend([*_comments(step.remarks), _step(number, step, before, maps)])
            curve = SubElement(curves, "load_controller", id=str(number), type="loadcurve")
            _fill(curve, interpolate="LINEAR", extend="CONSTANT")
            points = SubElement(curve, "points")
            for point in ((time, 0), (time := time + (step.duration or 1), 1)):
                SubElement(points, "pt").text = _listed(point)
            before = step.moves
        if not len(maps):
            root.remove(maps)
        root.append(_output(model))
        return _text(root)


@dataclass(frozen=True, eq=False)
class _Domain:
    name: str
    solid: Solid
    cells: Ints
    type: str
    remarks: Sequence[str]


def _domains(parts: Sequence[SolverPart], three_field: bool) -> list[_Domain]:
    """Only an uncoupled material can be three-field. The rest of its law then gets a copy of the wedges,
    as bricks with one integration point, which have one change of volume too."""
    domains, copies = [], []
    for part in parts:
        solids, law = summands(part.law), part.law
        remarks = [*law.remarks, f"Elements: {_needs(law, solids)}", *law.warning]
        uncoupled = three_field and solids[0].is_uncoupled
        if uncoupled and solids[1:]:
            name = f"{part.name}_COUPLED"
            shared = f"The law is the sum of {part.name} and {name}, whose elements share their nodes."
            copies.append(_Domain(name, mixed(solids[1:]), part.cells, _ONE_POINT, [shared]))
            solids, remarks = solids[:1], [*remarks, shared]
        kind = "three-field-solid" if uncoupled else "elastic-solid"
        domains.append(_Domain(part.name, mixed(solids), part.cells, kind, remarks))
    return domains + copies


def _needs(law: ExportedLaw, solids: Sequence[Solid]) -> str:
    """What a model of the user's own must have for this material."""
    uncoupled = len(solids) == 1 and solids[0].is_uncoupled
    if law.bulk_modulus > LOCKING_RATIO * law.shear_modulus:
        three_field = ", or hex8 in a three-field-solid domain" * uncoupled
        return (
            f"quadratic ones, such as tet10, penta15 or hex20{three_field}. Others lock in such a material."
        )
    return (
        "any solid ones." if uncoupled else "any solid ones. As a coupled material, it cannot be three-field."
    )


def _materials(domains: Sequence[_Domain]) -> Element:
    section = Element("Material")
    for number, domain in enumerate(domains, start=1):
        material = SubElement(section, "material", id=str(number), name=domain.name)
        material.extend(_comments(domain.remarks))
        _describe(material, domain.solid)
    return section


def _describe(element: Element, solid: Solid) -> None:
    element.set("type", solid.type)
    for name, value in solid.user_parameters.items():
        SubElement(element, "add_param", name=name).text = _listed([value])
    _fill(element, **solid.values)
    if solid.fibre:
        SubElement(element, "fiber", type="vector").text = _listed([*solid.fibre, 0])
    for part in solid.solids:
        _describe(SubElement(element, "solid"), part)
    if solid.elastic:
        _describe(SubElement(element, "elastic"), solid.elastic)


def _mesh(model: SolverModel, domains: Sequence[_Domain]) -> Element:
    section = Element("Mesh")
    nodes = SubElement(section, "Nodes", name="NALL")
    for node, point in enumerate(model.points.tolist(), start=1):
        SubElement(nodes, "node", id=str(node)).text = _listed(point)
    count = 0
    for domain in domains:
        members = model.cells[domain.cells][:, _WEDGE_AS_BRICK if domain.type == _ONE_POINT else slice(None)]
        cells = SubElement(section, "Elements", type=_ELEMENTS[members.shape[1]], name=domain.name)
        # FEBio wants the numbers of its elements to rise through the file.
        for corners in (members + 1).tolist():
            SubElement(cells, "elem", id=str(count := count + 1)).text = _listed(corners)
    for hold in model.holds:
        SubElement(section, "NodeSet", name=hold.name).text = _listed((hold.nodes + 1).tolist())
    for grip, facets in _grip_surfaces(model).items():
        surface = SubElement(section, "Surface", name=f"{grip.name}_FACE")
        for number, facet in enumerate(facets, start=1):
            SubElement(surface, _FACET_NAMES[len(facet)], id=str(number)).text = _listed(n + 1 for n in facet)
    return section


def _grip_surfaces(model: SolverModel) -> dict[Hold, list[list[int]]]:
    """FEBio sums a force only over a surface, which must have all of the grip's nodes and no others."""
    surfaces = {hold: model.facets_of(hold) for hold in model.holds if hold.code > 0}
    return {hold: own for hold, own in surfaces.items() if len({*chain(*own)}) == len(hold.nodes)}


def _mesh_domains(domains: Sequence[_Domain]) -> Element:
    section = Element("MeshDomains")
    for domain in domains:
        entry = SubElement(section, "SolidDomain", name=domain.name, mat=domain.name, type=domain.type)
        if domain.type == _ONE_POINT:
            # The wedges resist its hourglass modes.
            entry.set("elem_type", "HEX8G1")
            _fill(entry, hg=0)
    return section


def _step(number: int, step: Step, before: Mapping[Hold, Floats], maps: Element) -> Element:
    """A step with no duration lasts one unit of time. It moves its nodes on from where they were left."""
    section = Element("step", id=str(number), name=f"Step{number}")
    control, size = SubElement(section, "Control"), (step.duration or 1) / (2 * step.increments)
    _fill(control, analysis="STATIC", time_steps=2 * step.increments, step_size=size)
    _fill(SubElement(control, "time_stepper", type="default"), max_retries=10, dtmin=size / 1000, dtmax=size)
    # Without a narrow band, the solver of a FEBio that was built with no MKL takes many times as long.
    solver = SubElement(control, "solver", type="solid")
    _fill(solver, optimize_bw=1, max_refs=25)
    # Newton's method. FEBio's own updates of the tangent fail where K is some 1,000 times μ.
    _fill(SubElement(solver, "qn_method", type="BFGS"), max_ups=0)
    boundary = SubElement(section, "Boundary")
    for hold, values in step.moves.items():
        name, change = f"{hold.name}_STEP{number}", values - before.get(hold, 0.0)
        condition = SubElement(boundary, "bc", name=name, node_set=hold.name, type="prescribed displacement")
        _fill(condition, dof="xyz"[hold.axis])
        value = SubElement(condition, "value", lc=str(number))
        value.text = _listed(change[:1])
        if np.ptp(change):
            value.set("type", "map")
            value.text = name
            table = SubElement(maps, "NodeData", name=name, node_set=hold.name, data_type="scalar")
            for place, move in enumerate(change.tolist(), start=1):
                SubElement(table, "node", lid=str(place)).text = _listed([move])
        _fill(condition, relative=1)
    return section


def _output(model: SolverModel) -> Element:
    section = Element("Output")
    plot, log = SubElement(section, "plotfile", type="febio"), SubElement(section, "logfile")
    for variable in ("displacement", "stress", "reaction forces"):
        SubElement(plot, "var", type=variable)
    for grip in _grip_surfaces(model):
        SubElement(plot, "var", type="surface reaction force", surface=f"{grip.name}_FACE")
    for grip in (hold for hold in model.holds if hold.code > 0):
        SubElement(log, "node_data", name=grip.name, data=f"R{'xyz'[grip.axis]}", node_set=grip.name)
    return section


def _document(header: Iterable[str]) -> Element:
    root = Element("febio_spec", version="4.0")
    root.extend(_comments(header))
    return root


def _comments(paragraphs: Iterable[str]) -> list[Element]:
    """Two hyphens in a row would end a comment, so a space parts them."""
    lines = (line for text in paragraphs for line in comment_lines(text))
    return [Comment(f" {re.sub(r'-(?=-)', '- ', line)} ") for line in lines]  # type: ignore[misc]


def _fill(parent: Element, **children: str | float) -> None:
    for tag, value in children.items():
        SubElement(parent, tag).text = value if isinstance(value, str) else _listed([value])


def _listed(numbers: Iterable[float]) -> str:
    return ",".join(f"{number + 0:.12g}" for number in numbers)


def _text(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{tostring(root, encoding="unicode")}\n'
