"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import mda_quat

project = "mda_quat"
author = "the mda_quat developers"
copyright = f"2026, {author}"
release = mda_quat.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
nb_execution_mode = "off"  # the tests run them

html_theme = "pydata_sphinx_theme"
html_title = "mda_quat"
html_show_sourcelink = False
html_sidebars = {"**": ["contents.html"]}
html_theme_options = {"navbar_center": [], "navbar_persistent": ["search-button"]}
html_static_path = ["_static"]
html_css_files = ["tables.css"]
templates_path = ["_templates"]
