"""Sphinx's settings. The pages are plain Markdown, and index.md's lists make the menu."""

import re

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx import addnodes
from sphinx.transforms import SphinxTransform

project = html_title = "m5lgb"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = html_copy_source = html_use_index = False
html_static_path, html_css_files = ["static"], ["wrap.css"]
myst_heading_anchors = 4
smartquotes = False  # settings are copied from the reference with their quotes


def _with_menu(app, page, source):
    if page not in ("index", "reference/settings"):
        return
    for title, links in re.findall(r"^## (.+)\n((?:(?!## ).*\n)+)", source[0], re.M):
        entries = re.findall(r"^- \[(.*?)\]\((.+?)\.md\)", links.replace("`", ""), re.M)
        pages = "\n".join(f"{name} <{target}>" for name, target in entries)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


class _IndexSettings(SphinxTransform):
    """Puts each row of the reference's tables in the index, so that a search leads to that row."""

    default_priority = 800  # before Sphinx collects the index

    def apply(self):
        if not self.env.docname.startswith("reference/"):
            return
        for row in list(self.document.findall(nodes.row)):
            cell = row[0][0]
            if isinstance(cell[0], nodes.literal):
                name = cell.astext()
                cell["names"].append(f"setting {name}")
                anchor = self.document.set_id(cell)
                cell.parent += addnodes.index(entries=[("single", name, anchor, "main", None)])


def setup(app):
    app.add_transform(_IndexSettings)
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _with_menu)
