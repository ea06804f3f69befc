"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const charts = [...document.querySelectorAll(".chart")];
const tables = [...document.querySelectorAll(".table")];
const FIRST_ROWS = 15;
// Functions that draw other parts of the page for the present search.
const views = [];
let query = "";

const format = (value) => {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return value;
  const size = Math.abs(value);
  return value.toLocaleString("en", { maximumFractionDigits: size >= 1e4 ? 0 : size >= 1 ? 2 : 4 });
};
const contains = (value) => typeof value === "string" && value.toLowerCase().includes(query);
const equals = (value) => typeof value === "string" && value.toLowerCase() === query;
// A whole id finds only itself, so that SO-1 is not buried under SO-10 to SO-1999.
let matches = contains;

function showTable(section, rows, most) {
  const found = query ? rows.filter((row) => row.some(matches)) : rows;
  const body = section.querySelector("tbody");
  body.replaceChildren();
  for (const row of found.slice(0, most)) {
    const line = body.insertRow();
    row.forEach((value, column) => {
      const cell = line.insertCell();
      cell.textContent = format(value);
      cell.className = typeof value === "number" ? "number" : cell.textContent.length > 30 ? "long" : "";
      if (typeof value === "number") section.querySelectorAll("th")[column].className = "number";
    });
    line.cells[0].onclick = () => search((document.getElementById("search").value = String(row[0])));
  }
  section.hidden = found.length === 0;
  section.querySelector(".count").textContent = found.length > most ? `${format(most)} of ${format(found.length)} rows.` : "";
  const button = section.querySelector("button");
  button.hidden = found.length <= most;
  button.onclick = () => showTable(section, rows, most * 10);
  return found;
}

function highlight(chart) {
  const selected = chart.data.map((trace) => (trace.customdata ?? []).flatMap((id, idx) => (matches(id) ? [idx] : [])));
  const isFound = query && selected.some((points) => points.length);
  return Plotly.restyle(chart, { selectedpoints: selected.map((points) => (isFound ? points : null)) });
}

function search(text) {
  query = text.trim().toLowerCase();
  matches = data.tables.some((rows) => rows.some((row) => row.some(equals))) ? equals : contains;
  const found = tables.flatMap((section, idx) => showTable(section, data.tables[idx], FIRST_ROWS));
  const status = found.length ? found[0].map(format).filter(Boolean).join(" · ") : "Nothing found.";
  document.getElementById("found").textContent = query ? status : "";
  return Promise.all([...charts.map(highlight), ...views.map((view) => view())]);
}

for (const element of document.querySelectorAll("[data-number]")) element.textContent = format(Number(element.dataset.number));
tables.forEach((section, idx) => showTable(section, data.tables[idx], FIRST_ROWS));
document.getElementById("search")?.addEventListener("input", (event) => search(event.target.value));
const setWidth = (width) => document.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.relayout(chart, { width }));
addEventListener("beforeprint", () => setWidth(1000));
addEventListener("afterprint", () => setWidth(null));

const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
addEventListener("DOMContentLoaded", async () => {
  await Promise.all(charts.map((chart, idx) => Plotly.newPlot(chart, { ...data.charts[idx], config })));
  await Promise.all(views.map((view) => view()));
  document.body.dataset.ready = "true";
});
