"""Every example in the docs is run, and must print what the docs show."""

import re

import pytest
from helpers import ROOT
from pages import TUTORIAL, blocks_of, run_commands, run_python

from blockage.methods.core.table import NAMED_METHODS
from blockage.model.observables import NAMES
from blockage.study.config.loading import load_config
from blockage.study.config.schema import ConfigKeys, DataKeys, StudyKeys

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def pages_with(kind):
    """Each page's blocks of one kind. The tutorial has a test of its own."""
    found = {page: [text for k, text in blocks_of(page) if k == kind] for page in PAGES}
    return [
        pytest.param(blocks, id=str(page.relative_to(ROOT)))
        for page, blocks in found.items()
        if blocks and page != TUTORIAL
    ]


@pytest.fixture
def folder(tmp_path):
    """Like the top of a checkout, but examples may write in it."""
    for name in ("examples", "tests", "config.yaml"):
        (tmp_path / name).symlink_to(ROOT / name)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("blocks", pages_with("console"))
def test_commands(blocks, folder):
    for block in blocks:
        run_commands(block, folder)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", pages_with("pycon"))
def test_python(blocks, folder):
    names = {}
    for block in blocks:
        run_python(block, folder, names)


@pytest.mark.parametrize("blocks", pages_with("yaml"))
def test_configs(blocks, folder):
    for block in blocks:
        (folder / "example.yaml").write_text(block, encoding="utf-8")
        assert load_config(folder / "example.yaml").studies


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model.md", NAMES),
        ("methods.md", NAMED_METHODS),
        (
            "config.md",
            [key for keys in (ConfigKeys, StudyKeys, DataKeys) for key in keys.model_fields],
        ),
    ],
)
def test_the_reference_is_complete(page, names):
    text = (DOCS / "reference" / page).read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_links_lead_somewhere():
    for path in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), f"{path.name}: {target}"


def test_the_index_links_every_page():
    index = (DOCS / "index.md").read_text(encoding="utf-8")
    pages = [str(page.relative_to(DOCS)) for page in DOCS.glob("*/*.md")]
    assert [page for page in pages if f"]({page})" not in index] == []
