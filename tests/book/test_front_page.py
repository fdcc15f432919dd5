"""Each number of a verdict on the front page stands in the section that the verdict links to."""

import re
from urllib.parse import urlsplit


def numbers(element):
    return set(re.findall(r"\d+(?:\.\d+)?%?", element.get_text(" ")))


def test_the_numbers_of_a_verdict_are_at_its_link(parsed):
    rows, missing = parsed("book/index").select("article table tbody tr"), {}
    for row in rows:
        link = urlsplit(row.a["href"])
        target = parsed(f"book/{link.path.removesuffix('.html')}").find(id=link.fragment)
        section = target if target.name == "section" else target.find_parent("section")
        if absent := numbers(row.select("td")[2]) - numbers(section):
            missing[link.fragment] = absent
    assert len(rows) > 20 and not missing
