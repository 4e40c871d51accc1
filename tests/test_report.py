"""The report and its figures."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from invented import CENTRE, MATRIX, RADIUS, SPOT, STRETCHES, build_result, invented_estimate

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import doubt, from_reading
from heteroeuclid_fem.laws.law import Law
from heteroeuclid_fem.report.content import Content
from heteroeuclid_fem.report.figures import FIGURES
from heteroeuclid_fem.simulation.truth import Truth

MARKUP = r'<script>alert("x")</script> & {{ 7 * 7 }} $\nonsense{$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += re.sub(r"\s+", " ", data)


@pytest.mark.parametrize("model", [Model.PLANE_STRESS, Model.WEDGE, Model.SOLID])
def test_a_page_holds_all_of_its_figures(model, tmp_path):
    estimate = invented_estimate(model)
    estimate.experiment.frames[-1].displacement[30] = np.nan
    build_result(estimate).save(
        tmp_path, truth=Truth((Law(SPOT), Law(MATRIX)), estimate.labels, (MARKUP, ""))
    )
    page = Page((tmp_path / "report.html").read_text())
    assert MARKUP in page.text and "script" not in page.tags
    absent = {"log", "history", "relaxation", "forward", "forward_2", "forward_3"}
    absent |= {"volume"} if model is Model.PLANE_STRESS else set()
    embedded = {base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in page.links}
    assert embedded == {
        (tmp_path / "figures" / f"{name}.svg").read_bytes() for name in FIGURES if name not in absent
    }
    assert all(ElementTree.fromstring(picture).tag.endswith("svg") for picture in embedded)
    order = [
        page.text.index(words) for words in ("Verdict: ok", "Mooney-Rivlin", "Beside the truth", "R-hat")
    ]
    assert order == sorted(order)


@pytest.mark.parametrize("factor", [1, 1.234e-4])
def test_the_labels_of_colour_bars_do_not_overlap(factor):
    estimate = invented_estimate()
    frames = [replace(own, displacement=factor * own.displacement) for own in estimate.experiment.frames]
    result = build_result(replace(estimate, experiment=replace(estimate.experiment, frames=tuple(frames))))
    for name in ("fields", "residuals", "stiffness"):
        figure = result.plot(name)
        figure.draw_without_rendering()
        bars = [axis for axis in figure.axes if not axis.images]
        boxes = [label.get_window_extent() for axis in bars for label in axis.get_xticklabels()]
        assert len(boxes) > len(bars) and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_users_text_stays_text_and_a_doubt_comes_first(tmp_path):
    estimate = invented_estimate()
    frames = tuple(
        replace(frame, name=name)
        for frame, name in zip(estimate.experiment.frames, (r"$\x{$", MARKUP), strict=True)
    )
    experiment = replace(estimate.experiment, source=MARKUP, findings=from_reading([MARKUP]), frames=frames)
    options = {"source": ["my data"], "features": ["C10", "V2"], "fibre_angles": [-30.0], "seed": 4}
    result = build_result(
        replace(estimate, experiment=experiment, findings=(doubt("misfit", MARKUP),)), options
    )
    result.save(tmp_path, figure_format="pdf")
    for page in (Page((tmp_path / "report.html").read_text()), Page(result._repr_html_())):
        assert "script" not in page.tags
        assert page.text.index("Verdict: doubtful") < page.text.rindex(MARKUP)
        assert "Beside the truth" not in page.text
    command = "heteroeuclid identify --seed 4 'my data' --features C10,V2 --fibre-angle=-30.0 --out result"
    assert command in Page((tmp_path / "report.html").read_text()).text
    assert (tmp_path / "figures" / "forces.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("model", [Model.PLATE, Model.WEDGE, Model.SOLID])
def test_the_map_puts_the_spot_where_it_is(model):
    result = build_result(invented_estimate(model, side=41))
    section = next(cut for cut in Content(result).sections if cut.axes == [0, 1])
    left, right, bottom, top = section.extent
    y, x = np.meshgrid(*map(np.linspace, (bottom, left), (top, right), section.cells.shape), indexing="ij")
    inside = np.hypot(x - CENTRE[0], y - CENTRE[1]) < RADIUS
    assert (section.cells >= 0).mean() > 0.999
    assert (result.labels[section.cells] == inside).mean() > 0.95


def test_curves_follow_the_closed_form_and_show_where_the_data_end():
    content = Content(build_result(invented_estimate(Model.PLANE_STRESS)))
    stretch = content.tests.stretches
    for mode, power in enumerate((-2, -3, -5)):
        mean, low, high = content.tests.stress[0, mode]
        assert mean == pytest.approx(2 * (stretch - stretch**power), rel=2e-3, abs=1e-9)
        assert (low[-1], high[-1]) == pytest.approx(mean[-1] * np.array([0.9804, 1.0196]), rel=4e-3)
    # The invented test is planar tension.
    uniaxial, planar, equibiaxial = content.reaches[0]
    assert planar == pytest.approx([1 / STRETCHES[-1], STRETCHES[-1]], rel=0.04)
    assert np.abs(np.log([uniaxial, equibiaxial])).max() < 0.04


def test_a_pull_in_one_direction_does_not_cover_a_pull_in_two():
    estimate = invented_estimate(Model.PLANE_STRESS)
    pulled = np.broadcast_to(np.diag([2**-0.5, 2, 2**-0.5]), estimate.gradients.shape)
    reaches = Content(build_result(replace(estimate, gradients=pulled))).reaches[0]
    assert reaches[:, 1] == pytest.approx([2, 1, 1], rel=0.06)


def test_a_soft_material_can_be_read_beside_a_stiff_one():
    estimate = invented_estimate(Model.PLANE_STRESS)
    estimate.samples[:, :, 0] *= 20
    axes = build_result(estimate).plot("stress").axes
    assert [axis.get_title() for axis in axes[:3]] == [
        f"{mode} tension" for mode in ("uniaxial", "planar", "equibiaxial")
    ]
    soft = axes[0].lines[0].get_xydata()
    heights = (axes[0].transData + axes[0].transAxes.inverted()).transform(soft)[:, 1]
    assert np.ptp(heights) > 0.3


def test_the_residual_map_shows_an_interface_that_noise_hides():
    estimate = invented_estimate(side=61)
    mesh = estimate.experiment.mesh
    on_interface = mesh.interface_nodes(estimate.labels)
    noise = (
        mesh.node_graph @ estimate.residual_before
        - mesh.node_graph.sum(axis=1)[:, None] * estimate.residual_before
    )
    forces = noise / noise.std() + on_interface[:, None]
    before = Content(build_result(replace(estimate, residual_before=forces))).residuals[0]
    near = on_interface[mesh.cells].all(axis=1)
    assert before[near].min() > 4 * np.median(before)


def test_the_residual_map_is_not_masked_by_the_grips_of_another_test():
    estimate = invented_estimate()
    first, second = estimate.experiment.frames
    other = replace(second, codes=np.ones_like(second.codes), test=1)
    both = replace(estimate, experiment=replace(estimate.experiment, frames=(first, other)))
    alone, joined = (Content(build_result(each)).residuals[0] for each in (estimate, both))
    assert joined == pytest.approx(alone)


def test_a_figure_is_asked_for_by_name():
    result = build_result(invented_estimate())
    assert result.plot("forces").axes[0].lines[2].get_ydata() == pytest.approx([20, 50])
    with pytest.raises(he.InputError, match="choose from materials"):
        result.plot("map")
