// The reader's choices. The page's address is their only store, so a link, a reload and Back
// all restore them: a control changes the address, and the address changes the page.
"use strict";

// Each choice has its options as [value, text], and the value that it starts with.
function choiceList() {
  const pairs = (items, text) => items.map((item) => [item.name, text(item)]);
  const metrics = pairs(data.metrics, plainHeading);
  const options = pairs(data.strategies, (strategy) => strategy.label);
  const spans = data.windows.map((span) => [span.key, `${span.key}, ${span.name}`]);
  const drawn = data.variables.filter((variable) => !variable.name.startsWith("kobe_"));
  const sorts = data.metrics.flatMap(({ name }) => [[`up:${name}`], [`down:${name}`]]);
  const futures = d3.range(1, data.followed + 1).map((number) => [`${number}`, `${number}`]);
  const mainScenario = data.scenarios.findLast((one) => one.isPooled || one.share);
  const risk = data.metrics[MAIN_RISK].name;
  return {
    scenario: [pairs(data.scenarios, (scenario) => scenario.label), mainScenario.name],
    years: [spans],
    unit: [data.tonnesIn.map(([unit]) => [unit, unit]), data.unit],
    baseline: [[["", "nothing"], ...data.baselines.map((at) => options[at])], data.baseline],
    across: [metrics, data.metrics[firstAcross()].name],
    up: [metrics, data.metrics[CATCH].name],
    columns: [
      [
        ["main", "the study's main measures"],
        ["every", "every measure"],
      ],
    ],
    sort: [[[""], ...sorts]],
    "by-scenario": [metrics, risk],
    variable: [pairs(drawn, (variable) => variable.words)],
    yearly: [pairs(data.byYear, (metric) => metric.heading)],
    estimate: [estimatedTerms().map((term) => [term.variable, capitalised(term.words)])],
    followed: [options, firstFollowed()],
    future: [futures],
  };
}

const CHOICES = new Map(); // by name: its `options`, and the `first` value
const chosen = {}; // each choice's value, and `hide`, the names of the options left out
const view = {}; // the same as positions in the data, for the parts of the page to use

function setUpChoices() {
  for (const [name, [options, first]] of Object.entries(choiceList())) {
    CHOICES.set(name, { options, first: first ?? options[0]?.[0] ?? "" });
  }
}

// Reads the address, and returns whatever it asks for that this run does not have.
function readAddress() {
  const saved = document.documentElement.dataset.choices ?? "";
  const asked = new URLSearchParams(location.hash.includes("=") ? location.hash.slice(1) : saved);
  const unknown = [];
  for (const [name, { options, first }] of CHOICES) {
    const isKnown = options.some(([value]) => value === asked.get(name));
    chosen[name] = isKnown ? asked.get(name) : first;
    if (asked.has(name) && !isKnown) unknown.push(`${name} “${asked.get(name)}”`);
  }
  const names = data.strategies.map((strategy) => strategy.name);
  const hidden = new Set(asked.getAll("hide"));
  chosen.hide = names.filter((name) => hidden.delete(name));
  unknown.push(...[...hidden].map((name) => `option “${name}”`));

  view.scenario = data.scenarios.findIndex((scenario) => scenario.name === chosen.scenario);
  view.span = data.windows.find((span) => span.key === chosen.years);
  view.baseline = names.indexOf(chosen.baseline);
  const left = new Set(chosen.hide);
  view.shown = [...names.keys()].filter((strategy) => !left.has(names[strategy]));
  view.sorted = inChosenOrder(view.shown);
  return { unknown, place: asked.get("at") };
}

function inChosenOrder(strategies) {
  if (!chosen.sort) return strategies;
  const [way, ...name] = chosen.sort.split(":");
  const metric = metricNamed(name.join(":"));
  const sign = way === "up" ? 1 : -1;
  return d3.sort(strategies, (strategy) => sign * valueOf(metric, strategy));
}

// The address of these choices. It always has the years, so that it is never empty.
function addressOf(changes = {}) {
  const wanted = { ...chosen, ...changes };
  const address = new URLSearchParams();
  for (const [name, { first }] of CHOICES) {
    if (wanted[name] !== first || name === "years") address.set(name, wanted[name]);
  }
  for (const name of wanted.hide) address.append("hide", name);
  if (wanted.at) address.set("at", wanted.at);
  return address.toString();
}

function choose(changes) {
  location.hash = addressOf(changes);
  followAddress(); // at once, and not only when the browser tells of the change
}

// The scenarios that are real worlds, and not the weighted set of them.
const WORLDS = [...data.scenarios.keys()].filter((at) => !data.scenarios[at].isPooled);

// The worlds that a scenario stands for: itself, or each of the main ones.
function worldsOf(scenario = view.scenario) {
  if (!data.scenarios[scenario].isPooled) return [scenario];
  return WORLDS.filter((world) => data.scenarios[world].isReference);
}

// One future belongs to one world, so the weighted set gives way to its first.
const singleWorld = () =>
  data.scenarios[view.scenario].isPooled
    ? WORLDS.find((at) => data.scenarios[at].share)
    : view.scenario;

// Says which of the reader's choices a part of the page follows. A part names those that it
// does not follow, with what it shows in their place.
function scopeInWords({ years, scenario, comparesWithBaseline = false } = {}) {
  const parts = [years ? `${years}, whichever years you choose` : `Years ${view.span.key}`];
  if (WORLDS.length > 1) parts.push(scenario ?? `Scenario: ${data.scenarios[view.scenario].label}`);
  if (chosen.hide.length) parts.push(`${view.shown.length} of ${data.strategies.length} options`);
  if (view.baseline >= 0) {
    parts.push(
      `${comparesWithBaseline ? "Compared" : "Not compared"} with ${labelOf(view.baseline)}`,
    );
  }
  return parts.join(" · ");
}
