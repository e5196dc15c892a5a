"""The manual's Sphinx settings. Build with ``sphinx-build -W docs docs/_build``; it needs no network."""

from importlib.metadata import version as installed_version

project = "bmictrl"
release = installed_version("bmictrl")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
# Links to headings are written as they are for plain Markdown.
myst_heading_anchors = 3

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The docstrings say which types are accepted, where the annotations can only say Any.
autodoc_typehints = "none"
napoleon_google_docstring = False
# Plain lists, which unlike the default fields can describe several names at once.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "alabaster"
html_theme_options = {"page_width": "1200px", "body_max_width": "none", "fixed_sidebar": False}
html_show_copyright = False
