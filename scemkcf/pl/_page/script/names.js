// Writes the groups' names on the picture, where they hide little.

const MAX_NAMES = 60;
const HALF_HEIGHT = 7;
// A name may cover this share of any one group's cells.
const MAX_COVERED = 0.2;

function median(values) {
  return values.sort((a, b) => a - b)[values.length >> 1];
}

// A group in several patches may have no cell at its middle, so this gives the nearest one.
function middleOf(points) {
  const [x, y] = [0, 1].map((axis) => median(points.map((point) => point[axis])));
  const distance = (point) => (point[0] - x) ** 2 + (point[1] - y) ** 2;
  return points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
}

function hides(box, points) {
  let nCovered = 0;
  for (const [x, y] of points) {
    if (Math.abs(y - box.y) < HALF_HEIGHT && Math.abs(x - box.x) < box.half) nCovered += 1;
  }
  return nCovered > MAX_COVERED * points.length;
}

// `members` has each group's points. Larger groups come first, and a name without room is left to the legend.
export function drawNames(context, width, height, names, members) {
  Object.assign(context, { font: "bold 12px sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3 });
  Object.assign(context, { strokeStyle: "white", fillStyle: "#1f2933" });
  const largestFirst = [...members.entries()].sort((a, b) => b[1].length - a[1].length);
  const smallestFirst = largestFirst.map(([, points]) => points).reverse();
  const taken = [];
  const overlaps = (a, b) => Math.abs(a.x - b.x) < a.half + b.half && Math.abs(a.y - b.y) < 2 * HALF_HEIGHT;
  const isInside = (box) => box.y > HALF_HEIGHT && box.y < height - HALF_HEIGHT;
  const isFree = (box) => !taken.some((other) => overlaps(box, other)) && !smallestFirst.some((own) => hides(box, own));
  for (const [code, points] of largestFirst.slice(0, MAX_NAMES)) {
    const half = context.measureText(names[code]).width / 2 + 2;
    if (!points.length || 2 * half > width) continue;
    const [middleX, middleY] = middleOf(points);
    const x = Math.min(Math.max(middleX, half), width - half);
    const box = [0, -12, 12, -17, 17].map((shift) => ({ x, y: middleY + shift, half })).filter(isInside).find(isFree);
    if (!box) continue;
    taken.push(box);
    context.strokeText(names[code], box.x, box.y + 4);
    context.fillText(names[code], box.x, box.y + 4);
  }
}
