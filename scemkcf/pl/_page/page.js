"use strict";
// Users' text enters the page only through textContent and fillText, so it is never read as markup.

const { groups, splits, cells } = JSON.parse(document.getElementById("data").textContent);
const canvas = document.getElementById("embedding");
const SINGULAR = { clusters: "Cluster", subclusters: "Subcluster", types: "Type", batches: "Batch" };
const FAINT = "#e4e7ea";
const VIRIDIS = ["#440154", "#482878", "#3e4a89", "#31688e", "#26828e", "#1f9e89", "#35b779", "#6ece58", "#b5de2b", "#fde725"];
const CONFIDENCE = VIRIDIS.map((color, step) => ({ name: `${step / 10} to ${(step + 1) / 10}`, color }));
const [spanX, spanY] = [cells.x, cells.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1));
const codes = { ...cells, confidence: cells.confidence.map((percent) => Math.min(Math.floor(percent / 10), 9)) };

// `chosen` is a kind of group and a position among those groups, or null.
const state = { colour: groups.types ? "types" : "clusters", chosen: null };

const shownGroups = () => groups[state.colour] ?? CONFIDENCE;
const percent = (share) => `${Math.round(100 * share)}%`;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The embedding

function placing(width, height) {
  const scale = Math.min((width - 28) / spanX, (height - 28) / spanY);
  return (i) => [width / 2 + (cells.x[i] - spanX / 2) * scale, height / 2 - (cells.y[i] - spanY / 2) * scale];
}

function median(values) {
  return values.sort((a, b) => a - b)[values.length >> 1];
}

function drawCells(context, width, height) {
  const place = placing(width, height);
  const shown = shownGroups();
  const own = codes[state.colour];
  const size = Math.min(Math.max((0.42 * Math.min(width, height)) / Math.sqrt(own.length), 1.6), 7);
  const isLit = (i) => !state.chosen || codes[state.chosen.kind][i] === state.chosen.place;
  const members = shown.map(() => []);
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  for (const lit of [false, true]) {
    const side = lit && state.chosen ? Math.max(size, 3) : size;
    context.fillStyle = "rgba(255, 255, 255, 0.84)";
    if (lit) context.fillRect(0, 0, width, height); // a veil over the cells that are not chosen
    own.forEach((code, i) => {
      if (isLit(i) !== lit) return;
      const [x, y] = place(i);
      context.fillStyle = code >= 0 ? shown[code].color : FAINT;
      if (side < 3) {
        context.fillRect(x - side / 2, y - side / 2, side, side);
      } else {
        context.beginPath();
        context.arc(x, y, side / 2, 0, 2 * Math.PI);
        context.fill();
      }
      if (lit && code >= 0) members[code].push([x, y]);
    });
  }
  if (state.colour !== "confidence" && state.colour !== "batches" && !state.chosen) drawNames(context, width, members);
}

// Larger groups are named first, and a name that would cover another is left to the legend.
function drawNames(context, width, members) {
  const taken = [];
  Object.assign(context, { font: "bold 12px sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3 });
  Object.assign(context, { strokeStyle: "white", fillStyle: "#1f2933" });
  for (const [code, own] of [...members.entries()].sort((a, b) => b[1].length - a[1].length)) {
    const { name } = shownGroups()[code];
    const half = context.measureText(name).width / 2 + 2;
    if (!own.length || 2 * half > width) continue;
    // A group in several patches may have no cell at its middle, so the name goes on the nearest one.
    const middle = [0, 1].map((axis) => median(own.map((point) => point[axis])));
    const away = (point) => Math.hypot(point[0] - middle[0], point[1] - middle[1]);
    const [near, y] = own.reduce((best, point) => (away(point) < away(best) ? point : best));
    const x = Math.min(Math.max(near, half), width - half);
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 13)) continue;
    taken.push({ x, y, half });
    context.strokeText(name, x, y + 4);
    context.fillText(name, x, y + 4);
  }
}

function sized(target, width, height, scale) {
  Object.assign(target, { width: width * scale, height: height * scale });
  const context = target.getContext("2d");
  context.scale(scale, scale);
  return context;
}

function drawEmbedding() {
  const { clientWidth: width, clientHeight: height } = canvas;
  drawCells(sized(canvas, width, height, devicePixelRatio), width, height);
}

function drawLegend() {
  const entries = shownGroups().map(({ name, color }) => {
    const entry = element(groups[state.colour] ? "button" : "span", name, "choose");
    const dot = element("i");
    dot.style.background = color;
    entry.prepend(dot);
    if (groups[state.colour]) Object.assign(entry.dataset, { kind: state.colour, name });
    return entry;
  });
  document.getElementById("legend").replaceChildren(...entries);
}

function cellAt(event) {
  const place = placing(canvas.clientWidth, canvas.clientHeight);
  let [nearest, least] = [-1, 14];
  cells.x.forEach((_, i) => {
    const [x, y] = place(i);
    const distance = Math.hypot(x - event.offsetX, y - event.offsetY);
    if (distance < least) [nearest, least] = [i, distance];
  });
  return nearest;
}

// The chosen group

function describeSplit([number, side]) {
  const { sides, boundary, signal, follows } = splits[number];
  const box = element("div", "", "split");
  const facts = [boundary, signal === null ? null : `signal ${signal}`].filter(Boolean).join(", ");
  box.append(element("p", `${sides[side].names} against ${sides[1 - side].names}${facts && ` (${facts})`}`));
  for (const [word, { genes }] of [["Higher", sides[side]], ["Lower", sides[1 - side]]]) {
    if (genes.length) box.appendChild(element("p", `${word}: `)).append(element("span", genes.join(", "), "genes"));
  }
  if (signal !== null && signal < 1) box.append(element("p", "Noise could have made this split.", "flag"));
  if (follows.length) box.append(element("p", `Follows: ${follows.join(", ")}`, "flag"));
  return box;
}

function describeChosen() {
  if (!state.chosen) {
    const hint = "Click a cell, or a name anywhere on this page, to see that group's markers and how it differs from its neighbours.";
    return [element("p", hint, "note")];
  }
  const { kind, place } = state.chosen;
  const group = groups[kind][place];
  const confidence = group.confidence == null ? "" : `, confidence ${group.confidence.toFixed(2)}`;
  const parts = [element("h3", `${SINGULAR[kind]} ${group.name}`), element("p", `${group.n_cells.toLocaleString("en")} cells${confidence}`)];
  if (group.type && kind !== "types") parts.push(element("p", `${percent(group.type_share)} are named ${group.type}.`));
  const lists = [
    ["Flags", group.flags, "flag"],
    ["Doublets of", group.doublets_of, "flag"],
    ["Doubts about the name", group.doubts, "flag"],
    ["Markers", group.markers, "genes"],
    ["For the name", kind === "types" && group.markers_for, "genes"],
    ["Against the name", kind === "types" && group.markers_against, "genes"],
  ];
  for (const [heading, list, style] of lists) {
    if (list?.length) parts.push(element("h4", heading), element("p", list.join(", "), style));
  }
  if (group.splits?.length) parts.push(element("h4", "Splits, nearest first"), ...group.splits.map(describeSplit));
  const clear = element("button", "Show all", "save");
  clear.addEventListener("click", () => show({ chosen: null }));
  return [clear, ...parts];
}

function show(changes) {
  const isRecoloured = "colour" in changes && changes.colour !== state.colour;
  Object.assign(state, changes);
  drawEmbedding();
  if (isRecoloured) drawLegend();
  document.getElementById("chosen").replaceChildren(...describeChosen());
  const { kind, place } = state.chosen ?? {};
  for (const button of document.querySelectorAll("button[data-kind], button[data-colour]")) {
    const { colour, kind: own, name } = button.dataset;
    button.setAttribute("aria-pressed", colour ? colour === state.colour : own === kind && name === groups[kind][place].name);
  }
}

function choose(kind, place, colour) {
  const isSame = state.chosen?.kind === kind && state.chosen.place === place;
  show({ chosen: place < 0 || isSame ? null : { kind, place }, colour });
}

// Tables

const collator = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const text = cell.dataset.value ?? cell.textContent;
    return { row, key: text && "value" in cell.dataset ? Number(text) : text };
  });
  // Empty cells go last either way.
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  keyed.sort(({ key: a }, { key: b }) => (a === "" || b === "" ? (a === "") - (b === "") : sign * compare(a, b)));
  body.append(...keyed.map(({ row }) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

// A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
function asField(cell) {
  return cell.dataset.value ?? `"${cell.textContent.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// Saving

function download(name, blob) {
  const link = Object.assign(element("a"), { download: name, href: URL.createObjectURL(blob) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function saveEmbedding() {
  const [width, height, perColumn] = [760, 600, 32];
  const shown = shownGroups();
  const picture = element("canvas");
  const column = Math.min(36 + 7.5 * Math.max(...shown.map(({ name }) => name.length)), 320);
  const whole = width + column * Math.ceil(shown.length / perColumn);
  const context = sized(picture, whole, height, whole > 4000 ? 1 : 3);
  context.fillStyle = "white";
  context.fillRect(0, 0, whole, height);
  drawCells(context, width, height);
  Object.assign(context, { font: "13px sans-serif", textAlign: "left" });
  shown.forEach(({ name, color }, i) => {
    const [x, y] = [width + column * Math.floor(i / perColumn), 14 + 18 * (i % perColumn)];
    context.fillStyle = color;
    context.fillRect(x, y, 10, 10);
    context.fillStyle = "#1f2933";
    context.fillText(name, x + 16, y + 10, column - 22);
  });
  picture.toBlob((blob) => download(`${state.colour}.png`, blob));
}

function save(target) {
  if (target === canvas) {
    saveEmbedding();
  } else if (target.rows) {
    const lines = [...target.rows].map((row) => `${[...row.cells].map(asField).join(",")}\r\n`);
    // The mark at the start makes Excel read UTF-8.
    download(`${target.id.replace(/-table$/, "")}.csv`, new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  } else {
    download(`${target.id}.svg`, new Blob([new XMLSerializer().serializeToString(target)], { type: "image/svg+xml" }));
  }
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-kind], [data-colour], [data-save], .sort, canvas");
  if (!target) return;
  const { kind, name, colour, save: saved } = target.dataset;
  if (target === canvas) {
    const own = groups[state.colour] ? state.colour : "clusters";
    choose(own, codes[own][cellAt(event)] ?? -1, state.colour);
  } else if (kind) {
    choose(kind, groups[kind].findIndex((group) => group.name === name), kind);
    if (!target.closest("#cells")) document.getElementById("cells").scrollIntoView();
  } else if (colour) {
    show({ colour });
  } else if (saved) {
    save(document.getElementById(saved));
  } else {
    sortBy(target.parentElement);
  }
});

// Text is wider in some fonts than in others, so each figure takes the width that it turns out to need.
for (const figure of document.querySelectorAll("svg")) {
  const { x, width } = figure.getBBox();
  figure.setAttribute("width", Math.ceil(x + width + 8));
}
new ResizeObserver(drawEmbedding).observe(canvas);
drawLegend();
show({});
