// The table of trials. Only one page of rows is ever in the document, and only as text.
"use strict";

const part = document.getElementById("trials");
const columns = JSON.parse(document.getElementById("columns").textContent);
const headings = [...part.querySelectorAll("th")];
const body = part.querySelector("tbody");
const filter = part.querySelector("input");
const [previous, next] = part.querySelectorAll(".controls button");
const pageSize = Number(body.dataset.page);

const order = columns[0].map((_, row) => row);
let rows = order;
let first = 0;

// Numbers, then text, then empty cells, whichever way the column is sorted.
const kind = (cell) => (cell === null ? 2 : typeof cell === "number" ? 0 : 1);

const tiny = (cell) => typeof cell === "number" && cell !== 0 && Math.abs(cell) < 1e-3;
const spelt = (cell) => (tiny(cell) ? cell.toExponential() : (cell ?? ""));

function sortBy(index) {
  const sign = headings[index].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((heading) => heading.removeAttribute("aria-sort"));
  headings[index].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const cells = columns[index];
  order.sort((a, b) => {
    const [one, other] = [cells[a], cells[b]];
    return kind(one) - kind(other) || sign * ((one > other) - (one < other)) || a - b;
  });
  select();
}

function select() {
  const wanted = filter.value.toLowerCase();
  const holds = (cell) => typeof cell === "string" && cell.toLowerCase().includes(wanted);
  rows = wanted ? order.filter((row) => columns.some((cells) => holds(cells[row]))) : order;
  show(0);
}

function show(start) {
  first = start;
  body.replaceChildren();
  for (const row of rows.slice(first, first + pageSize)) {
    const line = body.insertRow();
    for (const cells of columns) {
      const cell = line.insertCell();
      cell.textContent = cell.title = spelt(cells[row]);
    }
  }
  const last = Math.min(first + pageSize, rows.length);
  const [from, to, all] = [first + 1, last, rows.length].map((n) => n.toLocaleString("en"));
  part.querySelector("output").textContent = rows.length ? `${from} to ${to} of ${all}` : "None";
  previous.disabled = first === 0;
  next.disabled = last === rows.length;
}

headings.forEach((heading, index) => heading.addEventListener("click", () => sortBy(index)));
filter.addEventListener("input", select);
previous.addEventListener("click", () => show(first - pageSize));
next.addEventListener("click", () => show(first + pageSize));
part.querySelector(".controls").hidden = false;
show(0);
