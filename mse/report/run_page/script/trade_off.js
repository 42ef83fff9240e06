// The picture of one metric against another, with a dot for each option.
"use strict";

const LABEL_HEIGHT = 14; // pixels
const MOST_LABELS = 40;
const measuringPen = document.createElement("canvas").getContext("2d");
measuringPen.font = "11px system-ui, sans-serif";

// The points that no other betters on both counts.
function frontierOf(points, xSign, ySign) {
  const kept = [];
  for (const point of d3.sort(
    points,
    (one) => -xSign * one.x,
    (one) => -ySign * one.y,
  )) {
    if (!kept.length || ySign * point.y > ySign * kept.at(-1).y) kept.push(point);
  }
  return kept;
}

// Where a label of this width may go, from the nearest place outwards, as offsets of its centre.
function* placesAround(width) {
  for (const reach of [9, 20, 34, 50, 68, 88, 110, 135, 165]) {
    for (const degrees of [0, 180, -90, 90, -35, 35, -145, 145, -65, 65, -115, 115]) {
      const [across, down] = [Math.cos, Math.sin].map((part) => part((degrees * Math.PI) / 180));
      const side = Math.abs(across) < 0.1 ? 0 : Math.sign(across);
      yield [reach * across + (side * width) / 2, (reach + LABEL_HEIGHT / 2) * down];
    }
  }
}

// Gives each label the nearest place that is clear of the dots, the axes and the other labels.
// Returns their marks, and those for which there was no room.
function placeLabels(labels, points, chart) {
  const [x, y] = [chart.scale("x"), chart.scale("y")];
  const [left, right, top, bottom] = [
    x.range[0] - 14,
    x.range[1] + 24,
    y.range[1] - 14,
    y.range[0] + 14,
  ];
  const boxAt = (across, down, width, height) => [
    across - width / 2,
    down - height / 2,
    across + width / 2,
    down + height / 2,
  ];
  const taken = points.map((point) => boxAt(x.apply(point.x), y.apply(point.y), 9, 9));
  const overlaps = (box) => (other) =>
    box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3];
  const isFree = (box) =>
    box[0] > left &&
    box[2] < right &&
    box[1] > top &&
    box[3] < bottom &&
    !taken.some(overlaps(box));
  const marks = [];
  const unplaced = labels.slice(MOST_LABELS);
  for (const label of labels.slice(0, MOST_LABELS)) {
    const width = measuringPen.measureText(label.text).width + 4;
    const [across, down] = [x.apply(label.x), y.apply(label.y)];
    const boxFor = ([dx, dy]) => boxAt(across + dx, down + dy, width, LABEL_HEIGHT);
    const place = [...placesAround(width)].find((offset) => isFree(boxFor(offset)));
    if (!place) {
      unplaced.push(label);
      continue;
    }
    const box = boxFor(place);
    taken.push(box);
    // A line joins the dot to the nearest point of its label.
    const nearest = (value, low, high) => Math.min(Math.max(value, low), high);
    const end = [
      x.invert(nearest(across, box[0], box[2])),
      y.invert(nearest(down, box[1], box[3])),
    ];
    marks.unshift(Plot.line([[label.x, label.y], end], { stroke: "#555555", strokeWidth: 0.7 }));
    marks.push(
      Plot.text([label], {
        x: "x",
        y: "y",
        text: "text",
        dx: place[0],
        dy: place[1],
        fill: "#1a1a1a",
        stroke: "white",
      }),
    );
  }
  return { marks, unplaced };
}

// One label for each group, at its rightmost dot.
function labelsOf(points) {
  return view.groups.flatMap((group) => {
    const point = d3.greatest(
      points.filter((one) => group.members.includes(one.strategy)),
      (one) => one.x,
    );
    const text = group.letter
      ? `${groupLabel(group)} (${group.members.length} options)`
      : shortened(groupLabel(group), 32);
    return point ? [{ ...point, text, group }] : [];
  });
}

function tradeOffAxis(metric) {
  const about = data.metrics[metric];
  const factor = shownUnit(about.unit)[1];
  const limits = scaled(
    [about.atMost, about.atLeast].filter((end) => end !== null),
    about.unit,
  );
  const highest = d3.max(view.shown, (strategy) => factor * valueOf(metric, strategy));
  const isAllZero = view.shown.every((strategy) => !valueOf(metric, strategy));
  const way = { 1: "higher is better", "-1": "lower is better" }[about.sign];
  return {
    sign: about.sign,
    limits,
    label: [axisLabel(about), way].filter(Boolean).join("; "),
    scale: {
      domain: isAllZero ? [0, d3.max([1, ...limits])] : undefined,
      zero: shownUnit(about.unit)[0] === "%",
      ...(about.unit === "year" ? { tickFormat: "d" } : numberAxis(highest)),
      label: null,
      inset: 16,
      ticks: 5,
    },
    value: (strategy) => factor * valueOf(metric, strategy),
    error: (strategy) => factor * (errorOf(metric, strategy) || 0),
  };
}

function tradeOffNotes(points, unplaced, across, up) {
  const notes = ["Each dot is an option."];
  if (data.replicates > 1) notes.push("Its bars reach one standard error.");
  if (across.sign && up.sign)
    notes.push("The grey line joins those that no other beats on both counts.");
  if (across.limits.length + up.limits.length) notes.push("The dashed line is the requirement.");
  if (d3.min(points, (point) => point.y) > 0 && !up.scale.zero)
    notes.push("The upright axis does not start at zero.");
  const where = worldsOf().length > 1 ? " in some main scenario" : "";
  if (points.some((point) => point.fails)) notes.push(`A hollow dot misses a requirement${where}.`);
  if (view.shown.includes(view.baseline)) notes.push(`${labelOf(view.baseline)} is ringed.`);
  const groups = view.groups.filter((group) => group.letter).slice(0, 12);
  if (groups.length) notes.push("A pale patch joins options that are practically the same.");
  const members = groups.map(
    (group) => say` ${groupName(group)}: ${listed(group.members.map(labelOf))}.`,
  );
  const undrawn = view.shown.filter(
    (strategy) => !points.some((point) => point.strategy === strategy),
  );
  return aside(
    notes.join(" "),
    members,
    unplaced.length &&
      say` Drawn, but with no room for a name: ${listed(unplaced.map((label) => groupLabel(label.group)))}.`,
    undrawn.length && say` Not drawn, for lack of a value: ${namesOf(undrawn)}.`,
  );
}

function tradeOffView() {
  if (data.strategies.length < 2) return null;
  const [across, up] = [chosen.across, chosen.up].map((name) => tradeOffAxis(metricNamed(name)));
  const points = view.shown
    .map((strategy) => ({
      strategy,
      x: across.value(strategy),
      y: up.value(strategy),
      fails: !meetsRequirements(strategy),
    }))
    .filter((point) => Number.isFinite(point.x + point.y));
  const colour = (point) =>
    colourOf(view.groups.findIndex((group) => group.members.includes(point.strategy)));
  const reach = (axis, key, side) => (point) => point[key] + side * axis.error(point.strategy);
  const faint = { stroke: colour, strokeOpacity: 0.4 };
  const limit = { ...guide, strokeDasharray: DASHES[0][1] };
  const halo = {
    x: "x",
    y: "y",
    stroke: "#dbe7f0",
    fill: "#dbe7f0",
    strokeWidth: 20,
    strokeLinejoin: "round",
    strokeLinecap: "round",
  };
  const groups = view.groups.filter((group) => group.letter);
  const marks = [
    groups.map(({ members }) =>
      Plot.line(
        points.filter((point) => members.includes(point.strategy)),
        halo,
      ),
    ),
    Plot.ruleX(across.limits, limit),
    Plot.ruleY(up.limits, limit),
    Plot.line(across.sign && up.sign ? frontierOf(points, across.sign, up.sign) : [], {
      x: "x",
      y: "y",
      stroke: "#bbbbbb",
      strokeWidth: 2,
    }),
    Plot.ruleY(points, { y: "y", x1: reach(across, "x", -1), x2: reach(across, "x", 1), ...faint }),
    Plot.ruleX(points, { x: "x", y1: reach(up, "y", -1), y2: reach(up, "y", 1), ...faint }),
    Plot.dot(
      points.filter((point) => point.strategy === view.baseline),
      { x: "x", y: "y", r: 7.5, stroke: "#1a1a1a", strokeWidth: 1 },
    ),
    Plot.dot(points, {
      x: "x",
      y: "y",
      r: 4,
      stroke: colour,
      fill: (point) => (point.fails ? "white" : colour(point)),
      title: (point) => labelOf(point.strategy),
      className: "options",
    }),
  ];
  const options = {
    width: widthOf("trade-off"),
    height: 380,
    marginLeft: 60,
    marginTop: 6,
    marginBottom: 24,
    marginRight: 12,
    grid: true,
    style: CHART_STYLE,
    ariaLabel: `${up.label} against ${across.label}`,
    color: { type: "identity" },
    x: across.scale,
    y: up.scale,
  };
  const labels = placeLabels(labelsOf(points), points, Plot.plot({ ...options, marks }));
  const chart = make(
    "div",
    { className: "chart" },
    make("p", { className: "axis" }, `↑ ${up.label}`),
    make("figure", {}, Plot.plot({ ...options, marks: [...marks, ...labels.marks] })),
    make("p", { className: "axis" }, `→ ${across.label}`),
  );
  return {
    parts: [chart, tradeOffNotes(points, labels.unplaced, across, up)],
    scope: { comparesWithBaseline: view.shown.includes(view.baseline) },
  };
}
