// What the page was given, and what its reader has chosen.
// Users' text enters the page only through textContent and fillText, so it is never read as markup.

export const { colorings, groups, splits, panels, cells, genes } = JSON.parse(document.getElementById("data").textContent);

const VIRIDIS = [
  ...["#440154", "#481a6c", "#472f7d", "#414487", "#39568c", "#31688e", "#2a788e", "#23888e"],
  ...["#1f988b", "#22a884", "#35b779", "#54c568", "#7ad151", "#a5db36", "#d2e21b", "#fde725"],
];

// A colouring has a `title`, each cell's code in `codes`, and each code's colour in `colors`. It also has either
// `groups`, or the values at the `ends` of its scale.
export function coloringOf(key) {
  const colors = groups[key]?.map((group) => group.color) ?? VIRIDIS;
  return { ...colorings[key], key, codes: cells[key], groups: groups[key], colors };
}

// The types, or else the clusters.
export const mainKind = Object.keys(colorings)[0];

// `chosen` is a `kind` of group and a `place` among those, or null. `origin` is the element that was last clicked.
export const state = { coloring: coloringOf(mainKind), chosen: null, origin: null };

export const count = (number) => number.toLocaleString("en");

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function groupButton(kind, { name, color }) {
  const button = element("button", name, "choose");
  const dot = element("i");
  dot.style.background = color;
  button.prepend(dot);
  Object.assign(button.dataset, { kind, name });
  return button;
}
