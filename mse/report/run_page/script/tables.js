// How tables are built, and the decision table.
"use strict";

const MOST_COLUMNS_ON_PAPER = 5;
const MOST_ROWS_UNSCROLLED = 40;

const cell = (...parts) => make("td", {}, ...parts);

function nameCell(strategy) {
  const swatch = make("span", { className: "swatch" });
  swatch.style.background = colourOf(strategy);
  return make("th", { scope: "row" }, swatch, labelOf(strategy));
}

// `rows` are lists of cells, or whole rows. A table of "words" stacks its cells on a phone.
function tableOf(headings, rows, kind = "numbers", caption = "") {
  const head = headings.map((one) =>
    one instanceof Node ? one : make("th", { scope: "col" }, one),
  );
  const body = rows.map((row) => (row instanceof Node ? row : make("tr", {}, row)));
  for (const row of body) {
    [...row.cells].slice(1).forEach((one, at) => (one.dataset.label = head[at + 1].textContent));
  }
  const table = make(
    "table",
    { className: kind },
    caption && make("caption", {}, caption),
    make("thead", {}, make("tr", {}, head)),
    make("tbody", {}, body),
  );
  const isTall = body.length > MOST_ROWS_UNSCROLLED;
  return make("div", { className: isTall ? "scrolls tall" : "scrolls", tabIndex: 0 }, table);
}

// A table with a row for each option. A column is a `heading` and a function that gives a
// `cell`. Paper cannot scroll, so there a wide table becomes several.
function tablesByOption(columns, caption = "") {
  const count = view.isPrinting ? Math.ceil(columns.length / MOST_COLUMNS_ON_PAPER) : 1;
  const width = Math.ceil(columns.length / count);
  return d3.range(count).map((part) => {
    const own = columns.slice(part * width, (part + 1) * width);
    const rows = view.sorted.map((strategy) => [
      nameCell(strategy),
      own.map((one) => one.cell(strategy)),
    ]);
    return tableOf(["Option", ...own.map((one) => one.heading)], rows, "numbers", caption);
  });
}

// Shades a cell by where its value lies in a range. Darker is better.
function shaded(element, value, [low, high], sign) {
  if (!sign || !(high > low) || !Number.isFinite(value)) return element;
  const share = (value - low) / (high - low);
  element.style.background = d3.interpolateRgb("#ffffff", "#8fc4e6")(sign > 0 ? share : 1 - share);
  return element;
}

// A cell with one value. Its marks give a download the number unrounded.
function metricCell(metric, strategy, text, scenario = view.scenario) {
  const about = data.metrics[metric];
  const value = valueOf(metric, strategy, scenario);
  const number = make(
    "span",
    { dataset: marksFor(metric, strategy, scenario) },
    about.codes[value] ?? text(value),
  );
  const dataset = about.codes.length ? {} : { value: value * shownUnit(about.unit)[1] };
  return make("td", { dataset }, number);
}

function sortingHeading(metric) {
  const about = data.metrics[metric];
  if (view.isPrinting) return headingOf(about); // a button would not repeat on the next page
  const [best, worst] = about.sign >= 0 ? ["down", "up"] : ["up", "down"];
  const way = [best, worst].find((one) => chosen.sort === `${one}:${about.name}`);
  const button = make(
    "button",
    { type: "button", id: `sort-${metric}`, title: inUnit(about.meaning) },
    headingOf(about),
  );
  button.onclick = () => {
    choose({ sort: `${way === best ? worst : best}:${about.name}` });
    byId(button.id).focus();
  };
  return make(
    "th",
    { scope: "col", ariaSort: { up: "ascending", down: "descending" }[way] ?? null },
    button,
  );
}

function gapFromBaseline(metric, strategy, text) {
  const gap = valueOf(metric, strategy) - valueOf(metric, view.baseline);
  const error = errorOfGap(metric, strategy, view.baseline);
  const isNoise = Math.abs(gap) <= APART * error;
  const words = `${isNoise ? "≈ " : ""}${text(gap, "+")}${Number.isFinite(error) ? ` ±\u00a0${text(error)}` : ""}`;
  return make("small", { className: "line gap" }, words);
}

function decisionColumn(metric) {
  const about = data.metrics[metric];
  const factor = shownUnit(about.unit)[1];
  const values = view.shown.map((strategy) => valueOf(metric, strategy));
  const text = formatter(values, about.unit);
  const range = d3.extent(values);

  function cellOf(strategy) {
    const element = metricCell(metric, strategy, text);
    const error = errorOf(metric, strategy);
    if (!about.codes.length && Number.isFinite(error)) {
      element.append(make("small", { className: "error" }, ` ±\u00a0${text(error)}`));
      element.dataset.error = error * factor;
    }
    if (!about.codes.length && view.baseline >= 0 && strategy !== view.baseline) {
      element.append(gapFromBaseline(metric, strategy, text));
      element.dataset.gap = (valueOf(metric, strategy) - valueOf(metric, view.baseline)) * factor;
    }
    return shaded(element, valueOf(metric, strategy), range, about.sign);
  }
  return { heading: sortingHeading(metric), cell: cellOf };
}

function verdictInWords(strategy) {
  const doubt = isBorderline(strategy) ? ", within chance" : "";
  return meetsRequirements(strategy) ? `Met${doubt}` : warning(`Missed${doubt}`);
}

function decisionView() {
  const metrics = metricsWhere((about) => about.show || chosen.columns === "every");
  const columns = metrics.map(decisionColumn);
  if (REQUIRED.length) {
    columns.unshift({
      heading: "Requirements",
      cell: (strategy) => cell(verdictInWords(strategy)),
    });
  }
  const notes = ["In each column darker is better, however small the difference."];
  if (!view.isPrinting)
    notes.push("Choose a heading to sort by it, and scroll sideways for any more columns.");
  if (data.replicates > 1) notes.push("After each ± is the standard error.");
  if (view.baseline >= 0) {
    notes.push(
      `Under each value is its difference from ${labelOf(view.baseline)}; ≈ marks one that chance could explain.`,
    );
  }
  return {
    parts: [lead(notes.join(" ")), tablesByOption(columns)],
    scope: { comparesWithBaseline: true },
  };
}

function meaningsView() {
  const entries = data.metrics.map((about) => [
    make("dt", {}, about.of ? `${plainHeading(about)} [${about.heading}]` : about.heading),
    make("dd", {}, inUnit(about.meaning)),
  ]);
  return { parts: [make("dl", {}, entries)], scope: null };
}
