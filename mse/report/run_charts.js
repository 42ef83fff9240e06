// The views that are charts. Each returns a node, or null if the run has nothing for it.
"use strict";
const GREY = "#777777";
const pageWidth = () => byId("decision").clientWidth || 640;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const yearTicks = { tickFormat: "d", ticks: 4, label: "Year" };

// One small chart for each strategy, all on one scale, so that no lines or labels cross.
function panels(axes, marksOf, among = inOrder()) {
  const most = pageWidth() < 480 ? 4 : 16;
  const strategies = among.slice(0, most), all = strategies.map(marksOf);
  const columns = Math.min(Math.max(Math.floor(pageWidth() / 240), 1), Math.max(strategies.length, 2));
  const domain = (key) => d3.extent(all.flatMap((panel) => panel[key]));
  const [x, y] = [domain("x"), [Math.min(domain("y")[0], 0), domain("y")[1] || 1]];
  const figures = strategies.map((strategy, at) => {
    const chart = Plot.plot({
      width: Math.floor(pageWidth() / columns) - 10, height: columns > 2 ? 170 : 220, marginLeft: 50, marginTop: 10, marginBottom: 36,
      ariaLabel: `${data.strategies[strategy]}: ${axes.text}`,
      x: { domain: x, ticks: 4, labelAnchor: "center", labelArrow: "none", ...axes.x },
      y: { domain: y, ticks: 4, nice: true, grid: true, label: null },
      marks: all[at].marks,
    });
    return make("figure", {}, make("figcaption", {}, shortened(data.strategies[strategy], 80)), chart);
  });
  const grid = make("div", { className: "panels" }, ...figures);
  grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  const more = among.length > most ? ` These are the first ${most} of ${among.length} in the table's order.` : "";
  return make("div", {}, make("p", { className: "axis" }, `↑ ${axes.text}.${more}`), grid);
}

const scaled = (values, unit) => Array.from(values, (value) => value * shownUnit(unit)[1]);
const line = (x, y, options) => Plot.line(x, { x, y, ...options });

function frontierOf(points, xSign, ySign) {
  const kept = [];
  for (const point of d3.sort(points, (p) => -xSign * p.x, (p) => -ySign * p.y)) {
    if (!kept.length || ySign * point.y > ySign * kept.at(-1).y) kept.push(point);
  }
  return kept;
}

// Each label takes the first free side of its dot. One with no room is left to the dot's tooltip.
function placedLabels(points, chart, width) {
  const [x, y] = [chart.scale("x").apply, chart.scale("y").apply];
  const boxes = points.map((point) => [x(point.x) - 4, y(point.y) - 4, x(point.x) + 4, y(point.y) + 4]);
  return points.flatMap((point) => {
    const text = shortened(point.name, 28), size = 7 * text.length, [px, py] = [x(point.x), y(point.y)];
    for (const [dx, dy] of [[8, 0], [-8 - size, 0], [-size / 2, -13], [-size / 2, 13], [8, -13], [8, 13], [-8 - size, 13], [-8 - size, -13]]) {
      const box = [px + dx, py + dy - 7, px + dx + size, py + dy + 7];
      const crosses = (other) => box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3];
      if (box[0] > 58 && box[2] < width && !boxes.some(crosses)) {
        boxes.push(box);
        return Plot.text([point], { x: "x", y: "y", text: () => text, dx: dx + size / 2, dy, fill: "#1a1a1a" });
      }
    }
    return [];
  });
}

function tradeOff() {
  if (data.metrics.length < 2 || data.strategies.length < 2) return null;
  const [across, up] = [chosen("across"), chosen("up")].map((at) => {
    const about = data.metrics[at], { value, se } = measured(at);
    return { ...about, value: scaled(value, about.unit), se: scaled(se, about.unit), label: withUnit(about.heading, about.unit) };
  });
  const points = inOrder()
    .map((strategy) => ({ strategy, name: data.strategies[strategy], x: across.value[strategy], y: up.value[strategy], dx: across.se[strategy], dy: up.se[strategy] }))
    .filter((point) => Number.isFinite(point.x + point.y));
  const frontier = across.sign && up.sign ? frontierOf(points, across.sign, up.sign) : [];
  const colour = (p) => colourOf(p.strategy), width = pageWidth();
  const options = {
    width, height: 420, marginLeft: 56, marginBottom: 42, marginTop: 30, inset: 22, grid: true, style: { fontSize: "11px" },
    ariaLabel: `${up.label} against ${across.label}`, color: { type: "identity" },
    x: { label: across.label, labelAnchor: "center", labelArrow: "none" }, y: { label: up.label },
  };
  const marks = [
    Plot.line(frontier, { x: "x", y: "y", stroke: GREY, className: "frontier" }),
    Plot.ruleY(points, { y: "y", x1: (p) => p.x - p.dx, x2: (p) => p.x + p.dx, stroke: colour, strokeOpacity: 0.5 }),
    Plot.ruleX(points, { x: "x", y1: (p) => p.y - p.dy, y2: (p) => p.y + p.dy, stroke: colour, strokeOpacity: 0.5 }),
    Plot.dot(points, { x: "x", y: "y", fill: colour, r: 4, title: "name" }),
  ];
  const first = [...frontier, ...points.filter((point) => !frontier.includes(point))];
  const labels = placedLabels(first, Plot.plot({ ...options, marks }), width).slice(0, 30);
  const named = frontier.slice(0, 20).map((point) => point.name).join(", ") + (frontier.length > 20 ? ", and more" : "");
  return make("div", {}, Plot.plot({ ...options, marks: [...marks, ...labels] }), make("p", {}, frontier.length ? `On the frontier: ${named}.` : ""));
}

function historyOf(name) {
  const about = data.variables[name], count = data.historyYears.length, first = chosen("scenario") * count;
  const values = about?.history ? scaled(unpack(about.history).subarray(first, first + count), about.units) : [];
  return [values.length ? data.historyYears : [], values];
}

function overTime() {
  const name = byId("variable").value, about = data.variables[name];
  if (!about) return null;
  const [pastYears, past] = historyOf(name), years = data.years;
  const chart = panels({ text: withUnit(about.long_name, about.units), x: yearTicks }, (strategy) => {
    const { singles, band } = rowsOf(name, strategy), stroke = colourOf(strategy);
    const [low, middle, high] = band.map((values) => scaled(values, about.units));
    const thin = data.banded ? singles.map((values) => scaled(values, about.units)) : [];
    const marks = [
      Plot.areaY(years, { x: years, y1: low, y2: high, fill: stroke, fillOpacity: 0.18 }),
      thin.map((values) => line(years, values, { stroke, strokeWidth: 0.5, strokeOpacity: 0.6 })),
      line(years, middle, { stroke, strokeWidth: 2 }),
      line(pastYears, past, { stroke: GREY }),
    ];
    return { marks, x: [...pastYears, ...years], y: [...past, ...low, ...high, ...thin.flat()] };
  });
  if (data.leftOut) chart.append(make("p", { className: "aside" }, `${data.leftOut} more quantities did not fit on this page; results.nc has them.`));
  return chart;
}

function byYear() {
  const about = data.byYear[chosen("yearly-metric")], years = data.years;
  if (!about) return null;
  return panels({ text: withUnit(about.heading, about.unit), x: yearTicks }, (strategy) => {
    const first = (chosen("scenario") * data.strategies.length + strategy) * years.length, stroke = colourOf(strategy);
    const [value, se] = [about.value, about.se].map((packed) => scaled(unpack(packed).subarray(first, first + years.length), about.unit));
    const [y1, y2] = [-1, 1].map((side) => value.map((middle, at) => middle + side * (se[at] || 0)));
    const marks = [Plot.areaY(years, { x: years, y1, y2, fill: stroke, fillOpacity: 0.18 }), line(years, value, { stroke, strokeWidth: 2 })];
    return { marks, x: years, y: [...y1, ...y2] };
  });
}

function kobe() {
  if (!data.variables.kobe_fishing) return null;
  const [first, last] = data.windows[chosen("window")].years.map((year) => year - data.years[0]);
  const median = (name, strategy) => [...rowsOf(name, strategy).band[1].subarray(first, last + 1)];
  const label = (name) => `${data.variables[name].long_name} (ratio)`;
  const axes = { text: label("kobe_fishing"), x: { label: label("kobe_biomass") } };
  const far = 1e4, zones = [[1, far, 0, 1, "#009E73"], [0, 1, 1, far, "#D55E00"], [0, 1, 0, 1, "#F0E442"], [1, far, 1, far, "#F0E442"]];
  return panels(axes, (strategy) => {
    const [x, y] = [median("kobe_biomass", strategy), median("kobe_fishing", strategy)], stroke = colourOf(strategy);
    const marks = [
      zones.map(([x1, x2, y1, y2, fill]) => Plot.rect([0], { x1, x2, y1, y2, fill, fillOpacity: 0.18, clip: true })),
      line(x, y, { stroke, strokeWidth: 1 }),
      Plot.dot([0], { x: x.slice(-1), y: y.slice(-1), fill: stroke, stroke: "white", r: 5 }),
    ];
    return { marks, x: [0, 2, 1.1 * d3.max(x)], y: [1.5, ...y] };
  });
}

function ruleCurves(source, axes, xUnit, background) {
  const curves = new Map(source.curves), among = inOrder().filter((strategy) => curves.has(data.strategies[strategy]));
  if (!curves.size) return null;
  const cases = source.curves.some(([, ofStrategy]) => ofStrategy.length > 1) ? "; solid if recruitment is rising, and dashed if not" : "";
  return panels({ ...axes, text: withUnit("TAC", "t") + cases }, (strategy) => {
    const lines = curves.get(data.strategies[strategy]).map(([, x, y]) => [scaled(unpack(x), xUnit), scaled(unpack(y), "t")]);
    const [x, y] = lines[0], [behindX, behindY] = background(x);
    const marks = [line(behindX, behindY, { stroke: GREY }), lines.map((pair, at) => line(...pair, { stroke: colourOf(strategy), strokeDasharray: at ? "4 3" : null }))];
    return { marks, x, y: [...y, ...behindY] };
  }, among);
}

function shapes() {
  const chart = ruleCurves(data.shapes, { x: { label: withUnit("Biomass", "t"), ticks: 3 } }, "t", () => [[], []]);
  chart?.append(make("p", { className: "aside" }, `Biomass is: ${data.shapes.biomass}.`));
  return chart;
}

function pastTacs() {
  const [years, catches] = historyOf("retained_catch");
  return ruleCurves(data.past, { x: yearTicks }, "1", (shown) => {
    const kept = [...years.keys()].filter((at) => shown.includes(years[at]));
    return [kept.map((at) => years[at]), kept.map((at) => catches[at])];
  });
}

function estimates() {
  const name = byId("estimate").value, about = data.variables[name];
  if (!about) return null;
  const axes = { text: withUnit(`As believed: ${about.long_name}`, about.units), x: { label: withUnit("True", about.units), ticks: 3 } };
  return panels(axes, (strategy) => {
    const x = rowsOf(name, strategy).singles.flatMap((row) => scaled(truthFor(name, row, strategy), about.units));
    const y = rowsOf(`${name}_seen`, strategy).singles.flatMap((row) => scaled(row, about.units));
    const ends = [0, d3.max([...x, ...y])];
    return { marks: [line(ends, ends, { stroke: GREY }), Plot.dot(x, { x, y, fill: colourOf(strategy), r: 1.5, fillOpacity: 0.6 })], x: ends, y: ends };
  });
}
