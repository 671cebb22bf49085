// Sorts the tables, and turns them into CSV.

const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  const text = cell.dataset.value ?? cell.textContent.replace(/^[<>](?=\d+%$)/, "");
  return text && "value" in cell.dataset ? Number(text) : text;
}

export function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const keyed = [...body.rows].map((row) => ({ row, key: sortKey(row.cells[heading.cellIndex]) }));
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  // Empty cells go last either way.
  keyed.sort(({ key: a }, { key: b }) => (a === "" || b === "" ? (a === "") - (b === "") : sign * compare(a, b)));
  body.append(...keyed.map(({ row }) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

export function showAllRows(button) {
  const table = document.getElementById(button.dataset.table);
  table.classList.remove("short");
  button.parentElement.remove();
}

// A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
function asField(cell) {
  return cell.dataset.value ?? `"${cell.textContent.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// The mark at the start makes Excel read UTF-8.
export function asCsv(table) {
  const lines = [...table.rows].map((row) => `${[...row.cells].map(asField).join(",")}\r\n`);
  return `\ufeff${lines.join("")}`;
}
