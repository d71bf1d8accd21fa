"""The manual as a site: `make docs`.

Sphinx reads from the repository's root, so that links between `docs` and `notebooks` are the same on the site as in
the repository.
"""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "commodity-zoo"
author = "the commodity-zoo authors"
copyright = "2026, the commodity-zoo authors"
release = metadata.version(project)

root_doc = "docs/index"
include_patterns = ["CHANGELOG.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
    "docs.extensions.docstrings",
    "docs.extensions.site",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
smartquotes_action = "D"  # Dashes only: quotation marks in docstrings are often Python's.

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_attr_annotations = False  # It would read the star of an optional axis as emphasis.
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_use_index = False
html_show_search_summary = False  # Summaries are fetched, which browsers forbid under file://.
html_context = {"default_mode": "light"}
html_theme_options = {
    "navbar_persistent": [],  # The sidebar already has a search box.
    "show_toc_level": 2,
    "use_download_button": False,
    "use_fullscreen_button": False,
}
