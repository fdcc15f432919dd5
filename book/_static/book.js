// Downloads that work from file://, figures that can be enlarged, a sign on what scrolls, and search by name.
"use strict";

// A browser will not fetch or save a local file, but it will load a script that holds the file's text.
function saveSource(address) {
  window.ptabookSave = (text) => {
    const name = decodeURIComponent(address.pathname.split("/").pop());
    if (name.endsWith(".ipynb")) {
      // The notebook is leaving the site, so its links need their full addresses.
      const absolute = (_, link) => `](${new URL(link, address).href.replace(/[()]/g, escape)})`;
      text = text.replace(/\]\((\.\.\/[^)\s]*)\)/g, absolute);
    }
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    link.download = name;
    link.click();
  };
  const script = document.createElement("script");
  script.src = `${address.href}.js`;
  document.head.append(script);
}

function enlarge(image) {
  const view = document.createElement("dialog");
  view.className = "enlarged";
  const close = Object.assign(document.createElement("button"), { textContent: "Close" });
  view.append(close, Object.assign(new Image(), { src: image.src, alt: image.alt }));
  view.addEventListener("click", () => view.close());
  // The view is a step in the history, so that Back closes it and stays on the page.
  history.pushState({ enlarged: true }, "");
  const onBack = () => view.close();
  addEventListener("popstate", onBack);
  view.addEventListener("close", () => {
    removeEventListener("popstate", onBack);
    view.remove();
    if (history.state?.enlarged) history.back();
  });
  document.body.append(view);
  view.showModal();
}

// A phone shows no scroll bar, so a box that is wider than the page says so, and fades where it goes on.
function signScrolling(box) {
  const sign = Object.assign(document.createElement("div"), { className: "scroll-sign", hidden: true });
  sign.textContent = "Scroll sideways for more →";
  // Code has its copy button in that corner, and only fades.
  if (!box.matches("pre:not(.cell_output *)")) box.before(sign);
  const update = () => {
    const beyond = box.scrollWidth - box.clientWidth;
    sign.hidden = beyond <= 1;
    box.classList.toggle("goes-on", beyond - box.scrollLeft > 1);
  };
  box.addEventListener("scroll", update);
  const sizes = new ResizeObserver(update);
  for (const part of [box, ...box.children]) sizes.observe(part);
  // An equation has its width only when MathJax has set it, and its fonts have come.
  new MutationObserver(update).observe(box, { childList: true });
  document.fonts.addEventListener("loadingdone", update);
}

// A browser would break the line between a formula and the full stop after it.
function keepPunctuation(formula) {
  const after = formula.nextSibling;
  if (after?.nodeType !== Node.TEXT_NODE || !/^[.,;:)]/.test(after.data)) return;
  after.splitText(after.data.match(/^[.,;:)]+/)[0].length);
  const both = Object.assign(document.createElement("span"), { className: "unbroken" });
  formula.before(both);
  both.append(formula, after);
}

// One spelling for a name: "Figure 9" and "fig. 9", "Eq. (2.16)" and "2.16", "\ell_{res}" and "ℓ_res" agree.
function spelled(name) {
  const roman = ["i", "ii", "iii", "iv", "v", "vi"];
  return name.toLowerCase()
    .replace(/\\(mathrm|text|rm)/g, "").replace(/ℓ|\bell/g, "l").replace(/κ/g, "kappa")
    .replace(/^\s*(equation|eqn|eq)(?![b-z])/, "").replace(/^\s*figure/, "fig").replace(/^\s*(sec\b|§)/, "section ")
    .replace(/^\s*(table|section)\W+([iv]+)\W*$/, (_, word, numeral) => word + (roman.indexOf(numeral) + 1))
    .replace(/(\d)\.(?=\d)|[^\p{L}\d]/gu, (all, digit) => (digit ? all : ""));
}

// How well a query names a function of the library, as the book prints it: "pp.clean_map(…)", "estimator.predict".
// "standard_estimator" so outranks the glossary, which keeps "standard estimator".
function functionScore(query, fullName) {
  const typed = query.trim().replace(/\(.*/, "").replace(/^(pp|ptapower)\./, "");
  const name = fullName.replace(/^ptapower\./, "");
  if (typed === name) return 2000;
  if (!/[._]/.test(typed)) return 0;
  if (typed.toLowerCase() === name.toLowerCase()) return 1800;
  return name.endsWith(`.${typed.split(".").pop()}`) ? 1500 : 0;
}

// How well a query names a place, or describes a figure, a table or an equation.
function placeScore(query, names, label) {
  const typed = spelled(query);
  if (typed && names.map(spelled).includes(typed)) return 1000;
  const isWords = typed.length > 4 && !/\d/.test(typed);
  return isWords && /^(Fig|Table|Eq)/.test(label) && spelled(label).includes(typed) ? Scorer.partialTitle : 0;
}

// ptabook/build/search.py lists the PLACES and the FUNCTIONS. Sphinx shows the last hit first.
function searchPlaces() {
  const inText = Search._performSearch;
  const hit = (page, label, anchor, score) => [page, label, anchor && `#${anchor}`, null, score, page];
  const address = ([page, , anchor]) => page + anchor;
  const scoreOf = (each) => each[4];
  Search._performSearch = (query, ...terms) => {
    const named = [
      ...FUNCTIONS.map(([name, page, anchor]) => hit(page, name, anchor, functionScore(query, name))),
      ...PLACES.map(([names, label, page, anchor]) => hit(page, label, anchor, placeScore(query, names, label))),
    ].filter(scoreOf).reverse();
    const found = new Set(named.map(address));
    const others = inText(query, ...terms).filter((each) => !found.has(address(each)));
    return [...others, ...named].sort((a, b) => scoreOf(a) - scoreOf(b));
  };
}

document.addEventListener("DOMContentLoaded", () => {
  if (typeof PLACES !== "undefined") searchPlaces();
  document.querySelectorAll("article :is(.pst-scrollable-table-container, pre, div.math, .report:has(table))").forEach(signScrolling);
  document.querySelectorAll("article span.math").forEach(keepPunctuation);
  for (const link of document.querySelectorAll(".dropdown-download-buttons a[href*='_sources/']")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      saveSource(new URL(link.href));
    });
  }
  for (const image of document.querySelectorAll("article figure img")) {
    Object.assign(image, { tabIndex: 0, title: "Enlarge" });
    image.addEventListener("click", (event) => {
      event.preventDefault();
      enlarge(image);
    });
    image.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      enlarge(image);
    });
  }
});
