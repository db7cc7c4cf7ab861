"""Sphinx settings. The examples are run by pytest, not here."""

from docutils import nodes
from sphinx.application import Sphinx

import qiskit_xtools

project = "qiskit_xtools"
release = qiskit_xtools.__version__
extensions = [
    "myst_parser",
    "qiskit_sphinx_theme",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxcontrib.katex",
]
exclude_patterns = ["_build"]

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
html_show_copyright = False

# The manual needs no network. The template leaves out the theme's web fonts. KaTeX's script comes
# with its extension, but its fonts and their style sheet do not, so the browser draws MathML.
templates_path = ["_templates"]
html_static_path = ["_static"]
katex_options = 'output: "mathml"'
katex_css_path = "math.css"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True


def spell_out_less_than(app: Sphinx, doctree: nodes.document) -> None:
    """KaTeX's extension does not escape displayed formulas, where ``i<j`` would open a tag."""
    for formula in doctree.findall(nodes.math_block):
        formula[:] = [nodes.Text(formula.astext().replace("<", r"\lt "))]


def setup(app: Sphinx) -> None:
    """Add the hook above."""
    app.connect("doctree-read", spell_out_less_than)
