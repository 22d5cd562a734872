"""Build with: sphinx-build -W docs docs/_build"""

from enso_nlim import __version__

project, release, copyright = "enso_nlim", __version__, "The enso_nlim developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_rtype = False
