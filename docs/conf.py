"""The documentation site. It builds offline, and its pages load nothing from elsewhere."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import download_reference

from rld_opt import __version__

ROOT = Path(__file__).resolve().parents[1]

project = html_title = "rld_opt"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

napoleon_google_docstring = False
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
add_module_names = False
toc_object_entries = False

html_theme = "furo"
html_theme_options = {"top_of_page_buttons": []}
html_static_path = ["style"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False
html_show_search_summary = False  # A browser cannot fetch them from a folder on disk.
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so formulas need no script and no font from a server."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def link_to_source(app, doctree):
    """A link to a file of the repository opens it as a page, at the function that it names."""
    for link in list(doctree.findall(download_reference)):
        file = link["reftarget"].removeprefix("../")
        text, at = (ROOT / file).read_text(encoding="utf-8"), 0
        for name in link.astext().split("."):
            found = re.compile(rf"\b(def|class) {re.escape(name)}\b").search(text, at)
            at = found.start() if found else at
        line = text.count("\n", 0, at) + 1
        address = f"source/{file}.html" + (f"#line-{line}" if at else "")
        link.replace_self(nodes.reference("", "", *link.children, refuri=address, internal=True))


def source_pages(app):
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    for file in set(re.findall(r"\]\(\.\./([\w/.]+\.\w+)\)", pages)):
        if not (ROOT / file).is_file():
            continue  # MyST has reported the broken link.
        language = {".py": "python", ".toml": "toml"}.get(Path(file).suffix, "text")
        text = (ROOT / file).read_text(encoding="utf-8")
        code = app.builder.highlighter.highlight_block(text, language, linespans="line")
        yield f"source/{file}", {"title": file, "body": f"<h1>{file}</h1>{code}"}, "page.html"


def keys_as_signature(app, what, name, table, options, signature, returns):
    """A table of the model takes `**keys`, so name them, with their defaults."""
    if what != "class" or not hasattr(table, "model_fields"):
        return None
    keys = {
        key: key
        if field.is_required()
        else f"{key}={field.get_default(call_default_factory=True)!r}"
        for key, field in table.model_fields.items()
    }
    first = [keys.pop(table.positional)] if table.positional else []
    return f"({', '.join([*first, '*', *keys.values()])})".replace("datetime.", ""), None


def no_type_before_colon(app, what, name, member, options, lines):
    """Napoleon reads an attribute's docstring up to its first colon as a type. Give it none."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-signature", keys_as_signature)
    app.connect("autodoc-process-docstring", no_type_before_colon, priority=400)
    app.connect("doctree-read", link_to_source, priority=400)
    app.connect("html-collect-pages", source_pages)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
