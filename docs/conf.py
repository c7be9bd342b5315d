"""Sphinx configuration."""

import sm_recurrent

project = "sm_recurrent"
author = "The sm_recurrent developers"
copyright = "2026, the sm_recurrent developers"
release = sm_recurrent.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "sm_recurrent"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
