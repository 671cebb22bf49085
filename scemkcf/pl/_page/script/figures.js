// Fits the drawings to their text, and joins them for saving.

const SVG = "http://www.w3.org/2000/svg";
const SHEET_WIDTH = 1000;
const TITLE_HEIGHT = 32;

// Text is wider in some fonts than in others, so each drawing takes the box that it turns out to need.
export function fitFigures(within) {
  const drawings = [...within.querySelectorAll(".figure svg")].filter((svg) => !svg.closest("details:not([open])"));
  const boxes = drawings.map((svg) => svg.getBBox());
  drawings.forEach((svg, i) => {
    const [width, height] = [Math.ceil(boxes[i].width + 8), Math.ceil(boxes[i].height + 8)];
    svg.setAttribute("viewBox", `${boxes[i].x - 4} ${boxes[i].y - 4} ${width} ${height}`);
    svg.setAttribute("width", width);
    svg.setAttribute("height", height);
  });
}

function svgElement(tag, attributes) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// Lays a figure's drawings out in rows, under its title.
export function asSvg(figure) {
  const title = svgElement("text", { x: 4, y: 20, "font-family": "sans-serif", "font-size": 15, "font-weight": "bold" });
  title.textContent = figure.dataset.title;
  const drawings = [...figure.querySelectorAll("svg")].map((svg) => svg.cloneNode(true));
  let [x, y, right, bottom] = [0, TITLE_HEIGHT, 10 * title.textContent.length, TITLE_HEIGHT];
  for (const svg of drawings) {
    const [width, height] = ["width", "height"].map((side) => Number(svg.getAttribute(side)));
    if (x && (x + width > SHEET_WIDTH || figure.matches(".stack"))) [x, y] = [0, bottom + 10];
    svg.setAttribute("x", x);
    svg.setAttribute("y", y);
    x += width;
    [right, bottom] = [Math.max(right, x), Math.max(bottom, y + height)];
  }
  const sheet = svgElement("svg", { width: right, height: bottom });
  sheet.append(title, ...drawings);
  return new XMLSerializer().serializeToString(sheet);
}

// Paper has no way to open a closed section.
export function openAllForPrinting() {
  const closed = [...document.querySelectorAll("details:not([open])")];
  for (const details of closed) details.open = true;
  fitFigures(document);
  addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), { once: true });
}
