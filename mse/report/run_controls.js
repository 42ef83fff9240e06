// The controls, and which views each of them draws again.
"use strict";
const VIEWS = {
  "trade-off": tradeOff, "by-year": byYear, "over-time": overTime, kobe, shapes, past: pastTacs,
  grid: scenarioGrid, estimates, follow: oneFuture,
};

function drawView(id) {
  const node = VIEWS[id]();
  byId(id).hidden = !node;
  byId(id).querySelector(".chart").replaceChildren(node ?? "");
}

function draw() {
  decisionTable();
  Object.keys(VIEWS).forEach(drawView);
}

function fill(id, options, first) {
  const select = byId(id), section = select.closest("section");
  select.append(...options.map(([value, text]) => new Option(shortened(text, 90), value)));
  if (options.some(([value]) => value === first)) select.value = first;
  select.parentNode.hidden = options.length < 2;
  select.onchange = section ? () => drawView(section.id) : draw;
}

function chooseStrategies(wanted) {
  state.shown = new Set([...data.strategies.keys()].filter(wanted));
  byId("strategies").querySelectorAll("input").forEach((box, at) => (box.checked = state.shown.has(at)));
  draw();
}

function start() {
  const headings = data.metrics.map((metric, at) => [at, metric.heading]), named = (name) => [name, data.variables[name].long_name];
  const varies = (at) => new Set(data.windows[0].value[0][at]).size > 1 && !data.windows[0].value[0][at].includes(null);
  const firstWith = (test) => data.metrics.findIndex((metric, at) => test(metric, at) && varies(at));
  const risk = firstWith((metric, at) => metric.sign < 0 && metric.unit === "probability" && d3.deviation(data.windows[0].value[0][at]) > 0.01);
  fill("scenario", [...data.scenarios.entries()]);
  fill("window", data.windows.map((span, at) => [at, span.label]));
  fill("unit", [...new Set(["t", "kt", "million lb", data.unit])].map((unit) => [unit, unit]), data.unit);
  fill("baseline", [[-1, "nothing"], ...data.baselines.map((strategy) => [strategy, data.strategies[strategy]])]);
  fill("across", headings, risk >= 0 ? risk : Math.max(firstWith((metric) => metric.sign < 0), 1));
  fill("up", headings, firstWith((metric) => metric.sign > 0 && metric.unit === "t"));
  fill("grid-metric", headings);
  fill("yearly-metric", data.byYear.map((metric, at) => [at, metric.heading]));
  fill("variable", data.order.filter((name) => !data.variables[name].flag_meanings).map(named), "ssb");
  fill("estimate", believed().filter((name) => data.variables[name].describes !== "fixed").map(named));
  fill("followed", [...data.strategies.entries()]);
  fill("replicate", d3.range(data.followed).map((replicate) => [replicate, String(replicate + 1)]));
  byId("strategies").append(...data.strategies.map((name, at) => {
    const box = make("input", { type: "checkbox", checked: true });
    box.onchange = () => chooseStrategies((strategy) => (strategy === at ? box.checked : state.shown.has(strategy)));
    return make("label", {}, box, name);
  }));
  byId("all").onclick = () => chooseStrategies(() => true);
  byId("none").onclick = () => chooseStrategies(() => false);
  byId("filter").oninput = () => chooseStrategies((strategy) => data.strategies[strategy].toLowerCase().includes(byId("filter").value.toLowerCase()));
  byId("every-metric").onchange = decisionTable;
  document.querySelectorAll("form").forEach((form) => (form.onsubmit = () => false));
  document.querySelectorAll(".live").forEach((part) => (part.hidden = false));
  draw();
  byId("still").hidden = true;
  let width = pageWidth();
  addEventListener("resize", () => width !== (width = pageWidth()) && draw());
  addEventListener("beforeprint", () => document.querySelectorAll("body > details").forEach((details) => (details.open = true)));
}

start();
