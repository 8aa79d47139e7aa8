"use strict";

function sortBy(header, body) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const cell = (row) => row.cells[header.cellIndex];
  const number = (row) => Number(cell(row).dataset.value) || 0;
  const compare = header.classList.contains("number")
    ? (a, b) => number(a) - number(b)
    : (a, b) => cell(a).textContent.localeCompare(cell(b).textContent, undefined, { numeric: true });
  body.append(...[...body.rows].sort((a, b) => sign * compare(a, b)));
}

const filters = document.querySelector(".filters");

// A table follows the page's filters as far as its rows say what they belong to.
function filter(grid) {
  const { text = "", ...facets } = filters ? Object.fromEntries(new FormData(filters)) : {};
  const words = [text, grid.querySelector("input")?.value ?? ""].map((own) => own.trim().toLowerCase());
  const rows = [...grid.querySelector("tbody").rows];
  for (const row of rows) {
    const said = [...[...row.cells].map((cell) => cell.textContent), row.dataset.group, row.dataset.supplier].join("\n").toLowerCase();
    const differs = Object.entries(facets).some(([name, value]) => value && (row.dataset[name] ?? value) !== value);
    row.hidden = differs || !words.every((word) => said.includes(word));
  }
  grid.querySelector(".empty").hidden = rows.some((row) => !row.hidden);
}

for (const grid of document.querySelectorAll(".grid")) {
  for (const header of grid.querySelectorAll("th")) header.addEventListener("click", () => sortBy(header, grid.querySelector("tbody")));
  for (const source of [grid, filters]) source?.addEventListener("input", () => filter(grid));
}
filters?.addEventListener("submit", (event) => event.preventDefault());

const QUIET = { displayModeBar: false, responsive: true };

function unpacked(id) {
  const packed = Uint8Array.from(atob(document.getElementById(id).textContent), (byte) => byte.charCodeAt(0));
  return new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

// A chart keeps the width of the screen on paper, so it is given a view box by which to shrink.
addEventListener("beforeprint", () => {
  for (const svg of document.querySelectorAll("svg.main-svg")) svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
});
addEventListener("afterprint", () => document.querySelectorAll("svg.main-svg").forEach((svg) => svg.removeAttribute("viewBox")));

async function start() {
  const script = document.createElement("script");
  script.textContent = await unpacked("plotly");
  document.head.append(script);
  await offerItems(JSON.parse(await unpacked("items")));
  for (const chart of document.querySelectorAll(".chart")) {
    const figure = JSON.parse(chart.firstElementChild.textContent);
    await Plotly.newPlot(chart, figure.data, figure.layout, QUIET);
  }
  document.body.dataset.drawn = "true";
}
