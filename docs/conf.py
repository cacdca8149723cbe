"""Sphinx's settings for the manual. Its source is the whole repository, so that links work there and on the site."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import bayescr

project = "bayescr"
release = bayescr.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "docs/*.md", "notebooks/*.ipynb", "data/README.md"]
exclude_patterns = [".*", "site"]

html_theme = "furo"
html_title = "bayescr"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat the text of arguments that are described together
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

# Members that serve the engine or a family's author. They are shown only under bayescr.extend.
ENGINE = {"build", "covariates_among", "fingerprint", "grouping", "merged", "parts", "overdispersed", "restored"}
ENGINE |= {"diagnose", "plots", "pictures", "picture", "prepare", "specify", "for_twin", "columns_of_animals", "setup"}
ENGINE |= {"panels", "time_axis", "map_of", "descriptions", "records_in", "detections_in", "rows_by_record", "result"}


def skip_engine(app: Sphinx, what: str, name: str, member: object, skip: bool, options: object) -> bool:
    return skip or (name in ENGINE and app.env.docname == "docs/api")


def mathematics(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write MathML, which browsers show by themselves, so that the manual needs no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    label = html.escape(re.sub(r"\s+", " ", node.astext()))
    writer.body.append(f'<div class="formula" title="{label}">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_engine)
    app.add_html_math_renderer("mathml", (mathematics, None), (mathematics, None))
