// Saves the picture, a table or a figure as a file.

import { element, state } from "./data.js";
import { asSvg } from "./figures.js";
import { arrange, canvas, drawCells, pictureTitle, sized } from "./picture.js";
import { asCsv } from "./tables.js";

const PICTURE_WIDTH = 760;
const HEADING_HEIGHT = 34;
const ENTRY_HEIGHT = 18;

function download(name, blob) {
  const link = Object.assign(element("a"), { download: name, href: URL.createObjectURL(blob) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// A scale is listed like groups, from its highest shade down, with a value at each end.
function legendEntries() {
  const { groups, colors, ends } = state.coloring;
  const names = { 0: ends?.[0], [colors.length - 1]: ends?.[1] };
  return groups ?? colors.map((color, shade) => ({ color, name: names[shade] ?? "" })).reverse();
}

function savePicture() {
  const layout = arrange(PICTURE_WIDTH);
  const entries = legendEntries();
  const perColumn = Math.floor(layout.height / ENTRY_HEIGHT);
  const columnWidth = Math.min(44 + 7.5 * Math.max(...entries.map(({ name }) => name.length)), 320);
  const width = PICTURE_WIDTH + columnWidth * Math.ceil(entries.length / perColumn);
  const picture = element("canvas");
  const context = sized(picture, width, layout.height + HEADING_HEIGHT, width > 4000 ? 1 : 3);
  context.fillStyle = "white";
  context.fillRect(0, 0, width, layout.height + HEADING_HEIGHT);
  Object.assign(context, { font: "bold 16px sans-serif", fillStyle: "#1f2933" });
  context.fillText(`${document.title}: ${pictureTitle()}`, 4, 22, width - 8);
  context.translate(0, HEADING_HEIGHT);
  drawCells(context, layout);
  Object.assign(context, { font: "13px sans-serif", textAlign: "left" });
  entries.forEach(({ name, color }, i) => {
    const [x, y] = [PICTURE_WIDTH + 10 + columnWidth * Math.floor(i / perColumn), ENTRY_HEIGHT * (i % perColumn)];
    context.fillStyle = color;
    context.fillRect(x, y, 12, state.coloring.groups ? 12 : ENTRY_HEIGHT);
    context.fillStyle = "#1f2933";
    context.fillText(name, x + 18, y + 11, columnWidth - 30);
  });
  picture.toBlob((blob) => download(`${state.coloring.title}.png`, blob));
}

export function save(target) {
  const name = target.closest(".changes")?.dataset.title ?? target.id.replace(/-table$/, "");
  if (target === canvas) savePicture();
  else if (target.rows) download(`${name}.csv`, new Blob([asCsv(target)], { type: "text/csv" }));
  else download(`${name}.svg`, new Blob([asSvg(target)], { type: "image/svg+xml" }));
}
