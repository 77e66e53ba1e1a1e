"""Sphinx settings for the manual."""

from multiscan import __version__

project = "multiscan"
release = __version__
copyright = "2026, the multiscan developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
html_theme = "furo"
