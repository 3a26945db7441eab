import re

import pytest

from docs.reference import FOLDER, PAGES, expected_page
from tests.support.shared_data import ROOT


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_pages_match_the_code(name):
    assert (FOLDER / name).read_text() == expected_page(name), "run 'make docs'"


def test_every_link_leads_to_a_file():
    pages = [*ROOT.glob("*.md"), *FOLDER.rglob("*.md")]
    links = [(p, link) for p in pages for link in re.findall(r"\]\(([^):#]+)[)#]", p.read_text())]
    assert links
    assert [(p.name, link) for p, link in links if not (p.parent / link).exists()] == []
