// Draws the charts and runs the table of series. Users' text only ever becomes textContent.
"use strict";

const [shared, records] = JSON.parse(document.getElementById("data").textContent);
const PAGE = 100;
const LARGEST_CODE = 65535;
const COLOURS = {
  data: "#22303c",
  forecast: "#1f6fb2",
  band: "#1f6fb230",
  overlap: "#1f6fb258",
  check: "#d97706",
  bars: "#1f6fb2",
};
const LINE_COLOURS = ["#1f6fb2", "#d97706", "#15803d", "#be185d", "#6d28d9", "#55636f"];

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const child = isSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function formatted(value, digits = 4) {
  if (value === null) return "";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  if (size >= 10 ** digits) return Math.round(value).toLocaleString("en");
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// Returns the layers that have any value. A point is [position, value], with a band's other end.
function decoded(layout, [low, high, , text]) {
  const bytes = atob(text);
  const valueAt = (index) => {
    const code = bytes.charCodeAt(2 * index) + 256 * bytes.charCodeAt(2 * index + 1);
    const share = (code - 1) / (LARGEST_CODE - 1);
    return code ? low * (1 - share) + high * share : NaN;
  };
  let first = 0;
  const layers = layout.layers.map(([kind, label, at], number) => {
    const ends = kind === "band" ? [first, first + at.length] : [first];
    first += ends.length * at.length;
    const points = at.map((place, index) => [place, ...ends.map((end) => valueAt(end + index))]);
    return { kind, label, points, colour: COLOURS[kind] ?? LINE_COLOURS[number] };
  });
  return layers.filter((layer) => layer.points.some(isKnown));
}

function isKnown(point) {
  return !point.some(Number.isNaN);
}

function roundValues(low, high) {
  const power = 10 ** Math.floor(Math.log10(high / 5 - low / 5));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= high / 5 - low / 5);
  const values = [0, 1, 2, 3, 4, 5].map((count) => (Math.ceil(low / step) + count) * step + 0);
  return values.filter((value) => value <= high);
}

function drawLayer(svg, { kind, points, colour }, x, y) {
  const known = points.filter(isKnown);
  if (kind === "bars") {
    const d = known.map(([at, top]) => `M${x(at - 0.3)},${y(0)}V${y(top)}H${x(at + 0.3)}V${y(0)}z`);
    add(svg, "path", { d: d.join(""), fill: colour, class: kind });
  } else if (kind === "band") {
    const [only, ...ends] = known[0];
    const wide = known.length > 1 ? known : [only - 0.4, only + 0.4].map((at) => [at, ...ends]);
    const lower = wide.map(([at, value]) => `${x(at)},${y(value)}`);
    const upper = wide.map(([at, , value]) => `${x(at)},${y(value)}`).reverse();
    add(svg, "path", { d: `M${[...lower, ...upper].join("L")}z`, fill: colour, class: kind });
  } else {
    // A value with no neighbour is a line of no length, which its round ends make a dot.
    const d = points.map((point, index) => {
      if (!isKnown(point)) return "";
      const place = `${x(point[0])},${y(point[1])}`;
      return index && isKnown(points[index - 1]) ? `L${place}` : `M${place}h0`;
    });
    const width = known.length === 1 ? 6 : kind === "data" ? 1.3 : 1.8;
    const style = { fill: "none", stroke: colour, "stroke-width": width };
    add(svg, "path", { d: d.join(""), ...style, class: kind });
  }
}

function drawChart(parent, layout, encoded, width) {
  const layers = decoded(layout, encoded);
  if (!layers.length) return;
  const hasBars = layers[0].kind === "bars";
  let [low, high, labels] = encoded;
  if (hasBars) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  if (high - low <= 1e-12 * Math.abs(high)) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const places = layers.flatMap((layer) => layer.points.filter(isKnown).map(([at]) => at));
  const first = Math.min(...places) - 0.5;
  const last = Math.max(...places) + 0.5;
  const levels = roundValues(low, high);
  const digits = 3 + Math.max(0, Math.ceil(Math.log10(Math.abs(high) / (high - low))));
  const texts = levels.map((value) => formatted(value, Math.min(digits, 15)));
  const left = 10 + 7 * Math.max(...texts.map((text) => text.length), 1);
  const height = Math.min(0.45 * width, 250);
  const x = (at) => (left + ((width - left) * (at - first)) / (last - first)).toFixed(1);
  const depth = (value) => (high / 2 - value / 2) / (high / 2 - low / 2);
  const y = (value) => (6 + (height - 30) * depth(value)).toFixed(1);

  const figure = add(parent, "figure");
  const caption = add(figure, "figcaption");
  add(caption, "b", {}, layout.title);
  const viewBox = `0 0 ${width} ${height}`;
  const svg = add(figure, "svg", { viewBox, role: "img", "aria-label": layout.title });
  levels.forEach((value, index) => {
    add(svg, "path", { d: `M${left},${y(value)}H${width}`, class: "grid" });
    add(svg, "text", { x: left - 6, y: y(value), dy: 4, "text-anchor": "end" }, texts[index]);
  });
  let free = -Infinity;
  layout.ticks.forEach((at, index) => {
    const half = 3.6 * labels[index].length;
    const middle = Math.min(x(at), width - half);
    if (at < first || at > last || middle - half < free) return;
    free = middle + half + 4;
    add(svg, "path", { d: `M${x(at)},${height - 24}v6`, class: "grid" });
    add(svg, "text", { x: middle, y: height - 5, "text-anchor": "middle" }, labels[index]);
  });
  for (const layer of layers) {
    drawLayer(svg, layer, x, y);
    const key = add(caption, "span");
    const isInnerBand = layer.kind === "band" && layer !== layers[0];
    add(key, "i").style.background = isInnerBand ? COLOURS.overlap : layer.colour;
    key.append(layer.label);
    caption.append(" ");
  }
}

const rows = records.map(([id, variable, model, concern, notes, numbers, charts]) => {
  const words = [id, variable, model, concern, notes].join("\n").toLowerCase();
  return { id, variable, model, concern, notes, numbers, charts, words };
});
const columns = [
  { name: "id", of: (row) => row.id, isText: true },
  { name: "variable", of: (row) => row.variable, isText: true },
  ...shared.columns.map((name, index) => ({ name, of: (row) => row.numbers[index] })),
  { name: "needs a look", of: (row) => row.concern, isText: true },
].filter((column) => rows.some((row) => column.of(row) !== "" && column.of(row) !== null));
const search = document.getElementById("search");
const more = document.getElementById("more");
const table = document.getElementById("series");
let limit = PAGE;

function choose(row, line) {
  table.querySelector("[aria-current]")?.removeAttribute("aria-current");
  line.setAttribute("aria-current", "true");
  const chosen = document.getElementById("chosen");
  chosen.replaceChildren();
  add(chosen, "h3", {}, [row.id, row.variable].filter(Boolean).join(": "));
  if (row.concern) add(chosen, "p", { class: "concern" }, `Needs a look: ${row.concern}.`);
  const width = Math.max(chosen.clientWidth, 280);
  shared.layouts.forEach((layout, index) => drawChart(chosen, layout, row.charts[index], width));
  for (const text of [row.model, row.notes].filter(Boolean)) add(chosen, "p", {}, text);
}

// An id that is just what was typed comes first.
function fillTable(choosesFirst = true) {
  const wanted = search.value.trim().toLowerCase();
  const isExact = (row) => row.id.toLowerCase() === wanted;
  const found = rows.filter((row) => row.words.includes(wanted));
  found.sort((one, other) => isExact(other) - isExact(one));
  const counts = [found.length, rows.length].map((count) => count.toLocaleString("en"));
  document.getElementById("matches").textContent = counts.join(" of ");
  more.hidden = found.length <= limit;
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const row of found.slice(0, limit)) {
    const line = add(body, "tr", { tabindex: 0 });
    for (const { of, isText } of columns) {
      if (isText) add(line, "td", { class: "text", title: of(row) }, of(row));
      else add(line, "td", {}, formatted(of(row)));
    }
    line.addEventListener("click", () => choose(row, line));
    line.addEventListener("focus", () => choose(row, line));
  }
  if (!choosesFirst) return;
  if (found.length) choose(found[0], body.rows[0]);
  else document.getElementById("chosen").replaceChildren();
}

// Empty cells come last in either direction.
function sortBy({ of, isText }, cell) {
  const before = cell.getAttribute("aria-sort");
  const rises = before ? before === "descending" : Boolean(isText);
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  cell.setAttribute("aria-sort", rises ? "ascending" : "descending");
  const compare = isText ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  const isEmpty = (row) => of(row) === null || of(row) === "";
  rows.sort((a, b) => isEmpty(a) - isEmpty(b) || (rises ? 1 : -1) * compare(of(a), of(b)));
  fillTable();
}

const heading = add(table.tHead, "tr");
for (const column of columns) {
  const cell = add(heading, "th", column.isText ? { class: "text" } : {});
  const button = add(cell, "button", { type: "button" }, column.name);
  button.addEventListener("click", () => sortBy(column, cell));
}
search.addEventListener("input", () => {
  limit = PAGE;
  fillTable();
});
more.addEventListener("click", () => {
  limit += 5 * PAGE;
  fillTable(false);
});
const totals = document.getElementById("totals");
const across = shared.totals.length > 1 && totals.clientWidth >= 576 ? 2 : 1;
for (const [layout, encoded] of shared.totals) {
  drawChart(totals, layout, encoded, Math.max(totals.clientWidth / across, 280));
}
fillTable();
