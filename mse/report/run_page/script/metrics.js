// The metrics' values under the reader's choices, the study's requirements, and the risks.
// A metric, a strategy and a scenario are each known by their position in the data.
"use strict";

const APART = 1.96; // the standard errors by which two values must differ to be told apart
const METRICS = [...data.metrics.keys()];
const metricNamed = (name) => data.metrics.findIndex((metric) => metric.name === name);
const metricsWhere = (test) => METRICS.filter((at) => test(data.metrics[at]));
const RISKS = ["stock", "fishing", "fishery"].flatMap((kind) =>
  metricsWhere((metric) => metric.kind === kind && metric.notable !== null),
);
const REQUIRED = metricsWhere((metric) => metric.atMost !== null || metric.atLeast !== null);
const CATCH = metricsWhere((metric) => metric.kind === "catch" && !metric.ownYears)[0] ?? 0;
const MAIN_RISK = mainRisk();

// The risk to set against the catch: the one that the study limits, or else the first that
// tells the options apart, with rebuilding and the stock coming before the fishery.
function mainRisk() {
  const values = (at) => data.windows[0].value.at(data.scenarios.at(-1).isPooled ? -1 : 0)[at];
  // One odd option does not make a picture of the rest.
  const spread = (at) => d3.quantile(values(at), 0.9) - d3.quantile(values(at), 0.1);
  const isRebuilding = (metric) => metric.kind === "rebuilding" && metric.unit === "probability";
  const ofKind = (kind) => RISKS.filter((at) => data.metrics[at].kind === kind);
  const candidates = [
    ...REQUIRED.filter((at) => !data.metrics[at].codes.length && data.metrics[at].kind !== "catch"),
    ...metricsWhere(isRebuilding),
    ...d3.sort(ofKind("stock"), (at) => Boolean(data.metrics[at].ownYears)),
    ...ofKind("fishing"),
  ];
  const telling = candidates.filter((at) => spread(at) > 0.02 && !values(at).includes(null));
  return telling[0] ?? candidates[0] ?? ofKind("fishery")[0] ?? 0;
}

// If no option runs the main risk, the picture shows what the catch costs in biomass.
function firstAcross() {
  const isRun = data.windows[0].value.some((scenario) => scenario[MAIN_RISK].some(Boolean));
  const [biomass] = metricsWhere((metric) => metric.phrase.endsWith(" biomass"));
  return isRun ? MAIN_RISK : (biomass ?? MAIN_RISK);
}

// The option whose future is shown first: the study's baseline, or else the one with the most
// catch among those that meet the requirements in the first scenario.
function firstFollowed() {
  const values = data.windows[0].value[0];
  const meets = (strategy) => (metric) => {
    const { atMost, atLeast } = data.metrics[metric];
    const value = values[metric][strategy];
    return value <= (atMost ?? Infinity) && value >= (atLeast ?? -Infinity);
  };
  const passing = [...data.strategies.keys()].filter((strategy) => REQUIRED.every(meets(strategy)));
  return (
    data.baseline ?? data.strategies[d3.greatest(passing, (one) => values[CATCH][one]) ?? 0].name
  );
}

function valueOf(metric, strategy, scenario = view.scenario) {
  return view.span.value[scenario][metric][strategy] ?? NaN;
}

function errorOf(metric, strategy, scenario = view.scenario) {
  const row = scenario * data.metrics.length + metric;
  return unpack(view.span.se, row * data.strategies.length + strategy, 1)[0];
}

// The standard error of the difference between two strategies, which met the same futures.
// A large run has it only for a baseline; their separate errors then give a cautious one.
function errorOfGap(metric, one, other) {
  if (!data.baselines.includes(other)) [one, other] = [other, one];
  const baseline = data.baselines.indexOf(other);
  if (baseline < 0) return Math.hypot(errorOf(metric, one), errorOf(metric, other));
  const row = (view.scenario * data.metrics.length + metric) * data.baselines.length + baseline;
  return unpack(view.span.paired, row * data.strategies.length + one, 1)[0];
}

// The years that a metric covers, if they are not those that the reader chose.
function yearsOfItsOwn(about, span = view.span) {
  const last = (about.ownYears ?? span?.years)?.[1];
  if (about.fromStart)
    return about.unit === "year" || about.unit === "years" || !last ? "" : `by ${last}`;
  return about.ownYears ? `in ${about.ownYears.join("-")}` : "";
}

// A metric in a layperson's words, as for an axis: "stock overfished".
const phraseOf = (about) => [about.phrase, yearsOfItsOwn(about)].filter(Boolean).join(" ");
const plainHeading = (about) => capitalised(phraseOf(about));

function axisLabel(about) {
  const unit = [shownUnit(about.unit)[0], about.of].filter(Boolean).join(" ");
  return unit ? `${plainHeading(about)} (${unit})` : plainHeading(about);
}

// The study's own heading, with the metric's years if the heading does not have them.
function headingOf(about) {
  if (about.of) return axisLabel(about); // a risk keeps the words that the opening gave it
  const own = yearsOfItsOwn(about);
  const isSaid = !own || about.heading.includes(own.split(" ")[1]);
  return withUnit(isSaid ? about.heading : `${about.heading}, ${own}`, about.unit);
}

const valueInWords = (about, value) => about.codes[value] ?? amount(value, about.unit);

// Marks an element with the number that it shows, for downloads and for the tests.
function marksFor(metric, strategy, scenario = view.scenario) {
  return {
    metric: data.metrics[metric].name,
    strategy: data.strategies[strategy].name,
    scenario: data.scenarios[scenario].name,
  };
}

function figure(metric, strategy, scenario = view.scenario) {
  const words = valueInWords(data.metrics[metric], valueOf(metric, strategy, scenario));
  return make("span", { dataset: marksFor(metric, strategy, scenario) }, words);
}

// The lowest to the highest value of some strategies, or one figure if those read the same.
function rangeOf(metric, strategies, scenario = view.scenario) {
  const sorted = d3.sort(strategies, (strategy) => valueOf(metric, strategy, scenario));
  const [low, high] = [sorted[0], sorted.at(-1)].map((one) => figure(metric, one, scenario));
  return low.textContent === high.textContent ? [low] : say`${low} to ${high}`;
}

// "stock overfished in 3% of years", for one strategy or for several.
function clause(metric, strategies, scenario = view.scenario) {
  const about = data.metrics[metric];
  return sentenceOf(about, rangeOf(metric, strategies, scenario));
}

function sentenceOf(about, value) {
  const years = yearsOfItsOwn(about);
  const at = about.says.lastIndexOf("{}");
  const [before, after] = [about.says.slice(0, at), about.says.slice(at + 2)];
  if (years.startsWith("in "))
    return say`${years} alone, ${before}${value}${after}`.filter(Boolean);
  return say`${before}${value}${after}${years && ` ${years}`}`.filter(Boolean);
}

// Some clauses as one sentence.
function sentence(clauses) {
  const [first, ...rest] = separated(clauses, "; ").flat(Infinity);
  return first ? [typeof first === "string" ? capitalised(first) : first, ...rest] : [];
}

// Whether an option has a fishery of its own, beyond any TAC that was decided before it began.
function fishes(strategy) {
  const isItsOwn = (cause) => !isAClosure(cause) && !["fixed", "held"].includes(cause);
  return data.causes.filter(isItsOwn).some((cause) => shareSetBy(cause, strategy) > 0);
}

// The main risk, and then these. Those with years of their own come last, to be told apart.
function risksToGive(risks) {
  // If the page added the main risk for the reader's years, the study's own goes with it.
  const original = metricNamed(data.metrics[MAIN_RISK].name.replace(" (added)", ""));
  const others = [...new Set([...risks, original])].filter((at) => at >= 0 && at !== MAIN_RISK);
  return [MAIN_RISK, ...d3.sort(others, (metric) => Boolean(data.metrics[metric].ownYears))];
}

// The risks that are large for any of these strategies. That a closed fishery is closed is none.
function notableRisks(strategies) {
  return RISKS.filter((metric) => strategies.some((strategy) => isNotable(metric, strategy)));
}

function isNotable(metric, strategy) {
  const about = data.metrics[metric];
  return (
    valueOf(metric, strategy) >= about.notable && (about.kind !== "fishery" || fishes(strategy))
  );
}

// "stock overfished in at most 5% of years"
function requirementInWords(metric) {
  const about = data.metrics[metric];
  const ends = [
    ["at least", about.atLeast],
    ["at most", about.atMost],
  ];
  const isBestCode = (end) => about.sign > 0 && end === about.codes.length - 1;
  const limits = ends
    .filter(([, end]) => end !== null)
    .map(([side, end]) =>
      isBestCode(end) ? about.codes[end] : `${side} ${valueInWords(about, end)}`,
    )
    .join(" and ");
  return sentenceOf(about, limits).join("");
}

// How far a value is on the wrong side of its requirement: 0 or less if it is met.
// A value that the run could not give meets none.
function excessOf(metric, strategy, world) {
  const { atMost, atLeast } = data.metrics[metric];
  const value = valueOf(metric, strategy, world);
  if (Number.isNaN(value)) return Infinity;
  return Math.max(value - (atMost ?? Infinity), (atLeast ?? -Infinity) - value);
}

// Each requirement that a strategy misses in any of these worlds.
function missesOf(strategy, worlds = worldsOf()) {
  return d3
    .cross(REQUIRED, worlds, (metric, world) => ({
      metric,
      world,
      excess: excessOf(metric, strategy, world),
    }))
    .filter((miss) => miss.excess > 0);
}

const meetsRequirements = (strategy, worlds) => !missesOf(strategy, worlds).length;

// Whether chance could have put a strategy on the other side of a requirement.
function isBorderline(strategy) {
  const inDoubt = (metric, world) =>
    !data.metrics[metric].codes.length &&
    Math.abs(excessOf(metric, strategy, world)) < APART * errorOf(metric, strategy, world);
  const misses = missesOf(strategy);
  if (misses.length) return misses.every(({ metric, world }) => inDoubt(metric, world));
  return d3.cross(REQUIRED, worldsOf(), inDoubt).includes(true);
}

// The strategy that does best on a metric; undefined if none has a value.
function bestOn(metric, strategies, scenario = view.scenario) {
  const sign = data.metrics[metric].sign || -1;
  return d3.greatest(strategies, (strategy) => sign * valueOf(metric, strategy, scenario));
}

// A difference in a metric's unit; between two percentages it is in points.
function gapInWords(about, gap) {
  if (!Number.isFinite(gap)) return "n/a";
  if (shownUnit(about.unit)[0] === "%") return `${formatter([gap], about.unit)(gap)} points`;
  return amount(gap, about.unit === "year" ? "years" : about.unit);
}
