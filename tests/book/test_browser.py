"""What a reader does in a browser: the menu, figures, tables, search, copying and downloads."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
from nbconvert import HTMLExporter
from playwright.sync_api import expect

import ptapower as pp

PHONE = {"width": 390, "height": 700}


def test_on_a_phone_a_figure_enlarges_a_wide_table_fades_and_the_menu_opens(visit):
    page = visit("book/paper/configurations", viewport=PHONE, has_touch=True, is_mobile=True)
    figure = page.locator("article figure img").first
    figure.tap()
    view = page.locator("dialog.enlarged")
    assert view.locator("img").bounding_box()["width"] > 2.3 * figure.bounding_box()["width"]
    assert view.evaluate("(view) => ((view.scrollLeft = 300), view.scrollLeft)") == 300
    view.get_by_text("Close").tap()
    expect(view).to_have_count(0)
    page.wait_for_function("history.state === null")
    figure.tap()
    page.go_back()
    expect(view).to_have_count(0)
    assert page.url.endswith("configurations.html")

    box = page.locator(".pst-scrollable-table-container").first
    box.evaluate("(box) => (box.firstElementChild.style.minWidth = '600px')")
    expect(box).to_have_css("mask-image", re.compile("gradient"))
    box.evaluate("(box) => (box.scrollLeft = 600)")
    expect(box).to_have_css("mask-image", "none")

    page.locator("button.primary-toggle:visible").tap()
    page.locator(".bd-sidenav a:visible", has_text="Interactive explorer").tap()
    page.wait_for_url("**/explorer.html", wait_until="commit")


def test_search_finds_what_a_reader_of_the_paper_types(visit):
    page = visit("search", "?q=Figure+9")
    expect(page.locator("ul.search a").first).to_have_text(re.compile("Fig. 9: Debiasing"))
    expect(page.locator("ul.search a").first).to_have_attribute("href", re.compile("#fig-debiased-22$"))
    hits = "(words) => Search._performSearch(...Search._parseQuery(words)).map((hit) => hit[0] + hit[2])"
    for place, spellings in {
        "guide/api": ["API reference"],
        "guide/contributing": ["contributing"],
        "guide/glossary#term-l_res": ["l_res", "lres", "ell_res", "ℓ_res", r"\ell_{\rm res}"],
        "guide/glossary#term": ["leakage", "kappa", "condition number"],
        "guide/glossary#term-standard-estimator": ["standard estimator"],
        "guide/api#ptapower.harmonic_response": [
            "pp.harmonic_response",
            "pp.harmonic_response(array, lmax=52)",
        ],
        "guide/api#ptapower.Estimator.predict": ["Estimator.predict", "estimator.predict", "each.predict()"],
        "guide/api#ptapower.report.write_report": ["write_report"],
        "paper/demonstrations": ["section 4", "Sec. IV"],
        "paper/condition": ["appendix C"],
        "paper/modes#fig-suppression": ["figure 2", "fig2"],
        "paper/preliminaries#eq-2-16": ["2.16", "(2.16)", "Eq. (2.16)", "equation 2.16"],
        "paper/statistics#eq-a7": ["Eq. A7", "(A7)"],
        "paper/introduction#table-1": ["Table 1", "table I"],
        "paper/configurations#table-2": ["Table 2", "Table II"],
    }.items():
        for words in spellings:
            assert page.evaluate(hits, words)[-1].startswith(f"book/{place}"), words
    firsts = page.evaluate(f"(names) => names.map((name) => ({hits})(name).at(-1))", pp.__all__)
    assert firsts == [f"book/guide/api#ptapower.{name}" for name in pp.__all__]
    assert "book/paper/preliminaries" in page.evaluate(hits, "PTR")
    assert "book/paper/summary" in page.evaluate(hits, "summary")[-2:]
    assert page.evaluate(hits, "subplots") == []


def test_the_references_examples_run_as_they_are_copied(visit, tmp_path, monkeypatch):
    page = visit("book/guide/api", permissions=["clipboard-read", "clipboard-write"])
    examples = page.locator("article .highlight:has(.gp)")
    examples.filter(has_text="standard_estimator").first.locator(".copybtn").click()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert "standard_estimator" in copied and ">>>" not in copied
    monkeypatch.chdir(tmp_path)
    exec(copied, {})


def test_a_notebook_downloads_from_a_local_file_with_working_links(visit, parsed):
    name = "paper/condition"
    page = visit(f"book/{name}")
    page.locator(".dropdown-download-buttons button.dropdown-toggle").click()
    with page.expect_download() as download:
        page.locator("a.btn-download-notebook-button").click()
    assert download.value.suggested_filename == f"{Path(name).name}.ipynb"
    # nbconvert shows a notebook as plain Jupyter does, with no MyST.
    notebook = nbformat.read(download.value.path(), 4)
    page.set_content(
        HTMLExporter(template_name="basic", exclude_anchor_links=True).from_notebook_node(notebook)[0]
    )
    links = [
        urlsplit(href)
        for href in page.locator("a[href]").evaluate_all("(all) => all.map((a) => a.getAttribute('href'))")
    ]
    assert {link.scheme for link in links} - {"https"} == {"file"}
    for link in (link for link in links if link.scheme == "file"):
        assert parsed(Path(unquote(link.path))).find(id=unquote(link.fragment) or "main-content"), link
    text = page.locator("body").inner_text()
    assert all(number.text in text for number in parsed(f"book/{name}").select("span.output"))
    assert "Fig. 15." in text
