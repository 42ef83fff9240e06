// The charts with a panel for each option: over time, the Kobe plot, the rules, and the estimates.
"use strict";

const variableNamed = (name) => data.variables.find((variable) => variable.name === name);
const EVERY_YEAR = { years: "Every year" };

// A variable's `low`, `middle` and `high` over the futures, and the `first` future, by year.
function bandOf(variable, strategy) {
  const rows = data.replicates > 1 ? 4 : 1;
  const [low, middle, high, first] = [0, 1, 2, 3].map((row) =>
    scaled(rowOf(variable.rows, strategy, { row: Math.min(row, rows - 1), rows }), variable.unit),
  );
  return { low, middle, high, first };
}

function overTimeView() {
  const variable = variableNamed(chosen.variable);
  if (!variable) return { parts: [paragraph("This run is too large to draw over time.")] };
  const years = data.years;
  const [pastYears, pastValues] = variable.history[view.scenario];
  const past = scaled(pastValues, variable.unit);
  const [first, last] = view.span.years;

  const chart = panels(
    "over-time",
    { up: withUnit(variable.words, variable.unit), x: yearAxis },
    (strategy) => {
      const { low, middle, high, first: example } = bandOf(variable, strategy);
      const colour = colourOf(strategy);
      const levels = variable.lines.map((one) =>
        scaled(one.rows ? rowOf(one.rows, strategy) : years.map(() => one.level), variable.unit),
      );
      const marks = [
        Plot.rect([0], { x1: first, x2: last, fill: "#000000", fillOpacity: 0.05 }),
        Plot.areaY(years, { x: years, y1: low, y2: high, fill: colour, fillOpacity: 0.2 }),
        line(years, example, { stroke: colour, strokeWidth: 0.6 }),
        line(years, middle, { stroke: colour, strokeWidth: 2, className: "middle" }),
        line(pastYears, past, { stroke: GREY }),
        levels.map((level, at) =>
          line(years, level, { ...guide, strokeDasharray: DASHES[at % DASHES.length][1] }),
        ),
      ];
      return {
        marks,
        x: [...pastYears, ...years],
        y: [...past, ...low, ...high, ...example, ...levels.flat()],
      };
    },
  );
  const key = [];
  if (data.replicates > 1)
    key.push(
      "The thick line is the median, the band holds 90% of the futures, and the thin line is one of them.",
    );
  if (past.length)
    key.push(`The grey line is the recent past${variable.name === "tac" ? "'s catch" : ""}.`);
  key.push("Your chosen years are shaded.");
  key.push(
    ...variable.lines.map(
      (one, at) => `${capitalised(DASHES[at % DASHES.length][0])} line: ${one.label}.`,
    ),
  );
  const leftOut =
    data.leftOut &&
    aside(`${counted(data.leftOut, "more result")} did not fit on this page; results.nc has them.`);
  return { parts: [lead(key.join(" ")), chart, leftOut], scope: EVERY_YEAR };
}

function byYearView() {
  const yearly = data.byYear.find((metric) => metric.name === chosen.yearly);
  // The section on rebuilding has drawn that chance already, with its deadline.
  const isDrawn = (metric) => data.rebuilding?.value === metric.value;
  if (data.byYear.every(isDrawn)) return null;
  const axes = { up: withUnit(yearly.heading, yearly.unit), x: yearAxis };
  const chart = panels("by-year", axes, (strategy) => yearlyPanel(yearly, strategy));
  return {
    parts: [
      lead("The measure as it stands in each year. The band reaches one standard error."),
      chart,
    ],
    scope: EVERY_YEAR,
  };
}

function kobeView() {
  const [biomass, fishing] = ["kobe_biomass", "kobe_fishing"].map(variableNamed);
  if (!fishing) return null;
  const [first, last] = view.span.years.map((year) => year - data.years[0]);
  const median = (variable, strategy) => bandOf(variable, strategy).middle.slice(first, last + 1);
  const far = 1e4;
  const zones = [
    { x1: 1, x2: far, y1: 0, y2: 1, fill: "#009E73" },
    { x1: 0, x2: 1, y1: 1, y2: far, fill: "#D55E00" },
    { x1: 0, x2: 1, y1: 0, y2: 1, fill: "#F0E442" },
    { x1: 1, x2: far, y1: 1, y2: far, fill: "#F0E442" },
  ];
  const chart = panels("kobe", { up: fishing.words, across: biomass.words }, (strategy) => {
    const [x, y] = [median(biomass, strategy), median(fishing, strategy)];
    const marks = [
      zones.map((zone) => Plot.rect([0], { ...zone, fillOpacity: 0.18, clip: true })),
      line(x, y, { stroke: colourOf(strategy), strokeWidth: 1 }),
      Plot.dot([0], {
        x: x.slice(-1),
        y: y.slice(-1),
        fill: colourOf(strategy),
        stroke: "white",
        r: 5,
      }),
    ];
    return { marks, x: [0, 2, 1.1 * d3.max(x)], y: [1.5, ...y] };
  });
  const key =
    "The line is the median, year by year, against each year's own targets; it ends at the dot. In the green corner " +
    "the stock is above its target and fishing is below its own. The red corner is the reverse.";
  return { parts: [lead(key), chart] };
}

// Each rule's TAC against biomass or against the year. `source` has no curve for some rules.
function ruleCurves(section, source, axes, key) {
  const curvesOf = (strategy) =>
    source.curves.filter((curve) => curve.strategy === data.strategies[strategy].name);
  const drawn = view.sorted.filter((strategy) => curvesOf(strategy).length);
  if (!drawn.length) return null;
  const chart = panels(
    section,
    { ...axes, up: withUnit("TAC", "t") },
    (strategy) => {
      const curves = curvesOf(strategy);
      const x = scaled(unpack(curves[0].x), axes.unit);
      const tacs = curves.map((curve) => scaled(unpack(curve.tac), "t"));
      const catches = curves[0].catch ? scaled(unpack(curves[0].catch), "t") : [];
      const marks = [
        catches.length ? line(x, catches, { stroke: GREY }) : null,
        tacs.map((tac, at) =>
          line(x, tac, { stroke: colourOf(strategy), strokeDasharray: at ? "4 3" : null }),
        ),
      ];
      return { marks, x, y: [...tacs.flat(), ...catches] };
    },
    drawn,
  );
  const cases =
    source.curves.find((curve) => curve.case !== "any") &&
    curvesOf(drawn.find((one) => curvesOf(one).length > 1) ?? drawn[0]);
  const branches =
    cases?.length > 1
      ? ` A rule with two cases is solid for “${cases[0].case}”, and dashed for “${cases[1].case}”.`
      : "";
  const undrawn = view.sorted.filter((strategy) => !drawn.includes(strategy));
  const notDrawn =
    undrawn.length &&
    aside(say`The stock's size alone does not give the TAC of ${namesOf(undrawn)}.`);
  const scope = {
    years: axes.years,
    scenario: `Scenario ${scenarioName(0)}, whichever you choose`,
  };
  return { parts: [lead(key + branches), chart, notDrawn], scope };
}

function shapesView() {
  const axes = {
    unit: "t",
    across: withUnit(data.shapes.biomass ?? "", "t"),
    years: `The stock of ${data.years[0]}`,
  };
  const key =
    "Each rule's TAC if today's stock were larger or smaller as a whole, with its own cap but no other limit.";
  return ruleCurves("shapes", data.shapes, axes, key);
}

function pastView() {
  const key =
    "From each year's stock as the model has it; another catch would have changed the years after. The real catch is grey.";
  return ruleCurves("past", data.past, { unit: "1", x: yearAxis, years: "Past years" }, key);
}

// The beliefs that change from year to year, and whose truth the page has.
function estimatedTerms() {
  const hasTruth = (term, strategy) =>
    typeof data.futures[strategy]?.[`true ${term.variable}`] === "string";
  const terms = data.futureTerms.flatMap((own, strategy) =>
    own.filter((term) => hasTruth(term, strategy)),
  );
  return [...new Map(terms.map((term) => [term.variable, term])).values()];
}

function estimatesView() {
  const term = estimatedTerms().find((one) => one.variable === chosen.estimate);
  if (!term) return null;
  const [first, last] = view.span.years.map((year) => year - data.years[0]);
  const dots = (strategy, name) =>
    d3
      .range(data.followed)
      .flatMap((future) =>
        scaled(futureOf(strategy, future)(name).slice(first, last + 1), term.unit),
      );
  const drawn = view.sorted.filter((strategy) =>
    dots(strategy, term.variable).some(Number.isFinite),
  );
  const axes = { up: withUnit(`As believed: ${term.words}`, term.unit), across: "As it truly was" };
  const chart = panels(
    "estimates",
    axes,
    (strategy) => {
      const [x, y] = [dots(strategy, `true ${term.variable}`), dots(strategy, term.variable)];
      const ends = [0, d3.max([...x, ...y])];
      const marks = [
        line(ends, ends, { stroke: GREY }),
        Plot.dot(x, { x, y, fill: colourOf(strategy), r: 1.5, fillOpacity: 0.6 }),
      ];
      return { marks, x: ends, y: ends };
    },
    drawn,
  );
  const undrawn = view.sorted.filter((strategy) => !drawn.includes(strategy));
  const parts = [
    lead(
      `Each dot is a year, from the first ${counted(data.followed, "future")}. Above the line, the manager believed in more than there was.`,
    ),
    chart,
    undrawn.length && aside(say`This is not read by ${namesOf(undrawn)}.`),
  ];
  return { parts, scope: singleWorldScope() };
}
