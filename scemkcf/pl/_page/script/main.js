// Answers the reader's clicks and keys.

import { cells, coloringOf, colorings, element, groups, mainKind, state } from "./data.js";
import { fitFigures, openAllForPrinting } from "./figures.js";
import { geneColoring, geneNames, searchGenes } from "./genes.js";
import { drawPanel } from "./panel.js";
import { canvas, cellAt, drawLegend, drawPicture, pointAt } from "./picture.js";
import { save } from "./saving.js";
import { showAllRows, sortBy } from "./tables.js";

const CONTROLS = ".gene, [data-kind], [data-colour], [data-save], [data-action], .sort, .more, canvas";

function show(changes) {
  Object.assign(state, changes);
  drawPicture();
  if ("coloring" in changes) drawLegend();
  drawPanel();
  for (const button of document.querySelectorAll("[data-kind], [data-colour]")) {
    const { colour, kind, name } = button.dataset;
    const isPressed = colour ? colour === state.coloring.key : kind === state.chosen?.kind && name === state.chosen.name;
    if (button.getAttribute("aria-pressed") !== String(isPressed)) button.setAttribute("aria-pressed", isPressed);
  }
}

// Brings the reader, and the keyboard's focus, to the picture and its panel.
function goToPanel() {
  const { top, bottom } = canvas.getBoundingClientRect();
  if (top < 0 || bottom > innerHeight) document.getElementById("cells").scrollIntoView();
  document.getElementById("chosen").focus({ preventScroll: true });
}

// A choice within the picture's own section leaves the way back as it was.
const originOf = (target) => (target.closest("#cells") ? state.origin : target);

function chooseGroup(kind, place, target) {
  const isSame = state.chosen?.kind === kind && state.chosen.place === place;
  const isCleared = place < 0 || (isSame && target.closest("#cells"));
  const chosen = isCleared ? null : { kind, place, name: groups[kind][place].name };
  const keepsColors = target === canvas || kind === state.coloring.key;
  show({ chosen, origin: originOf(target), ...(keepsColors ? {} : { coloring: coloringOf(kind) }) });
  goToPanel();
}

async function chooseGene(name, origin) {
  show({ coloring: await geneColoring(name), chosen: null, origin });
  goToPanel();
}

function search(event) {
  event.preventDefault();
  const text = event.target.querySelector("input").value.trim();
  const [name] = searchGenes(text);
  if (name) {
    chooseGene(name, null);
  } else if (text) {
    // The last gene's picture must not pass for this one's.
    show({ coloring: coloringOf(mainKind), chosen: null, origin: null });
    drawPanel(text);
    document.getElementById("chosen").scrollIntoView({ block: "nearest" });
  }
}

function goBack() {
  const { origin } = state;
  origin.scrollIntoView({ block: "center" });
  origin.focus({ preventScroll: true });
}

// On a gene's or a measurement's picture, a cell stands for its type or cluster.
const pointedKind = () => (state.coloring.groups ? state.coloring.key : mainKind);

function click(event) {
  const target = event.target.closest(CONTROLS);
  if (!target) return;
  const { kind, name, colour, save: saved, action } = target.dataset;
  if (target === canvas) chooseGroup(pointedKind(), cells[pointedKind()][cellAt(event)] ?? -1, target);
  else if (target.matches(".gene")) chooseGene(target.textContent, originOf(target));
  else if (kind) chooseGroup(kind, groups[kind].findIndex((group) => group.name === name), target);
  else if (colour) show({ coloring: coloringOf(colour) });
  else if (saved) save(document.getElementById(saved));
  else if (action === "all") chooseGroup(mainKind, -1, canvas);
  else if (action === "back") goBack();
  else if (target.matches(".more")) showAllRows(target);
  else sortBy(target.parentElement);
}

// The buttons within a drawing are no real ones, so keys do not press them by themselves.
function press(event) {
  if (["Enter", " "].includes(event.key) && event.target.matches("svg [role=button]")) {
    event.preventDefault();
    click(event);
  }
}

function point(event) {
  const kind = pointedKind();
  const group = groups[kind][cells[kind][cellAt(event)]];
  pointAt(event, group ? `${colorings[kind].noun} ${group.name}` : "");
}

document.addEventListener("click", click);
document.addEventListener("keydown", press);
document.addEventListener("toggle", (event) => fitFigures(event.target), true);
document.getElementById("search")?.addEventListener("submit", search);
document.getElementById("gene-names")?.append(...geneNames().map((name) => element("option", name)));
canvas.addEventListener("mousemove", point);
canvas.addEventListener("mouseleave", (event) => pointAt(event, ""));
addEventListener("beforeprint", openAllForPrinting);
addEventListener("resize", drawPicture);
fitFigures(document);
show({ coloring: state.coloring });
