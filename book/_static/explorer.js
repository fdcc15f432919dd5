// The explorer. Each array's matrices M come in a script of their own, because fetch() fails on file://.
// ptabook/studies/explorer.py writes them. An explorer takes the place of the first paragraph of a container of
// the class explorer, and the class explorer-compact asks for a small one.
"use strict";

const ptapowerExplorer = (() => {
  const folder = new URL("explorer-data/", document.currentScript.src);

  const steps = (first, last, step) => Array.from({ length: (last - first) / step + 1 }, (_, i) => first + i * step);
  // For each setting, by its name in the address: its label, its values, and the one that it starts at.
  const SETTINGS = {
    array: ["Array", ["uniform-34", "uniform-20", "clustered-20", "fibonacci-20", "epta-dr2"], "uniform-34"],
    l_rec: ["Truncation ℓ<sub>rec</sub>", [8, 12, 16, 22, 28, 34, 43, 52], 22],
    l_gwb: ["Sky ends at ℓ<sub>gwb</sub>", steps(1, 100, 1), 52],
    log_kappa: ["Threshold κ", [6, 10, 13, 15], 13],
    slope: ["Slope <i>n</i>", steps(-4, 2, 0.25), 0],
  };
  const PLOT = { left: 52, right: 370, top: 34, bottom: 258 };
  const COLORS = { truth: "#000", estimate: "#332288", leakage: "#CC79A7", guide: "#666" };
  const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
  const M_DECADES = [-6, 2];
  const LAST_SHOWN = 30;

  // The numbers

  const received = new Map();
  const requests = new Map();

  // Each array is requested once for the whole page, and again if that failed.
  function load(name) {
    if (!requests.has(name)) {
      const script = Object.assign(document.createElement("script"), { src: new URL(`${name}.js`, folder) });
      requests.set(name, new Promise((resolve) => {
        script.onload = script.onerror = () => {
          if (!received.has(name)) requests.delete(name);
          script.remove();
          resolve(received.get(name));
        };
      }));
      document.head.append(script);
    }
    return requests.get(name);
  }

  function unpack(text, table) {
    const bytes = atob(text);
    const [low, high] = table.logRange;
    const width = table.lastColumn + 1;
    const entry = (i) => {
      const level = bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1);
      return level && 10 ** (low + ((high - low) * level) / 65535);
    };
    return Array.from({ length: bytes.length / 2 / width }, (_, row) =>
      Array.from({ length: width }, (_, column) => entry(row * width + column)),
    );
  }

  function compute(table, settings) {
    const [lRec, lGwb, slope] = [settings.l_rec, settings.l_gwb, settings.slope].map(Number);
    const { windows, lEff } = table.cases[lRec][settings.log_kappa];
    const matrix = unpack(windows, table);
    const cl = matrix[0].map((_, l) => (l <= lGwb ? (1 + l) ** slope : 0));
    const powerFrom = (row, first) => row.reduce((sum, m, l) => sum + (l >= first ? m * cl[l] : 0), 0);
    const rows = matrix.map((row, l) => (
      { l, truth: cl[l], estimate: powerFrom(row, 0), leakage: powerFrom(row, lRec + 1), diagonal: row[l] }
    ));
    return { lRec, lGwb, lEff, matrix, rows, cl, kappa: decade(Number(settings.log_kappa)) };
  }

  // The drawing

  const superscript = (n) => [...String(n)].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
  // Only this script's own words are typeset, and never anything from the address.
  const SYMBOL = /ℓ_(\w+)/g;
  const typeset = (text) => text.replace(SYMBOL, "ℓ<sub>$1</sub>");
  const decade = (n) => (n === 0 ? "1" : `10${superscript(n)}`);
  const scale = (from, to, start, end) => (value) => start + ((end - start) * (value - from)) / (to - from);

  function add(svg, tag, attributes, text = "") {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.innerHTML = String(text).replace(SYMBOL, 'ℓ<tspan baseline-shift="sub" font-size="75%">$1</tspan>');
    return node;
  }

  function line(svg, points, stroke, dashes = "none", width = 1.8) {
    return add(svg, "polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": width, "stroke-dasharray": dashes });
  }

  function frame(svg, xTicks, yTicks, xLabel, yLabel) {
    const { left, right, top, bottom } = PLOT;
    add(svg, "rect", { x: left, y: top, width: right - left, height: bottom - top, fill: "none", stroke: "#000" });
    for (const [x, label] of xTicks) {
      line(svg, [[x, bottom], [x, bottom + 4]], "#000", "none", 1);
      add(svg, "text", { x, y: bottom + 17, "text-anchor": "middle" }, label);
    }
    for (const [y, label] of yTicks) {
      line(svg, [[left - 4, y], [left, y]], "#000", "none", 1);
      add(svg, "text", { x: left - 6, y: y + 4, "text-anchor": "end" }, label);
    }
    add(svg, "text", { x: (left + right) / 2, y: bottom + 35, "text-anchor": "middle" }, xLabel);
    add(svg, "text", { transform: `translate(13 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel);
  }

  // A logarithmic axis has no place for zero, so a curve is drawn in runs of positive values.
  function positiveRuns(rows, key) {
    const runs = [[]];
    for (const row of rows) row[key] > 0 ? runs.at(-1).push(row) : runs.push([]);
    return runs.filter((run) => run.length);
  }

  function drawSpectrum(svg, { rows, cl, lEff, lRec, lGwb }) {
    // The estimates end at ℓ_rec, but the true spectrum goes on for as long as the sky has power.
    const sky = cl.slice(0, LAST_SHOWN + 1).map((truth, l) => ({ l, truth }));
    const truths = sky.map((row) => row.truth).filter(Boolean);
    const high = Math.ceil(Math.log10(Math.max(...truths, ...rows.map((row) => row.estimate))) + 0.1);
    const low = Math.floor(Math.log10(Math.min(...truths))) - 3;
    const x = scale(0, LAST_SHOWN, PLOT.left, PLOT.right);
    const y = scale(low, high, PLOT.bottom, PLOT.top);
    // An inner <svg> clips the curves where they leave the axes.
    const box = { x: PLOT.left, y: PLOT.top, width: PLOT.right - PLOT.left, height: PLOT.bottom - PLOT.top };
    const inside = add(svg, "svg", { ...box, viewBox: Object.values(box).join(" "), style: "overflow: hidden" });
    const series = [["estimate", "Estimate", "none", 0], ["leakage", "Leakage bias", "6 4", 92], ["truth", "True", "2 3", 258]];
    for (const [key, label, dashes, offset] of series) {
      const runs = positiveRuns(key === "truth" ? sky : rows, key);
      for (const run of runs) {
        line(inside, run.map((row) => [x(row.l), y(Math.log10(row[key]))]), COLORS[key], dashes, 2.2).dataset.curve = key;
      }
      const start = PLOT.left + offset;
      line(svg, [[start, 18], [start + 22, 18]], COLORS[key], dashes, 2.2);
      add(svg, "text", { x: start + 27, y: 22 }, runs.length ? label : `${label}: none`);
    }
    for (const [l, label, dashes, depth] of [[lEff, "ℓ_eff", "4 4", 14], [lRec, "ℓ_rec", "none", 30]]) {
      if (l === null || l > LAST_SHOWN) continue;
      line(svg, [[x(l), PLOT.top], [x(l), PLOT.bottom]], COLORS.guide, dashes, 1);
      const side = l > 26 ? { x: x(l) - 4, "text-anchor": "end" } : { x: x(l) + 4 };
      add(svg, "text", { ...side, y: PLOT.top + depth, fill: COLORS.guide }, label);
    }
    if (lGwb > LAST_SHOWN) {
      const halo = { stroke: "#fff", "stroke-width": 4, "paint-order": "stroke" };
      add(svg, "text", { x: PLOT.right - 4, y: PLOT.bottom - 7, "text-anchor": "end", ...halo }, `The sky goes on to ℓ = ${lGwb} →`);
    }
    const step = Math.ceil((high - low) / 8);
    const decades = Array.from({ length: high - low + 1 }, (_, i) => low + i).filter((n) => n % step === 0);
    frame(svg, [0, 10, 20, 30].map((l) => [x(l), l]), decades.map((n) => [y(n), decade(n)]), "Multipole ℓ", "Power");
  }

  function color(share) {
    const place = Math.min(Math.max(share, 0), 0.9999) * (VIRIDIS.length - 1);
    const i = Math.floor(place);
    return [...VIRIDIS[i].map((value, k) => value + (place - i) * (VIRIDIS[i + 1][k] - value)), 255];
  }

  function picture(svg, shares, box) {
    const canvas = Object.assign(document.createElement("canvas"), { width: shares[0].length, height: shares.length });
    const pixels = new Uint8ClampedArray([...shares].reverse().flat().flatMap(color));
    canvas.getContext("2d").putImageData(new ImageData(pixels, canvas.width), 0, 0);
    add(svg, "image", { ...box, href: canvas.toDataURL(), preserveAspectRatio: "none", style: "image-rendering: pixelated" });
  }

  function drawMatrix(svg, { matrix, lRec, lGwb }) {
    const x = scale(-0.5, matrix[0].length - 0.5, PLOT.left, PLOT.right);
    const y = scale(-0.5, LAST_SHOWN + 0.5, PLOT.bottom, PLOT.top);
    const share = scale(...M_DECADES, 0, 1);
    const top = y(matrix.length - 0.5);
    const box = { x: PLOT.left, y: top, width: PLOT.right - PLOT.left, height: PLOT.bottom - top };
    picture(svg, matrix.map((row) => row.map((m) => share(Math.log10(m)))), box);
    picture(svg, [Array.from({ length: 64 }, (_, i) => i / 63)], { x: 160, y: 12, width: 150, height: 12 });
    add(svg, "text", { x: 154, y: 22, "text-anchor": "end" }, `M:  ≤ ${decade(M_DECADES[0])}`);
    add(svg, "text", { x: 316, y: 22 }, `≥ ${decade(M_DECADES[1])}`);
    for (const [l, label, dashes, height] of [[lRec, "ℓ_rec", "none", 8], [lGwb, "ℓ_gwb", "4 3", 24]]) {
      line(svg, [[x(l + 0.5), top], [x(l + 0.5), PLOT.bottom]], "#fff", dashes, 1.5);
      const anchor = l > 80 ? { x: x(l) - 3, "text-anchor": "end" } : { x: x(l) + 6 };
      add(svg, "text", { ...anchor, y: PLOT.bottom - height, fill: "#fff" }, label);
    }
    const xTicks = [0, 20, 40, 60, 80, 100].map((l) => [x(l), l]);
    frame(svg, xTicks, [0, 10, 20, 30].map((l) => [y(l), l]), "True multipole ℓ′", "Estimated multipole ℓ");
  }

  // The words

  function leakageText({ rows, lEff, lRec, lGwb }) {
    if (lGwb <= lRec) return "nothing leaks, because the sky has no power above ℓ_rec";
    const below = rows.filter((row) => lEff === null || row.l <= lEff);
    const worst = Math.max(...below.map((row) => row.leakage / row.truth));
    const amount = worst >= 1 ? `${Number(worst.toPrecision(2)).toLocaleString("en")} times` : `${Number((100 * worst).toPrecision(2))}% of`;
    return `leakage adds ${worst < 1e-4 ? "under 0.01% of" : `as much as ${amount}`} the true power to the estimates up to ℓ = ${below.at(-1).l}`;
  }

  function finding(result) {
    const { lEff, kappa } = result;
    const suppression = lEff === null
      ? "No multipole loses half of its own power, so there is no ℓ_eff."
      : `Multipoles above ℓ_eff = ${lEff.toFixed(1)} lose more than half of their own power.`;
    return `With κ = ${kappa} and no noise, ${leakageText(result)}. ${suppression}`;
  }

  function fillTable(body, rows) {
    for (const { l, ...values } of rows) {
      const row = body.insertRow();
      const cells = Object.values(values).map((value) => (value && value < 1e-3 ? value.toExponential(3) : value && value.toPrecision(4)));
      for (const text of [l, ...cells]) row.insertCell().textContent = text;
    }
  }

  // One explorer. The value of a control is an index into its data-values.

  function controlFor(name, id, shown) {
    const [label, values, first] = SETTINGS[name];
    const common = `id="${id}" name="${name}" data-values="${values.join(" ")}" value="${values.indexOf(first)}"`;
    if (!shown) return `<input type="hidden" ${common}>`;
    const control = name === "array"
      ? `<select ${common}>${values.map((value, i) => `<option value="${i}">${value}</option>`).join("")}</select>`
      : `<input type="range" min="0" max="${values.length - 1}" ${common}>`;
    return `<label for="${id}">${label}</label>${control}<output for="${id}" aria-live="off"></output>`;
  }

  function lay(root) {
    const compact = root.classList.contains("explorer-compact");
    root.id = compact ? "explorer-compact" : "explorer";
    const controls = Object.keys(SETTINGS).map((name) => controlFor(name, `${root.id}-${name}`, !compact || name.startsWith("l_")));
    const plot = (name, label) => `<svg class="explorer-${name}" viewBox="0 0 380 300" role="img" aria-label="${label}"></svg>`;
    const table = `<details><summary>The numbers</summary><div class="explorer-table" tabindex="0"><table>
      <thead><tr><th>ℓ</th><th>True</th><th>Estimate</th><th>Leakage</th><th>M<sub>ℓℓ</sub></th></tr></thead>
      <tbody></tbody></table></div></details>`;
    root.firstElementChild.outerHTML = `
      <form autocomplete="off" data-prefix="${compact ? "compact_" : ""}">${controls.join("")}</form>
      <p class="explorer-finding" role="status"></p>
      <div class="explorer-plots">
        ${plot("spectrum", "The true spectrum, its mean estimate and the leakage bias, against multipole")}
        ${compact ? "" : plot("matrix", "The bias matrix M, with the truncation multipole and the end of the sky marked")}
      </div>${compact ? "" : table}`;
  }

  function start(root) {
    lay(root);
    const form = root.querySelector("form");
    const [status, spectrum, matrix, body, link] = [".explorer-finding", ".explorer-spectrum", ".explorer-matrix", "tbody", "a"]
      .map((selector) => root.querySelector(selector));
    const controls = [...form.querySelectorAll("[data-values]")];
    const adjustable = controls.filter((control) => control.type !== "hidden");
    const values = (control) => control.dataset.values.split(" ");
    const chosen = (control) => values(control)[control.value];
    const output = (control) => form.querySelector(`output[for="${control.id}"]`);
    let notice = "";
    let latest = 0;

    function addressWithSettings(address, prefix) {
      const url = new URL(address);
      for (const control of adjustable) url.searchParams.set(prefix + control.name, chosen(control));
      return url;
    }

    function readAddress() {
      form.reset();
      notice = "";
      const query = new URLSearchParams(location.search);
      const ignored = [];
      for (const control of adjustable) {
        const text = query.get(form.dataset.prefix + control.name);
        if (text === null) continue;
        const index = values(control).findIndex((value) => value === text || (text.trim() && Number(value) === Number(text)));
        index < 0 ? ignored.push(control.name) : (control.value = index);
      }
      if (ignored.length) notice = ` The address asks for a value of ${ignored.join(" and ")} that is not on offer, so the default is shown.`;
      update();
    }

    function clear(message) {
      delete form.dataset.shown;
      for (const part of [spectrum, matrix, body]) part?.replaceChildren();
      status.innerHTML = typeset(message);
    }

    async function update() {
      const turn = ++latest;
      const settings = Object.fromEntries(controls.map((control) => [control.name, chosen(control)]));
      for (const control of adjustable) {
        const text = control.name === "log_kappa" ? decade(Number(chosen(control))) : chosen(control).replace("-", "−");
        output(control).value = control.name === "array" ? "" : text;
        if (control.type === "range") control.setAttribute("aria-valuetext", text);
      }
      if (link) link.href = addressWithSettings(link.href, "");

      if (!received.has(settings.array)) clear(`Loading ${settings.array}…`);
      const table = received.get(settings.array) ?? (await load(settings.array));
      if (turn !== latest) return;
      if (!table) return clear(`The tables for ${settings.array} could not be loaded. Change any setting to try again.`);

      const result = compute(table, settings);
      clear(finding(result) + notice);
      drawSpectrum(spectrum, result);
      if (matrix) drawMatrix(matrix, result);
      if (body) fillTable(body, result.rows);
      if (output(form.elements.array)) output(form.elements.array).innerHTML = typeset(`ℓ_Npair = ${table.lNpair}`);
      form.dataset.shown = settings.array;
    }

    form.addEventListener("input", () => {
      notice = "";
      update();
    });
    // Browsers limit how often the address may change, so it waits until a slider is let go.
    form.addEventListener("change", () => history.replaceState(history.state, "", addressWithSettings(location.href, form.dataset.prefix)));
    // Back and Forward change the address, and may bring back the controls as they once were.
    addEventListener("popstate", readAddress);
    addEventListener("pageshow", (event) => event.persisted && readAddress());
    readAddress();
  }

  document.querySelectorAll(".explorer").forEach(start);
  return { receive: ([name, table]) => received.set(name, table) };
})();
