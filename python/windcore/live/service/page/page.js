"use strict";
// Users' names reach the page through textContent alone, and never reach Plotly, which reads HTML.
const REFRESH_MS = 4000, BLUE = "#0072b2";
const CONFIG = { displayModeBar: false, responsive: true };
const part = (id) => document.getElementById(id);
const write = (id, text) => { part(id).textContent = text; };
const number = (x, digits = 1) => (x === null ? "–" : x.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const element = (tag, textContent, className = "") => Object.assign(document.createElement(tag), { textContent, className });
let choices = "", latest = 0;

async function get(path, query = {}) {
  // A browser refuses an address that was resolved against one with a password in it.
  const url = new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(30000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.detail);
  return { body, warnings: JSON.parse(response.headers.get("Windcore-Warnings") ?? "[]") };
}

function age(seconds) {
  if (seconds < 7200) return `${number(Math.max(seconds, 0) / 60, 0)} min ago`;
  return seconds < 172800 ? `${number(seconds / 3600)} h ago` : `${number(seconds / 86400)} days ago`;
}

function showStatus(text, problems) {
  write("status", text);
  part("status").className = problems.length ? "" : "ok";
  part("problems").replaceChildren(...problems.map((problem) => element("li", problem)));
}

function showChoices({ groups, farms }) {
  const levels = [...Object.entries(groups), ["site", farms.map((farm) => farm.site)]];
  if (choices === JSON.stringify(levels)) return;
  choices = JSON.stringify(levels);
  const select = part("series"), chosen = select.value;
  select.replaceChildren(new Option("All farms together", JSON.stringify({ level: "total" })));
  for (const [level, names] of levels) {
    const group = Object.assign(document.createElement("optgroup"), { label: level === "site" ? "Farms" : level });
    group.append(...names.map((name) => new Option(name, JSON.stringify({ level, name }))));
    select.append(group);
  }
  select.selectedIndex = Math.max([...select.options].findIndex((option) => option.value === chosen), 0);
}

function showFarms(farms) {
  const rows = [...farms].sort((a, b) => b.faults.length - a.faults.length).map((farm) => {
    const row = element("tr", "", farm.faults.length ? "faulty" : "");
    row.append(element("td", farm.site), element("td", number(farm.power), "number"),
      element("td", number(farm.capacity), "number"), element("td", farm.faults.join(", ")));
    return row;
  });
  part("farms").replaceChildren(...rows);
}

function layout(xaxis, title) {
  return {
    margin: { l: 52, r: 8, t: 30, b: 44 }, hovermode: "x unified", dragmode: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis, yaxis: { title: { text: title }, rangemode: "tozero", hoverformat: ",.1f" },
  };
}

function showScores(scores) {
  write("covered", scores.count ? `${number(scores.covered, 0)}%` : "–");
  write("error", number(scores.error));
  write("persistence", scores.error === null ? "" : `persistence: ${number(scores.persistence_error)}`);
  part("unscored").hidden = scores.count > 0;
  if (!scores.count) return;
  const line = (key, name, color) => ({
    x: scores.by_lead.map((row) => row.hours), y: scores.by_lead.map((row) => row[key]), name, line: { color },
  });
  Plotly.react("scores", [line("error", "windcore's median", BLUE), line("persistence_error", "persistence", "#777")],
    layout({ title: { text: "hours ahead" } }, "% of capacity"), CONFIG);
}

function showFan(rows, readings, { unit, health }) {
  // All times keep the last reading's offset, so that the axis does not fold when the clocks change.
  const offset = health.origin.match(/[+-]\d\d:\d\d$/)?.[0];
  const shift = offset ? Date.parse("2000-01-01T00:00Z") - Date.parse(`2000-01-01T00:00${offset}`) : 0;
  const times = (table) => table.map(({ time }) => (offset ? new Date(Date.parse(time) + shift).toISOString().slice(0, 19) : time));
  const x = times(rows);
  const line = (key, more) => ({ x, y: rows.map((row) => row[key]), mode: "lines", line: { width: 0 }, ...more });
  const band = (low, high, name, fillcolor) => [
    line(low, { showlegend: false, hoverinfo: "skip" }),
    line(high, { name, fill: "tonexty", fillcolor, customdata: rows.map((row) => row[low]), hovertemplate: "%{customdata:,.1f} to %{y:,.1f}" }),
  ];
  Plotly.react("fan", [
    ...band("q05", "q95", "90%", "#cfe4f1"), ...band("q25", "q75", "50%", "#93c3e0"),
    line("q50", { name: "median", line: { color: BLUE, width: 2 } }),
    { x: times(readings), y: readings.map((row) => row.power), name: "readings", mode: "lines", line: { color: "#1c2430", width: 1.5 } },
  ], layout({ type: "date", automargin: true, title: { text: offset ? `UTC${offset}` : "", standoff: 14 } }, /^\w+$/.test(unit ?? "") ? unit : "power"), CONFIG);
}

async function refresh() {
  const turn = ++latest;
  try {
    const { body: overview } = await get("page/overview"), { health } = overview;
    showChoices(overview);
    showStatus(health.problems.length ? "Degraded" : health.refitting ? "Running, and refitting" : "Running", health.problems);
    write("readings-age", age(health.readings_age));
    write("origin", health.origin.replace("T", " "));
    write("weather-age", overview.has_runs ? age(health.weather_age) : "no runs");
    showFarms(overview.farms);
    showScores(overview.scores);
    const series = JSON.parse(part("series").value), horizon = part("horizon").value;
    const [forecast, readings] = await Promise.all([
      get("forecast", { ...series, horizon }), get("readings", { ...series, span: horizon === "5h" ? "12h" : "48h" }),
    ]);
    if (turn !== latest) return;
    showFan(forecast.body, readings.body, overview);
    write("warnings", forecast.warnings.join(" "));
  } catch (error) {
    showStatus("Not up to date", [`What is shown may be old: ${error.message}`]);
  }
}

part("series").onchange = part("horizon").onchange = refresh;
(async function forever() {
  await refresh();
  setTimeout(forever, REFRESH_MS);
})();
