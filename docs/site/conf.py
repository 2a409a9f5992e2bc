"""How Sphinx builds the manual. Its source is the whole repository, so that links stay relative."""

import sys
from pathlib import Path

import opdyn

sys.path.insert(0, str(Path(__file__).parent))

project = "opdyn"
release = opdyn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "additions"]

root_doc = "README"
include_patterns = ["*.md", "docs/**", "examples/*.md"]
myst_heading_anchors = 3

default_role = "literal"  # docstrings mark code as Markdown does
autodoc_member_order = "bysource"
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88

html_theme = "furo"
html_title = f"opdyn {release}"
html_show_copyright = False
html_copy_source = False
