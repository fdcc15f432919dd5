// The explorer. Each array's matrices M come in a script of their own, because fetch() fails on file://.
"use strict";

const ptapowerExplorer = (() => {
  const folder = new URL("explorer-data/", document.currentScript.src);
  const part = (name) => document.getElementById(`explorer-${name}`);
  const form = document.querySelector("#explorer form");
  const controls = form.elements;
  const tables = new Map();

  const PLOT = { left: 52, right: 370, top: 34, bottom: 258 };
  const COLORS = { truth: "#000", recovered: "#009E73", leaked: "#CC79A7", guide: "#666" };
  const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
  const M_DECADES = [-6, 2];

  // The numbers

  function unpack(text, table) {
    const bytes = atob(text);
    const [low, high] = table.logRange;
    const width = table.lastColumn + 1;
    const entry = (i) => 10 ** (low + ((high - low) * (bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1))) / 65535);
    return Array.from({ length: bytes.length / 2 / width }, (_, row) =>
      Array.from({ length: width }, (_, column) => entry(row * width + column)),
    );
  }

  function compute(table) {
    const lRec = table.lRecs[controls.lRec.value];
    const lGwb = Number(controls.lGwb.value);
    const { windows, lEff } = table.cases[controls.lRec.value][controls.kappa.value];
    const matrix = unpack(windows, table);
    const cl = matrix[0].map((_, l) => (l <= lGwb ? (1 + l) ** Number(controls.slope.value) : 0));
    const powerFrom = (row, first) => row.reduce((sum, m, l) => sum + (l >= first ? m * cl[l] : 0), 0);
    const rows = matrix.map((row, l) => (
      { l, truth: cl[l], recovered: powerFrom(row, 0), leaked: powerFrom(row, lRec + 1), kept: row[l] }
    ));
    return { lRec, lGwb, lEff, matrix, rows };
  }

  // The drawing

  const superscript = (n) => [...String(n)].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
  const decade = (n) => (n === 0 ? "1" : `10${superscript(n)}`);
  const scale = (from, to, start, end) => (value) => start + ((end - start) * (value - from)) / (to - from);

  function add(svg, tag, attributes, text = "") {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  }

  function line(svg, points, stroke, dashes = "none", width = 1.8) {
    add(svg, "polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": width, "stroke-dasharray": dashes });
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

  function drawSpectrum({ rows, lEff }) {
    const svg = part("spectrum");
    svg.replaceChildren();
    const truths = rows.map((row) => row.truth).filter(Boolean);
    const high = Math.ceil(Math.log10(Math.max(...truths, ...rows.map((row) => row.recovered))) + 0.1);
    const low = Math.floor(Math.log10(Math.min(...truths))) - 3;
    const x = scale(0, 30, PLOT.left, PLOT.right);
    const y = scale(low, high, PLOT.bottom, PLOT.top);
    const series = [["recovered", "Recovered", "none"], ["leaked", "Of that, leaked", "6 4"], ["truth", "True", "2 3"]];
    series.forEach(([key, label, dashes], i) => {
      // Values below the axis are drawn along it.
      line(svg, rows.map((row) => [x(row.l), y(Math.max(Math.log10(row[key]), low))]), COLORS[key], dashes, 2.2);
      const start = PLOT.left + [0, 108, 240][i];
      line(svg, [[start, 18], [start + 22, 18]], COLORS[key], dashes, 2.2);
      add(svg, "text", { x: start + 27, y: 22 }, label);
    });
    if (lEff !== null) {
      line(svg, [[x(lEff), PLOT.top], [x(lEff), PLOT.bottom]], COLORS.guide, "4 4", 1);
      add(svg, "text", { x: x(lEff) + 4, y: PLOT.top + 14, fill: COLORS.guide }, "ℓ_eff");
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

  function drawMatrix({ matrix, lRec, lGwb }) {
    const svg = part("matrix");
    svg.replaceChildren();
    const x = scale(-0.5, matrix[0].length - 0.5, PLOT.left, PLOT.right);
    const y = scale(-0.5, 30.5, PLOT.bottom, PLOT.top);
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

  // The page

  function finding({ rows, lEff }) {
    const trusted = rows.filter((row) => row.truth > 0 && (lEff === null || row.l <= lEff));
    const worst = Math.max(...trusted.map((row) => row.leaked / row.truth));
    const amount = worst >= 1 ? `${Number(worst.toPrecision(2)).toLocaleString("en")} times` : `${Number((100 * worst).toPrecision(2))}% of`;
    const range = lEff === null ? "M never falls to a half, so there is no ℓ_eff." : `ℓ_eff = ${lEff.toFixed(1)}.`;
    const where = lEff === null ? "In the range shown" : "Below it";
    return `${range} ${where}, leakage adds ${worst < 1e-4 ? "under 0.01% of" : `up to ${amount}`} the true power.`;
  }

  function show(table) {
    const result = compute(table);
    const shown = {
      lRec: result.lRec,
      lGwb: result.lGwb,
      kappa: decade(table.kappaExponents[controls.kappa.value]),
      slope: controls.slope.value.replace("-", "−"),
    };
    for (const [name, value] of Object.entries(shown)) {
      controls[name].nextElementSibling.value = value;
      controls[name].setAttribute("aria-valuetext", value);
    }
    part("npair").textContent = `ℓ_Npair = ${table.lNpair}`;
    part("finding").textContent = finding(result);
    const body = part("table").tBodies[0];
    body.replaceChildren();
    for (const { l, ...values } of result.rows) {
      const row = body.insertRow();
      for (const text of [l, ...Object.values(values).map((value) => value.toPrecision(4))]) row.insertCell().textContent = text;
    }
    drawSpectrum(result);
    drawMatrix(result);
    form.dataset.shown = controls.array.value;
  }

  function update() {
    const name = controls.array.value;
    if (tables.get(name)) return show(tables.get(name));
    if (tables.has(name)) return;
    tables.set(name, null);
    const script = Object.assign(document.createElement("script"), { src: new URL(`${name}.js`, folder) });
    script.onerror = () => {
      tables.delete(name);
      part("finding").textContent = `The tables for ${name} could not be loaded.`;
    };
    document.head.append(script);
  }

  form.addEventListener("input", update);
  window.addEventListener("pageshow", update);
  return {
    receive(name, table) {
      tables.set(name, table);
      update();
    },
  };
})();
