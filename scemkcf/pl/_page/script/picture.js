// The picture of the cells, and its legend.

import { cells, count, element, groupButton, panels, state } from "./data.js";
import { drawNames } from "./names.js";

export const canvas = document.getElementById("embedding");
const isSpatial = "spatial" in canvas.dataset;
const NO_VALUE = "#e4e7ea";
const MARGIN = 18;
const NAMED_KINDS = ["types", "classes", "clusters", "subclusters"];
const [spanX, spanY] = [cells.x, cells.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1));
let onScreen = null;

// Gives each panel a box within this width, and each cell its place. All panels have one scale.
export function arrange(width) {
  const nColumns = Math.min(Math.ceil(Math.sqrt(panels.length)), Math.max(Math.floor(width / 170), 1));
  const boxWidth = width / nColumns;
  const boxHeight = Math.round(panels.length > 1 ? boxWidth : Math.min(width, 500));
  const filling = [(boxWidth - 2 * MARGIN) / spanX, (boxHeight - 2 * MARGIN) / spanY];
  // A tissue keeps its shape. Any other picture is stretched toward its box, as scanpy does.
  const [scaleX, scaleY] = filling.map((scale) => Math.min(scale, (isSpatial ? 1 : 1.4) * Math.min(...filling)));
  const corners = panels.map((_, i) => [boxWidth * (i % nColumns), boxHeight * Math.floor(i / nColumns)]);
  const points = cells.panel.map((panel, i) => [
    corners[panel][0] + boxWidth / 2 + (cells.x[i] - spanX / 2) * scaleX,
    corners[panel][1] + boxHeight / 2 - (cells.y[i] - spanY / 2) * scaleY,
  ]);
  return { width, height: corners.at(-1)[1] + boxHeight, boxWidth, boxHeight, corners, points };
}

function drawFrames(context, { corners, boxWidth, boxHeight }) {
  Object.assign(context, { strokeStyle: "#dde2e7", lineWidth: 1, fillStyle: "#1f2933", font: "12px sans-serif" });
  corners.forEach(([x, y], panel) => {
    context.strokeRect(x + 0.5, y + 0.5, boxWidth - 1, boxHeight - 1);
    context.fillText(panels[panel], x + 6, y + 14, boxWidth - 12);
  });
}

function drawDots(context, points, rows, size) {
  const { codes, colors } = state.coloring;
  for (const i of rows) {
    const [x, y] = points[i];
    context.fillStyle = colors[codes[i]] ?? NO_VALUE;
    if (size < 3) {
      context.fillRect(x - size / 2, y - size / 2, size, size);
    } else {
      context.beginPath();
      context.arc(x, y, size / 2, 0, 2 * Math.PI);
      context.fill();
    }
  }
}

export function drawCells(context, layout) {
  const { width, height, points } = layout;
  const { coloring, chosen } = state;
  const { codes } = coloring;
  // The rare groups' cells come first in the data, and are drawn last. So are the cells that have most of a gene.
  const rows = [...codes.keys()].reverse();
  if (coloring.isGene) rows.sort((a, b) => codes[a] - codes[b]);
  const size = Math.min(Math.max(0.42 * Math.sqrt((layout.boxHeight ** 2 * panels.length) / rows.length), 1.6), 7);
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  drawDots(context, points, rows, size);
  if (chosen) {
    context.fillStyle = "rgba(255, 255, 255, 0.84)"; // a veil over the other cells
    context.fillRect(0, 0, width, height);
    drawDots(context, points, rows.filter((i) => cells[chosen.kind][i] === chosen.place), Math.max(size, 3));
  }
  drawFrames(context, layout);
  // In a tissue the groups lie among each other, so the middle of one says nothing.
  if (!chosen && NAMED_KINDS.includes(coloring.key) && !isSpatial) {
    const members = coloring.groups.map(() => []);
    codes.forEach((code, i) => members[code]?.push(points[i]));
    drawNames(context, width, height, coloring.groups.map((group) => group.name), members);
  }
}

export function sized(target, width, height, scale) {
  Object.assign(target, { width: width * scale, height: height * scale });
  const context = target.getContext("2d");
  context.scale(scale, scale);
  return context;
}

export function pictureTitle() {
  const { coloring, chosen } = state;
  const part = coloring.codes.length < cells.x.length ? `, in ${count(coloring.codes.length)} of the cells` : "";
  const subject = coloring.isGene ? `Expression of ${coloring.title}${part}` : coloring.title;
  return `${subject}${chosen ? `, showing ${chosen.name}` : ""} (${canvas.dataset.basis})`;
}

export function drawPicture() {
  if (onScreen?.width !== canvas.clientWidth) onScreen = arrange(canvas.clientWidth);
  canvas.style.height = `${onScreen.height}px`;
  // At least twice the screen's resolution, so that it prints sharply.
  drawCells(sized(canvas, onScreen.width, onScreen.height, Math.max(devicePixelRatio, 2)), onScreen);
  document.getElementById("picture-title").textContent = pictureTitle();
}

export function drawLegend() {
  const { key, groups, colors, ends } = state.coloring;
  const legend = document.getElementById("legend");
  if (groups) {
    legend.replaceChildren(...groups.map((group) => groupButton(key, group)));
    return;
  }
  const ramp = element("span", "", "ramp");
  ramp.style.background = `linear-gradient(to right, ${colors.join(", ")})`;
  legend.replaceChildren(element("span", ends[0]), ramp, element("span", ends[1]));
  if (state.coloring.codes.includes(-1)) legend.append(element("span", "Pale grey cells have no value.", "note"));
}

// Gives the cell that the pointer is on, or −1.
export function cellAt({ offsetX, offsetY }) {
  let [nearest, least] = [-1, 14 ** 2];
  onScreen.points.forEach(([x, y], i) => {
    const distance = (x - offsetX) ** 2 + (y - offsetY) ** 2;
    if (distance < least) [nearest, least] = [i, distance];
  });
  return nearest;
}

// Shows a text beside the pointer, on the side that has more room.
export function pointAt({ offsetX, offsetY }, text) {
  const label = Object.assign(document.getElementById("pointed"), { textContent: text, hidden: !text });
  const isLeft = offsetX < canvas.clientWidth / 2;
  label.style.top = `${canvas.offsetTop + offsetY + 14}px`;
  label.style.left = isLeft ? `${offsetX + 10}px` : "";
  label.style.right = isLeft ? "" : `${canvas.clientWidth - offsetX + 10}px`;
}
