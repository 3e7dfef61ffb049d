"""Sphinx's settings. `make docs` builds the manual as a site in build/docs."""

import re

project = html_title = "mpt1327-tsc"
extensions = ["myst_parser", "sphinxcontrib.mermaid"]
nitpicky = True

myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
myst_fence_as_directive = ["mermaid"]
suppress_warnings = ["misc.highlighting_failure"]

html_theme = "furo"
html_show_copyright = html_copy_source = html_use_index = False


def add_navigation(app, page, source):
    """A group for each heading of the index, with the pages that its table lists. The index itself stays Markdown."""
    if page == "index":
        for group in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
            entries = [f"{title} <{name}>" for title, name in re.findall(r"^\| \[(.+?)\]\((.+?)\)", group, re.M)]
            lines = ["```{toctree}", ":hidden:", f":caption: {group.splitlines()[0]}", *entries, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def setup(app):
    app.connect("source-read", add_navigation)
