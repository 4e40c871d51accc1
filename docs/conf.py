"""Sphinx's settings for `./run docs`."""

import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

sys.path.insert(0, str(Path(__file__).parents[1]))
from heteroeuclid_fem import __version__

project, version = "heteroeuclid-fem", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
html_theme, html_title, html_math_renderer = "furo", project, "mathml"
html_show_copyright = False


def _mathml(display: str):
    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    from pygments.lexers.special import TextLexer

    # Browsers draw MathML themselves, so the site needs no script and no network.
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
    app.add_lexer("csv", TextLexer)
