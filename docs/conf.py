"""The manual's site. `make docs` builds it, with warnings as errors and with no network."""

import importlib.util

from docutils.utils import urischemes
from sphinx.ext.autodoc.mock import _MockObject

import sgemmcube

project = "sgemmcube"
version = release = sgemmcube.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]

myst_heading_anchors = 4  # so that links to headings work as they do in the repository
default_role = "py:obj"
smartquotes = False  # options and flags must be fit to copy
urischemes.schemes.pop("file", None)  # FILE:NAME, in the command line's help, is no link

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_preserve_defaults = True
autodoc_mock_imports = [] if importlib.util.find_spec("torch") else ["torch"]
# Annotations such as `Tensor | None` are evaluated on import, and Sphinx's mocks have no `|`.
_MockObject.__or__ = _MockObject.__ror__ = lambda self, other: self
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "sgemmcube"
html_show_copyright = False
html_copy_source = False
