"use strict";
// A factory's schedule, order trees and stock. Each draws only what is asked for, so that large plans stay quick.
const { schedule, trees, supplies, stock } = data.factory;
const DAY = 86400;
const MAX_BARS = 2500;
const MAX_UNITS = 100;
const MAX_TREE_ROWS = 500;
const COLOURS = { late: "#E69F00", even: "#0072B2", odd: "#56B4E9", other: "#CFD8DF" };

const origin = Date.parse(`${schedule.origin}T00:00:00Z`);
const time = (seconds) => new Date(origin + seconds * 1000).toISOString().slice(0, 19).replace("T", " ");
const secondsOf = (text) => (Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "" : "T00:00"}Z`) - origin) / 1000;
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const layoutWith = (more) => ({ font: { family: "system-ui, sans-serif", size: 13 }, showlegend: false, ...more });

// Sets up a section with a list to choose from. A search for one of the names chooses it.
function addView(id, names, draw) {
  const section = document.getElementById(id);
  const select = section.querySelector("select");
  section.hidden = names.length === 0;
  if (section.hidden) return;
  for (const name of names) select.add(new Option(name));
  select.onchange = () => draw(section, select.selectedIndex);
  views.push(() => {
    const found = names.findIndex(equals);
    if (found >= 0) select.selectedIndex = found;
    return select.onchange();
  });
}

// One path for any number of stretches [row, start, end], where bars would be too slow.
function areas(stretches, colour, half) {
  const x = stretches.flatMap(([, start, end]) => [time(start), time(end), time(end), time(start), null]);
  const y = stretches.flatMap(([row]) => [row - half, row - half, row + half, row + half, null]);
  return { x, y, mode: "none", fill: "toself", fillcolor: colour, hoverinfo: "skip" };
}

function bars(work, colourOf, span) {
  const lots = work.map((each) => schedule.lots[each[3]]);
  const hovertext = work.map(([, start, end, , step], idx) => {
    const [id, item, quantity, orders] = lots[idx];
    const served = orders.slice(0, 5).join(", ") + (orders.length > 5 ? " and more" : "");
    const lines = [`${id}: ${step}`, `${format(quantity)} ${item}`, `${time(start)} to ${time(end)}`, `For ${served || "stock"}`];
    return lines.map(escaped).join("<br>");
  });
  return {
    type: "bar", orientation: "h", width: 0.8, hoverinfo: "text", hovertext,
    y: work.map(([row]) => row),
    base: work.map(([, start]) => time(start)),
    x: work.map(([, start, end]) => (end - start) * 1000),
    text: work.map(([, start, end], idx) => ((end - start) * 130 > span * lots[idx][1].length ? escaped(lots[idx][1]) : "")),
    textposition: "inside", insidetextanchor: "middle", textangle: 0,
    marker: { color: work.map(colourOf), line: { color: "white", width: 0.3 } },
  };
}

const resources = [...new Set(schedule.units.map((unit) => unit.resource))];
const numOperations = schedule.units.reduce((count, unit) => count + unit.work.length, 0);
const wholePlan = [schedule.start, Math.max(schedule.end, schedule.start + 3600)];
let range = numOperations > 300 ? [schedule.start, Math.min(wholePlan[1], schedule.start + (numOperations > 3000 ? 5 : 14) * DAY)] : wholePlan;
let lastQuery = "";

async function drawSchedule(section, choice) {
  const all = schedule.units;
  const units = choice ? all.filter((unit) => unit.resource === resources[choice - 1]) : all.slice(0, MAX_UNITS);
  const isFound = schedule.lots.map(([id, item, , orders]) => Boolean(query) && [id, item, ...orders].some(equals));
  const byRow = (of) => units.flatMap((unit, row) => of(unit).map((each) => [row, ...each]));
  const found = byRow((unit) => unit.work.filter((each) => isFound[each[2]]));
  if (query !== lastQuery && found.length) {
    range = found.reduce(([first, last], [, start, end]) => [Math.min(first, start - DAY / 2), Math.max(last, end + DAY / 2)], [Infinity, 0]);
  }
  lastQuery = query;
  const inView = (of) => byRow((unit) => of(unit).filter(([start, end]) => end >= range[0] && start <= range[1]));
  const colourOf = ([, , , lot]) => {
    if (found.length && !isFound[lot]) return COLOURS.other;
    return schedule.lots[lot][4] ? COLOURS.late : lot % 2 ? COLOURS.odd : COLOURS.even;
  };
  const work = inView((unit) => unit.work);
  const detailed = work.length <= MAX_BARS ? work : found.slice(0, MAX_BARS);
  const rough = detailed === work ? [] : work;
  const traces = [
    ...Object.values(COLOURS).map((colour) => ({ ...areas(rough.filter((each) => colourOf(each) === colour), colour, 0.4), zorder: -1 })),
    bars(detailed, colourOf, range[1] - range[0]),
    areas(inView((unit) => unit.changeovers), found.length ? COLOURS.other : "#222222", 0.25),
    areas(inView((unit) => schedule.closed[unit.calendar]), "rgba(228, 228, 228, 0.8)", 0.5),
  ].filter((trace) => trace.x.length);
  const rowHeight = units.length <= 30 ? 26 : 13;
  const layout = layoutWith({
    height: 70 + rowHeight * Math.max(units.length, 3),
    margin: { l: 10, r: 55, t: 40, b: 10 },
    hoverlabel: { align: "left" },
    modebar: { orientation: "v" },
    xaxis: { type: "date", range: range.map(time), side: "top", automargin: true, gridcolor: "#E8E8E8" },
    yaxis: {
      range: [units.length - 0.5, -0.5], fixedrange: true, automargin: true, showgrid: false, zeroline: false, ticklabelstandoff: 6,
      tickvals: units.map((_, row) => row), ticktext: units.map((unit) => escaped(unit.name)), tickfont: { size: Math.min(13, rowHeight - 3) },
    },
  });
  const chart = await Plotly.react(section.lastElementChild, traces, layout, config);
  const show = (next) => {
    range = next;
    return drawSchedule(section, choice);
  };
  chart.removeAllListeners("plotly_relayout");
  chart.on("plotly_relayout", (change) => {
    if (Object.keys(change).some((key) => key.startsWith("xaxis"))) show(chart.layout.xaxis.range.map(secondsOf));
  });
  for (const button of section.querySelectorAll("[data-shift]")) {
    const shift = button.dataset.shift * (range[1] - range[0]);
    button.onclick = () => show(shift ? range.map((edge) => edge + shift) : wholePlan);
  }
}

function drawTree(section, choice) {
  const body = section.querySelector("tbody");
  const expanded = new Set();
  const addRows = (parent, depth) => {
    for (const [taker, supply, item, quantity, isCritical] of trees[choice][1]) {
      if (taker !== parent || body.rows.length > MAX_TREE_ROWS) continue;
      const line = body.insertRow();
      const cells = body.rows.length > MAX_TREE_ROWS ? ["The rest is in the result's pegging."] : [item, format(quantity), ...supplies[supply]];
      for (const value of cells) line.insertCell().textContent = value;
      line.className = isCritical ? "critical" : "";
      line.cells[0].style.paddingLeft = `${depth * 1.4}em`;
      line.cells[1]?.classList.add("number");
      if (expanded.has(supply)) continue;
      expanded.add(supply);
      addRows(supply, depth + 1);
    }
  };
  body.replaceChildren();
  addRows(-1, 0);
}

function drawStock(section, choice) {
  const [, safetyStock, levels] = stock[choice];
  const points = [...levels, [Math.max(schedule.end, levels.at(-1)[0] + DAY), levels.at(-1)[1]]];
  const x = points.map(([seconds]) => time(seconds));
  const traces = [
    { x, y: points.map(([, level]) => level), name: "On hand", mode: "lines", fill: "tozeroy", line: { shape: "hv", color: COLOURS.even } },
    { x: [x[0], x.at(-1)], y: [safetyStock, safetyStock], name: "Safety stock", mode: "lines", visible: safetyStock > 0, line: { dash: "dash", color: COLOURS.late } },
  ];
  const axis = { automargin: true, gridcolor: "#E8E8E8" };
  const layout = layoutWith({
    height: 280, margin: { l: 10, r: 30, t: 10, b: 10 }, showlegend: safetyStock > 0,
    xaxis: { ...axis, type: "date" }, yaxis: { ...axis, rangemode: "tozero" },
  });
  return Plotly.react(section.lastElementChild, traces, layout, config);
}

const everyResource = schedule.units.length > MAX_UNITS ? `The ${MAX_UNITS} busiest units` : "All resources";
addView("schedule", numOperations ? [everyResource, ...resources] : [], drawSchedule);
addView("tree", trees.map(([order]) => order), drawTree);
addView("stock", stock.map(([item]) => item), drawStock);
