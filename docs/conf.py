import resample_accessor

project = "resample_accessor"
release = resample_accessor.__version__
copyright = "2026, the resample_accessor developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "object,BaseException,Generic"}
