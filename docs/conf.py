"""The manual as a site that needs no network: `make docs` writes it to build/docs/."""

import re
import tempfile
from pathlib import Path

import nbclient
import nbformat
from sphinx.application import Sphinx

import blockage

project = "blockage"
release = blockage.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
myst_url_schemes = ["http", "https", "mailto", "data"]
smartquotes_action = "D"  # dashes only: quotes may be copied into code

default_role = "code"
autodoc_typehints = "none"  # the docstrings give types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which takes several names a line
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"blockage {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

_DOCS = Path(__file__).parent
_GALLERY = "background/gallery"
_SECTIONS = {
    "tutorial": "Tutorial",
    "how-to": "How-to",
    "reference": "Reference",
    "background": "Background",
}


def _navigation(index: str) -> str:
    """Each section's pages in the order in which the index links them, then any others."""
    linked = re.findall(r"\]\(([^)#]+)\.md\)", index)
    text = ""
    for folder, caption in _SECTIONS.items():
        present = sorted(f"{folder}/{path.stem}" for path in (_DOCS / folder).glob("*.md"))
        # The gallery is a way in, so it stands with the tutorial.
        present = [page for page in present if page != _GALLERY] + [_GALLERY] * (
            folder == "tutorial"
        )
        pages = "\n".join(dict.fromkeys(page for page in linked + present if page in present))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return text


def _api() -> str:
    text = ""
    for heading, is_class in (("Functions", False), ("Classes", True)):
        text += f"\n## {heading}\n\n```{{eval-rst}}\n"
        for name in blockage.__all__:
            if isinstance(getattr(blockage, name), type) == is_class:
                text += f".. {'autoclass' if is_class else 'autofunction'}:: blockage.{name}\n"
        text += "```\n"
    return text


def _notebook() -> str:
    """The notebook, run afresh, as Markdown."""
    notebook = nbformat.read(_DOCS / "tutorial/explore.ipynb", as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.NotebookClient(notebook, timeout=600).execute(cwd=folder)
    parts = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(re.sub(r"\A# .*", "", cell.source))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if image := data.get("image/png"):
                parts.append(f"![The figure of this cell](data:image/png;base64,{image.strip()})")
            elif text := data.get("text/plain") or output.get("text"):
                parts.append(f"```{{code-block}} text\n:class: output\n\n{text}\n```")
    return "\n" + "\n\n".join(parts)


def _add_generated_parts(app: Sphinx, page: str, source: list[str]) -> None:
    """Directives are added here, so that the pages stay plain Markdown."""
    if page == "index":
        source[0] += _navigation(source[0])
    elif page == "reference/api":
        source[0] += _api()
    elif page == "tutorial/notebook":
        source[0] += _notebook()


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_generated_parts)
