// The panel beside the picture, which tells of the chosen group or gene.

import { cells, colorings, count, element, groupButton, groups, mainKind, splits, state } from "./data.js";
import { isOnPage, similarGenes } from "./genes.js";

const HINT = "Search for a gene or click one anywhere on this page, to see where it is. Click a cell or a name, to see that group's markers.";
const N_HIGHEST = 3;

function paragraph(...parts) {
  const line = element("p");
  line.append(...parts);
  return line;
}

function geneList(names, shares = {}) {
  return names.flatMap((name, i) => [
    i ? ", " : "",
    isOnPage(name) ? element("button", name, "gene") : element("span", name, "genes"),
    Object.hasOwn(shares, name) ? `\u00a0${shares[name]}` : "",
  ]);
}

function headed(heading, lines) {
  return lines.length ? [element("h4", heading), ...lines] : [];
}

function words(heading, list = []) {
  return headed(heading, list.length ? [element("p", list.join(", "), "flag")] : []);
}

function someGenes(heading, names = [], shares = {}) {
  return headed(heading, names.length ? [paragraph(...geneList(names, shares))] : []);
}

function describeSplit([number, side]) {
  const { sides, boundary, signal, follows, may_be_noise: mayBeNoise } = splits[number];
  const [own, other] = [sides[side], sides[1 - side]];
  const facts = [boundary, signal && `signal ${signal}`].filter(Boolean).join(", ");
  const box = element("div", "", "split");
  box.append(paragraph(element("bdi", own.title), " against ", element("bdi", other.title), facts && ` (${facts})`));
  if (own.genes.length) box.append(paragraph("Higher: ", ...geneList(own.genes)));
  if (other.genes.length) box.append(paragraph("Lower: ", ...geneList(other.genes)));
  if (mayBeNoise) box.append(element("p", "Noise could have made this split.", "flag"));
  if (follows.length) box.append(element("p", `Follows: ${follows.join(", ")}`, "flag"));
  return box;
}

function describeType([place, share]) {
  const type = groups.types[place];
  const line = paragraph(`${share} `, groupButton("types", type));
  if (type.confidence) line.append(element("span", `, name confidence ${type.confidence}`, "note"));
  if (type.source === "hand") line.append(element("span", ", named by hand", "note"));
  if (type.doubts.length) line.append(element("span", `, in doubt: ${type.doubts.join(", ")}`, "flag"));
  return line;
}

function describeParts(heading, kind, parts = []) {
  const listed = parts.flatMap(([place, share], i) => [i ? ", " : "", groupButton(kind, groups[kind][place]), `\u00a0(${share})`]);
  return headed(heading, parts.length ? [paragraph(...listed)] : []);
}

function describeGroup({ kind, place }) {
  const group = groups[kind][place];
  const facts = [`${count(group.n_cells)} ${group.n_cells === 1 ? "cell" : "cells"}`];
  if (group.confidence) facts.push(`${kind === "types" ? "name" : "cluster"} confidence ${group.confidence}`);
  if (group.source) facts.push(`named by ${group.source}`);
  if (group.ontology_id) facts.push(`Cell Ontology ${group.ontology_id}`);
  return [
    element("h3", `${colorings[kind].noun} ${group.name}`),
    element("p", facts.join(", ")),
    ...words(kind === "types" ? "Doubts about the name" : "Doubts about its types", group.doubts),
    ...words("Flags", group.flags),
    ...words("Doublets of", group.doublets_of),
    ...headed("Its cells are named", (group.types ?? []).map(describeType)),
    ...someGenes("For the name", group.markers_for, group.shares),
    ...someGenes("Against the name", group.markers_against, group.shares),
    ...someGenes("Markers", group.markers),
    ...describeParts("In the clusters", "clusters", group.clusters),
    ...describeParts("Subclusters", "subclusters", group.subclusters?.length > 1 ? group.subclusters : []),
    ...headed("Splits, nearest first", (group.splits ?? []).map(describeSplit)),
  ];
}

// Gives the groups in whose drawn cells a gene is highest, if they reach half of the highest.
function highestGroups(codes) {
  const sums = groups[mainKind].map((group) => ({ group, total: 0, nCells: 0 }));
  codes.forEach((code, i) => {
    const own = sums[cells[mainKind][i]];
    if (own && code >= 0) Object.assign(own, { total: own.total + code, nCells: own.nCells + 1 });
  });
  const mean = ({ total, nCells }) => total / (nCells || 1);
  sums.sort((a, b) => mean(b) - mean(a));
  return sums.filter((own) => own.total && mean(own) >= mean(sums[0]) / 2).map((own) => own.group);
}

function changesOf(names) {
  const buttons = [...document.querySelectorAll(".changes th .gene")].filter((one) => names.includes(one.textContent));
  return buttons.map((button) => {
    const [, , fold, adjusted] = [...button.closest("tr").cells].map((cell) => cell.textContent);
    const facts = element("span", ` (log2 fold change ${fold}, adjusted p-value ${adjusted})`, "note");
    return paragraph(`${fold.startsWith("-") ? "Lower" : "Higher"} in `, element("bdi", button.closest(".changes").dataset.title), facts);
  });
}

function describeGene({ name, title, codes, others }) {
  const highest = highestGroups(codes);
  const lines = highest.slice(0, N_HIGHEST).map((group) => paragraph(groupButton(mainKind, group)));
  if (highest.length > N_HIGHEST) lines.push(element("p", `It is over half as high in ${highest.length - N_HIGHEST} more.`, "note"));
  return [
    element("h3", title),
    ...(highest.length ? headed("Highest in", lines) : [element("p", "None of the drawn cells has it.")]),
    ...someGenes("Also measured as", others),
    ...headed("Changes with the condition", changesOf([name, title])),
  ];
}

function describeAbsent(text) {
  return [
    element("h3", `${text} is not on this page`),
    element("p", "The page holds only the genes that it names, and those that were added to it. This one may well be in the data."),
    element("p", `To have it added, ask whoever made the page to write it again with genes=${JSON.stringify([text])}.`),
    ...someGenes("Similar names on this page", similarGenes(text)),
  ];
}

function action(text, name) {
  const button = element("button", text, "action");
  button.dataset.action = name;
  return button;
}

// `absent` is the text of a search that found nothing.
export function drawPanel(absent = null) {
  const parts = [];
  if (absent !== null) parts.push(...describeAbsent(absent));
  else if (state.chosen) parts.push(action("Show all", "all"), ...describeGroup(state.chosen));
  else if (state.coloring.isGene) parts.push(...describeGene(state.coloring));
  else parts.push(element("p", HINT, "note hint"));
  if (state.origin) parts.splice(state.chosen && absent === null ? 1 : 0, 0, action("Back", "back"));
  document.getElementById("chosen").replaceChildren(...parts);
}
