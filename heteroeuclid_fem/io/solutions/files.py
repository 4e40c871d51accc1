"""The files that a solver's output consists of."""

from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from heteroeuclid_fem.io.frame_files import locate
from heteroeuclid_fem.io.text import read_text, refusing


def xml_of(path: Path) -> Element:
    with refusing(path, "XML"):
        return ElementTree.fromstring(read_text(path).lstrip())


def steps_of(path: Path) -> list[Path]:
    """The files that a ParaView collection lists, in the order of their times. Any other file is its own."""
    if path.suffix.lower() != ".pvd":
        return [path]
    with refusing(path, "a ParaView collection"):
        steps = sorted(xml_of(path).iter("DataSet"), key=lambda step: float(step.get("timestep", 0)))
        return [locate(path, step.attrib["file"]) for step in steps]


def data_source(item: Element, path: Path) -> tuple[Path, str] | None:
    """The HDF5 file of an XDMF item, and its name in there."""
    file, _, name = (item.text or "").strip().rpartition(":")
    return (locate(path, file), name.strip("/")) if item.get("Format") == "HDF" else None


def parts_of(path: Path) -> list[Path]:
    """It, and all files that it names."""
    parts = [path]
    for step in steps_of(path):
        parts.append(step)
        if step.suffix.lower() in (".xdmf", ".xmf", ".pvtu"):
            tree = xml_of(step)
            parts += [locate(step, piece.get("Source", "")) for piece in tree.iter("Piece")]
            parts += [source[0] for item in tree.iter("DataItem") if (source := data_source(item, step))]
    return parts
