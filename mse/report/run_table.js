// The page's data, the reader's choices, and the views that are tables. Names are only ever set as text.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const chosen = (id) => Number(byId(id).value);
const state = { shown: new Set(data.strategies.keys()), sort: null };

// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const colourOf = (strategy) => COLOURS[strategy % COLOURS.length];
const LIMITS = [
  "", "The limit on a yearly rise", "The limit on a yearly fall", "The rule's own cap", "The ABC",
  "The ceiling", "Below the floor", "Fixed in advance", "Held: no assessment", "The assessment failed",
];

const unpacked = new Map();
function unpack(text) {
  if (!unpacked.has(text)) {
    unpacked.set(text, new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer));
  }
  return unpacked.get(text);
}

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function shownUnit(unit) {
  if (unit === "probability" || unit === "fraction") return ["%", 100];
  if (unit === "t") return [byId("unit").value, 1 / data.tonnesIn[byId("unit").value]];
  return [unit === "1" || unit === "year" ? "" : unit, 1];
}
const withUnit = (text, unit) => (shownUnit(unit)[0] ? `${text} (${shownUnit(unit)[0]})` : text);

function formatter(values, unit) {
  const [shown, factor] = shownUnit(unit);
  const largest = d3.max(values, (value) => Math.abs(value * factor)) || 1;
  let decimals = shown === "%" ? 1 : Math.min(Math.max(2 - Math.floor(Math.log10(largest)), 0), 9);
  if (unit === "years") decimals = values.some((value) => value % 1) ? 1 : 0;
  return (value, sign = "") => {
    if (!Number.isFinite(value)) return "n/a";
    if (unit === "year") return d3.format(`${sign}.${value % 1 ? 1 : 0}f`)(value);
    // A risk that is small is not the same as none.
    if (shown === "%" && !sign && value > 0 && value < 0.0005) return "<0.1";
    return d3.format(`${sign},.${decimals}f`)(value * factor);
  };
}

function measured(metric, scenario = chosen("scenario")) {
  const span = data.windows[chosen("window")], count = data.strategies.length;
  const at = scenario * data.metrics.length + metric;
  const paired = (baseline) => (at * data.baselines.length + data.baselines.indexOf(baseline)) * count;
  return {
    value: span.value[scenario][metric].map((value) => value ?? NaN),
    se: unpack(span.se).subarray(at * count, (at + 1) * count),
    pairedSe: (baseline) => unpack(span.paired).subarray(paired(baseline), paired(baseline) + count),
  };
}

function inOrder() {
  const rows = [...data.strategies.keys()].filter((strategy) => state.shown.has(strategy));
  if (!state.sort) return rows;
  const { value } = measured(state.sort.metric), way = state.sort.falling ? -1 : 1;
  return d3.sort(rows, (strategy) => way * value[strategy]);
}

// A variable's rows for one strategy: the followed replicates, then the band's bottom, middle and top.
function rowsOf(name, strategy) {
  const years = data.years.length, count = data.followed + 3 * data.banded;
  const first = (chosen("scenario") * data.strategies.length + strategy) * count * years;
  const all = unpack(data.variables[name].rows);
  const rows = d3.range(count).map((row) => all.subarray(first + row * years, first + (row + 1) * years));
  return { singles: rows.slice(0, data.followed), band: data.banded ? rows.slice(-3) : Array(3).fill(rows[0]) };
}

function shade(cell, value, values, sign) {
  const [low, high] = d3.extent(values);
  if (!sign || !(high > low) || !Number.isFinite(value)) return cell;
  const share = (value - low) / (high - low);
  cell.style.background = d3.interpolateRgb("#ffffff", "#8fc4e6")(sign > 0 ? share : 1 - share);
  return cell;
}

function nameCell(strategy) {
  const swatch = make("span", { className: "swatch" });
  swatch.style.background = colourOf(strategy);
  return make("th", { scope: "row" }, swatch, data.strategies[strategy]);
}

function tableOf(headings, rows) {
  const head = headings.map((heading) => (heading instanceof Node ? heading : make("th", { scope: "col" }, heading)));
  const body = rows.map((cells) => make("tr", {}, ...cells));
  return make("table", {}, make("thead", {}, make("tr", {}, ...head)), make("tbody", {}, ...body));
}

function sortButton(metric) {
  const about = data.metrics[metric], sorted = state.sort?.metric === metric;
  const button = make("button", { type: "button", id: `sort-${metric}`, title: about.meaning }, withUnit(about.heading, about.unit));
  button.onclick = () => {
    state.sort = { metric, falling: sorted ? !state.sort.falling : about.sign >= 0 };
    draw();
    byId(button.id).focus();
  };
  return make("th", { scope: "col", ariaSort: sorted ? (state.sort.falling ? "descending" : "ascending") : null }, button);
}

function metricCells(metric, rows, baseline) {
  const about = data.metrics[metric], { value, se, pairedSe } = measured(metric);
  const values = rows.map((strategy) => value[strategy]), text = formatter(values, about.unit);
  return rows.map((strategy) => {
    const isGap = baseline >= 0 && strategy !== baseline && !about.codes.length;
    const number = isGap ? value[strategy] - value[baseline] : value[strategy];
    const error = isGap ? pairedSe(baseline)[strategy] : se[strategy];
    const close = isGap && Math.abs(number) <= 1.96 * error ? "≈ " : "";
    const cell = make("td", {}, about.codes[number] ?? close + text(number, isGap ? "+" : ""));
    if (Number.isFinite(error) && !about.codes.length) cell.append(make("small", {}, ` ±\u00a0${text(error)}`));
    return shade(cell, value[strategy], values, about.sign);
  });
}

function decisionTable() {
  const rows = inOrder(), baseline = chosen("baseline");
  const metrics = [...data.metrics.keys()].filter((metric) => data.metrics[metric].show || byId("every-metric").checked);
  const columns = metrics.map((metric) => metricCells(metric, rows, baseline));
  const body = rows.map((strategy, at) => [nameCell(strategy), ...columns.map((cells) => cells[at])]);
  byId("decision").replaceChildren(tableOf(["Strategy", ...metrics.map(sortButton)], body));
  byId("decision").classList.toggle("tall", rows.length > 30);
  const gaps = `Other rows are differences from ${data.strategies[baseline]}; ≈ marks those too small to tell from noise.`;
  byId("table-note").textContent = `For ${data.windows[chosen("window")].years.join("-")}. Darker is better. ` +
    `Choose a heading to sort. ${data.banded ? "After each ± is the standard error of the simulation. " : ""}${baseline < 0 ? "" : gaps}`;
}

function scenarioGrid() {
  if (data.scenarios.length < 2 || !data.metrics.length) return null;
  const metric = chosen("grid-metric"), about = data.metrics[metric], rows = inOrder();
  const columns = data.scenarios.map((_, scenario) => measured(metric, scenario).value);
  const values = columns.flatMap((value) => rows.map((strategy) => value[strategy])), text = formatter(values, about.unit);
  const cell = (value) => shade(make("td", {}, about.codes[value] ?? text(value)), value, values, about.sign);
  const table = tableOf(["Strategy", ...data.scenarios], rows.map((strategy) => [nameCell(strategy), ...columns.map((value) => cell(value[strategy]))]));
  table.createCaption().append(withUnit(about.heading, about.unit));
  return table;
}

const believed = () => data.order.filter((name) => `${name}_seen` in data.variables);

// The truth that a year's belief was about.
function truthFor(name, row, strategy) {
  const about = data.variables[name], ofLastYear = about.describes === "last_year";
  const yearsBack = data.adviceLags[strategy] + ofLastYear;
  const history = ofLastYear && about.history && unpack(about.history);
  const lastOfHistory = history ? history[(chosen("scenario") + 1) * data.historyYears.length - 1] : NaN;
  return Array.from(row, (_, at) => (at - yearsBack === -1 ? lastOfHistory : row[at - yearsBack] ?? NaN));
}

function oneFuture() {
  const variables = data.variables;
  if (!["tac", "rule_tac", "tac_limit", "retained_catch"].every((name) => name in variables)) return null;
  const row = (name) => rowsOf(name, chosen("followed")).singles[chosen("replicate")];
  const column = (heading, name, values = row(name)) => {
    const text = formatter([...values], variables[name].units);
    return [withUnit(heading, variables[name].units), (at) => text(values[at])];
  };
  const main = ["commercial_biomass", "ssb", ...believed()].find((name) => believed().includes(name));
  const columns = !main ? [] : [
    column("The truth", main, truthFor(main, row(main), chosen("followed"))),
    column("As believed", `${main}_seen`),
  ];
  const [limits, tacs] = [row("tac_limit"), row("tac")];
  const why = (at) => (Number.isNaN(tacs[at]) ? "The replicate failed" : LIMITS[limits[at]] || (tacs[at] ? "" : "The rule closed it"));
  columns.push(column("The rule's TAC", "rule_tac"), ["Closed or changed by", why], column("TAC", "tac"), column("Catch", "retained_catch"));
  if (variables.rebuilding) columns.push(["Rebuilding plan", (at) => (row("rebuilding")[at] ? "In force" : "")]);
  const body = data.years.map((year, at) => [make("th", { scope: "row" }, year), ...columns.map(([, text]) => make("td", {}, text(at)))]);
  const table = tableOf(["Year", ...columns.map(([heading]) => heading)], body);
  if (main) table.createCaption().append(`Truth and belief: ${variables[main].long_name}${variables[main].describes === "last_year" ? ", the year before" : ""}`);
  return table;
}
