"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``; nothing is executed or downloaded."""

from importlib.metadata import version as installed_version

project = "muon-pesca"
author = copyright = "the muon-pesca developers"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
napoleon_google_docstring = False
# Our Returns sections are prose and lists of slots, which napoleon would otherwise read as types.
napoleon_custom_sections = ["Returns"]

html_theme = "furo"
html_title = project


def _link_tutorials_to_pages(app, docname, source):
    """The notebooks lie beside docs/ in the repository, and inside it on the site."""
    if docname.startswith("tutorials/"):
        source[0] = source[0].replace("](../docs/", "](../")


def setup(app):
    app.connect("source-read", _link_tutorials_to_pages)
