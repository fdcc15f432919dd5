"""The paper's pages, as sources: their numbering, and the concordance that leads to it."""

import re

from ptabook.paths import BOOK

PAGES = "\n".join(path.read_text(encoding="utf-8") for path in (BOOK / "paper").glob("*.md"))
CONCORDANCE = (BOOK / "guide" / "equations.md").read_text(encoding="utf-8")
# How many numbered equations each part of the paper has.
EQUATIONS = {"2.": 19, "3.": 8, "4.": 6, "A": 18, "B": 4}


def rows(kind):
    return dict(re.findall(rf"(?m)^\| {kind} (\S+) \| \[.+?\]\(#(.+?)\)", CONCORDANCE))


def test_each_equation_stands_once_and_the_concordance_leads_to_it():
    numbers = [f"{part}{i + 1}" for part, count in EQUATIONS.items() for i in range(count)]
    assert sorted(re.findall(r"\\tag\{(.+?)\}", PAGES)) == sorted(numbers)
    labelled = re.findall(r"\((eq-.+)\)=\n\$\$\n[^$]*\\tag\{(.+?)\}", PAGES)
    assert rows(r"Eq\.") == {number: label for label, number in labelled}
    assert list(rows(r"Eq\.")) == numbers


def test_each_figure_stands_once_and_the_concordance_leads_to_it():
    named = re.findall(r"name: (\S+)\n +caption: >-\n +\*\*Fig\. (\d+)\.\*\*", PAGES)
    assert sorted(int(number) for _, number in named) == list(range(1, 17))
    assert rows(r"Fig\.") == {number: label for label, number in named}
