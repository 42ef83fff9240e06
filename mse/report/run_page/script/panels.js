// One small chart for each option, all on one scale, so that no lines or labels cross.
"use strict";

const PAPER_WIDTH = 670; // pixels; a chart that is drawn wider is shrunk, and its labels with it
const MOST_PANELS = 48;
const CHART_STYLE = { fontSize: "11px" }; // 8 points

const widthOf = (section) => (view.isPrinting ? PAPER_WIDTH : byId(section).clientWidth || 640);
const line = (x, y, options) => Plot.line(x, { x, y, ...options });
const yearAxis = { tickFormat: (year) => (year % 1 ? "" : `${year}`), label: null };
// Large numbers are written as 200k or 1.5M, so that they neither collide nor lose digits.
const numberAxis = (highest) => (highest >= 1e4 ? { tickFormat: "~s" } : {});
const guide = { stroke: "#1a1a1a", strokeWidth: 1 };
const DASHES = [
  ["dashed", "6 3"],
  ["dotted", "1.5 2.5"],
  ["dash-dot", "7 2 1.5 2"],
];

// `panelOf(strategy)` gives a panel's `marks`, and the `x` and `y` values that must be in view.
function panels(section, axes, panelOf, among = view.sorted) {
  const strategies = among.slice(0, MOST_PANELS);
  const contents = strategies.map(panelOf);
  const width = widthOf(section);
  const fitting = Math.max(Math.floor(width / (width < 500 ? 160 : 215)), 1);
  const columns = Math.min(fitting, Math.max(strategies.length, width < 500 ? 1 : 2));
  const panelWidth = Math.floor(width / columns);
  const extent = (key) =>
    d3.extent(contents.flatMap((panel) => panel[key]).filter(Number.isFinite));
  const [bottom, top] = extent("y");
  const x = {
    domain: extent("x"),
    ticks: panelWidth < 260 ? 2 : 4,
    labelAnchor: "center",
    labelArrow: "none",
    ...numberAxis(extent("x")[1]),
    ...axes.x,
  };
  const y = {
    domain: [Math.min(bottom || 0, 0), top || 1],
    ticks: 4,
    nice: true,
    grid: true,
    label: null,
    ...numberAxis(top),
  };

  const figures = strategies.map((strategy, at) => {
    const chart = Plot.plot({
      width: panelWidth,
      height: panelWidth < 300 ? 150 : 220,
      marginLeft: 44,
      marginRight: 20,
      marginTop: 10,
      marginBottom: 24,
      style: CHART_STYLE,
      ariaLabel: `${labelOf(strategy)}: ${axes.up}`,
      x: { ...x, label: null },
      y,
      marks: contents[at].marks,
    });
    const element = make(
      "figure",
      {},
      make("figcaption", {}, shortened(labelOf(strategy), 80)),
      chart,
    );
    element.style.width = `${panelWidth}px`;
    return element;
  });
  const rows = d3
    .range(0, figures.length, columns)
    .map((first) => figures.slice(first, first + columns));
  const leftOut = `Only the first ${MOST_PANELS} of ${among.length} options are drawn. Sort the table, or choose options, to see the others.`;
  return make(
    "div",
    { className: "chart" },
    make("p", { className: "axis" }, `↑ ${axes.up}`),
    axes.across && make("p", { className: "axis" }, `→ ${axes.across}`),
    among.length > MOST_PANELS && lead(warning(leftOut)),
    rows.map((row) => make("div", { className: "panel-row" }, row)),
  );
}

// A strategy's values in each year, from numbers packed as (scenario, strategy, row, year).
function rowOf(packed, strategy, { row = 0, rows = 1 } = {}) {
  const trial = view.scenario * data.strategies.length + strategy;
  return unpack(packed, trial * rows + row, data.years.length);
}

// A metric's value in each year, as a line in a band of one standard error.
function yearlyPanel(yearly, strategy) {
  const [value, error] = [yearly.value, yearly.se].map((packed) =>
    scaled(rowOf(packed, strategy), yearly.unit),
  );
  const [y1, y2] = [-1, 1].map((side) =>
    value.map((middle, at) => middle + side * (error[at] || 0)),
  );
  const colour = colourOf(strategy);
  const marks = [
    Plot.areaY(data.years, { x: data.years, y1, y2, fill: colour, fillOpacity: 0.18 }),
    line(data.years, value, { stroke: colour, strokeWidth: 2, className: "middle" }),
  ];
  return { marks, x: data.years, y: [...value, ...y2] };
}
