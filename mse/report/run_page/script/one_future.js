// One future, year by year: what the rule read, the truth, and the reason for each TAC and catch.
"use strict";

const MOST_YEARS_ON_PAPER = 20;
const CAPS = ["rule_cap", "abc", "ceiling"];
const ROUNDING = 1e-5; // a smaller change than this share is none

// Returns a function from a variable's name to its values in one future of one strategy.
function futureOf(strategy, future) {
  const trial = data.futures[singleWorld() * data.strategies.length + strategy];
  return (name) => {
    const stored = trial[name];
    return typeof stored === "string"
      ? unpack(stored, future, data.years.length)
      : data.years.map(() => stored ?? NaN);
  };
}

function singleWorldScope() {
  if (singleWorld() === view.scenario) return {};
  return {
    scenario: `Scenario ${scenarioName(singleWorld())} alone, since a future belongs to one scenario`,
  };
}

// One year of one future, which can give the reasons for what happened in it.
class Year {
  constructor(strategy, read, position) {
    this.option = data.strategies[strategy];
    this.terms = data.futureTerms[strategy];
    this.now = (name) => read(name)[position];
    this.before = (name) => read(name)[position - 1];
    this.tac = this.now("tac");
    this.lastTac = position ? this.before("tac") : data.lastTacs[singleWorld()];
    this.isFirst = position === 0;
    this.limit = data.limits[this.now("tac_limit")];
    this.isInPlan = this.now("rebuilding") === 1;
    this.rule = this.option.rules?.[this.isInPlan ? 1 : 0];
  }

  term(variable) {
    return this.terms.find((one) => one.variable === variable);
  }

  reasons() {
    if (Number.isNaN(this.tac)) return ["The simulation of this future failed."];
    const isCut = this.tac < this.lastTac * (1 - ROUNDING);
    const wasAsked = !Number.isNaN(this.now("rule_tac")) && this.limit !== "fixed";
    const reasons = [this.headline(isCut), this.onThePlan()];
    // A cap that had the last word is the reason, whatever the rule's rate would have given.
    if (CAPS.includes(this.limit)) reasons.push(this.byLimit(), isCut && this.byFallOfCap());
    else reasons.push(...(wasAsked ? this.byRule(isCut) : []), this.byLimit());
    return [...reasons, this.onTheCatch()].filter(Boolean);
  }

  byRule(isCut) {
    const isClosed = this.now("rule_tac") === 0;
    const byThresholds = this.byThresholds(isClosed);
    const reasons = [...byThresholds, this.inTheRulesWords()];
    if (isClosed && !byThresholds.length) reasons.push(this.byWhatItRead());
    if (isCut && !isClosed) reasons.push(this.byWhatFell(byThresholds.length > 0));
    return reasons;
  }

  headline(isCut) {
    if (this.tac === 0) return warning("Closed.");
    if (!isCut) return null;
    const cut = percent(1 - this.tac / this.lastTac);
    return make(
      "strong",
      {},
      this.isFirst ? `${cut} below the last catch or TAC.` : `Cut by ${cut}.`,
    );
  }

  onThePlan() {
    if (this.isInPlan) return "The rebuilding plan is in force.";
    return this.before("rebuilding") === 1 ? "The rebuilding plan has ended." : null;
  }

  // For each thing that the rule compares, the lowest threshold that it is below.
  byThresholds(isClosed) {
    const levelOf = (threshold) =>
      threshold.below * (threshold.times ? this.now(threshold.times) : 1);
    const applies = ({ only_if: test }) =>
      !test || this.now(test[0]) > this.now(test[2]) === (test[1] === ">");
    const isPassed = (one) =>
      one.closes === isClosed &&
      applies(one) &&
      this.now(one.of) < levelOf(one) * (1 + (isClosed ? ROUNDING : 0));
    const passed = d3.group(
      (this.rule?.thresholds ?? []).filter(isPassed),
      (threshold) => threshold.of,
    );
    return [...passed.values()].map((thresholds) => {
      const threshold = d3.least(thresholds, levelOf);
      const { words, unit } = this.term(threshold.of);
      const value = this.now(threshold.of);
      let comparison = `${amount(value, unit)}, under the ${amount(threshold.below, unit)}`;
      if (threshold.times) {
        const reference = this.term(threshold.times).words.replace(` of ${words}`, "");
        comparison = `${percent(value / this.now(threshold.times))} of ${reference}, under the ${percent(threshold.below)}`;
      }
      return `${capitalised(words)} was put at ${comparison} that ${isClosed ? "opens the fishery" : "allows a larger share"}${this.caseOf(threshold)}.`;
    });
  }

  caseOf({ only_if: test }) {
    if (!test) return "";
    const [left, right] = [test[0], test[2]].map((variable) => this.term(variable).words);
    return ` when ${left} is ${test[1] === ">" ? "above" : "not above"} ${right}`;
  }

  inTheRulesWords() {
    const reason = data.reasons[this.now("reason")];
    return reason ? `The rule says: “${reason}”.` : null;
  }

  byWhatItRead() {
    const read = this.terms.filter(
      (term) => term.isRead && Number.isFinite(this.now(term.variable)),
    );
    const values = read.map(
      (term) => `${term.words} as ${amount(this.now(term.variable), term.unit)}`,
    );
    const ruling = values.length
      ? `The rule gave no TAC, having read ${values.join("; ")}.`
      : "The rule gave no TAC.";
    const within = this.rule?.withinInputs;
    return within ? `${ruling} ${within} The results do not hold that forecast.` : ruling;
  }

  // By what share an estimate, or with "true " before its name the truth, moved since last year.
  changeOf(variable) {
    return this.now(variable) / this.before(variable) - 1;
  }

  fallsInWords(terms) {
    const falls = terms.map((term) => {
      const truth = this.changeOf(`true ${term.variable}`) > ROUNDING ? " (in truth it rose)" : "";
      return `${term.words} fell by ${percent(-this.changeOf(term.variable))}${truth}`;
    });
    return falls.length ? `As estimated, ${falls.join("; ")}.` : null;
  }

  byFallOfCap() {
    const cap = this.rule ? inUnit(this.rule.cap) : "";
    const isInCap = (term) => this.limit === "rule_cap" && cap.includes(term.words);
    return this.fallsInWords(
      this.terms.filter((one) => isInCap(one) && this.changeOf(one.variable) < 0),
    );
  }

  // A TAC follows the amounts that its rule reads, so a cut is explained by those that fell.
  byWhatFell(isOnRamp) {
    const hasFallen = (term) => term.unit !== "1/year" && this.changeOf(term.variable) < -ROUNDING;
    const fell = this.terms.filter((term) => term.isRead && hasFallen(term));
    const explained = -d3.sum(fell, (term) => this.changeOf(term.variable));
    const isExplained =
      isOnRamp || this.limit !== "none" || 2 * explained > 1 - this.tac / this.lastTac;
    let rest = "The rule also depends on things that this row does not show.";
    if (this.option.series?.length)
      rest = `The rule follows its data: ${this.option.series.join(", ")}.`;
    if (this.isFirst || Number.isNaN(this.before("rule_tac")))
      rest = "This is new advice from the rule.";
    if (this.isInPlan !== (this.before("rebuilding") === 1)) rest = null;
    return [this.fallsInWords(fell), !isExplained && rest].filter(Boolean).join(" ");
  }

  byLimit() {
    const limits = this.option.limits ?? {};
    const tonnes = (value) => amount(value, "t");
    const asked = data.storesCaps
      ? `The rule asked for ${tonnes(this.now("rule_tac"))}, but`
      : "The rule gave another TAC, but";
    const most = (share) => (share === undefined ? "only so much" : `at most ${percent(share)}`);
    const cap = this.rule && inUnit(this.rule.cap);
    return {
      max_increase: () => `${asked} the TAC may rise by ${most(limits.max_increase)} a year.`,
      max_decrease: () => `${asked} the TAC may fall by ${most(limits.max_decrease)} a year.`,
      rule_cap: () => `${asked} its cap${cap ? `, ${cap},` : ""} was ${tonnes(this.tac)}.`,
      abc: () => `${asked} the estimated ABC allowed only ${tonnes(this.tac)}.`,
      ceiling: () => `The TAC was held to the ceiling of ${tonnes(this.tac)}.`,
      floor: () =>
        `The TAC would have been under the minimum${limits.floor ? ` of ${tonnes(limits.floor)}` : ""}.`,
      fixed: () => "This TAC was decided in advance.",
      held: () => "There was no new advice, so the last TAC stood.",
      failed_fit: () =>
        `The assessment failed, so ${this.tac ? "the last TAC stood" : "there was no TAC"}.`,
    }[this.limit]?.();
  }

  get counted() {
    return this.now(this.option.limits?.counts === "total" ? "total_catch" : "retained_catch");
  }

  onTheCatch() {
    const gap = this.counted / this.tac - 1;
    if (this.now("bycatch_above_tac") === 1)
      return this.tac ? "Bycatch alone was more than the TAC." : null;
    if (!(Math.abs(gap) > 10 * ROUNDING) || !this.tac) return null;
    const causes = [];
    if (this.now("stopped_at_ofl") === 1)
      causes.push("fishing stopped when it reached the estimated OFL");
    if (this.now("stopped_at_max_f") === 1)
      causes.push("the fleet could not find so much, however hard it fished");
    if (Math.abs(this.now("implementation_error")) > 0)
      causes.push("in this scenario the fleet does not hit its TAC exactly");
    const why = causes.join(", and ") || "the results do not say why";
    return `The catch was ${percent(Math.abs(gap))} ${gap < 0 ? "short of" : "over"} the TAC: ${why}.`;
  }
}

function beliefColumn(term, read, lag) {
  const [believed, truth] = [read(term.variable), read(`true ${term.variable}`)];
  const text = formatter([...believed, ...truth], term.unit);
  const back = term.variable.endsWith("_seen") ? lag + term.ofLastYear : 0;
  const when = back ? `, ${back > 1 ? `${back} years` : "a year"} earlier` : "";
  const heading = withUnit(capitalised(term.words.replace(/^the /, "")) + when, term.unit);

  function cellOf(position) {
    if (Number.isNaN(believed[position])) return cell();
    const real = Number.isNaN(truth[position]) ? "" : ` (true ${text(truth[position])})`;
    return make(
      "td",
      { dataset: { belief: term.variable } },
      text(believed[position]),
      make("small", {}, real),
    );
  }
  return { heading, cellOf };
}

// Paper has no room for a column for each belief, so there they share one.
function inOneColumn(beliefs) {
  function cellOf(position) {
    const values = beliefs.map((belief) => [belief.heading, belief.cellOf(position).textContent]);
    const known = values.filter(([, value]) => value);
    return cell(known.map(([heading, value]) => `${heading}: ${value}`).join("; "));
  }
  return [{ heading: "As believed", cellOf }];
}

function futureTable(strategy) {
  const read = futureOf(strategy, chosen.future - 1);
  const lag = data.adviceLags[strategy];
  let beliefs = data.futureTerms[strategy].map((term) => beliefColumn(term, read, lag));
  if (view.isPrinting) beliefs = inOneColumn(beliefs);
  const text = formatter(read("tac"), "t");
  const [first, last] = view.span.years;
  const years = d3.range(first, last + 1);
  const rows = years.slice(0, view.isPrinting ? MOST_YEARS_ON_PAPER : Infinity).map((number) => {
    const position = number - data.years[0];
    const year = new Year(strategy, read, position);
    return [
      make("th", { scope: "row" }, `${number}`),
      [year.tac, year.counted].map((tonnes) => cell(text(tonnes))),
      cell(separated(year.reasons(), " ")),
      beliefs.map((belief) => belief.cellOf(position)),
    ];
  });
  const counts = data.strategies[strategy].limits?.counts === "total" ? "All killed" : "Landed";
  const headings = ["Year", withUnit("TAC", "t"), withUnit(counts, "t"), "Why"];
  headings.push(...beliefs.map((belief) => belief.heading));
  let caption = `${labelOf(strategy)}, in future ${chosen.future}`;
  if (rows.length < years.length) caption += `; on paper, only its first ${rows.length} years`;
  const table = tableOf(headings, rows, "words", caption);
  table.classList.add("tall");
  return table;
}

function oneFutureView() {
  if (!data.followed) {
    return { parts: [paragraph("This run is too large for the page to hold single futures.")] };
  }
  const strategy = data.strategies.findIndex((one) => one.name === chosen.followed);
  const notes = [
    "This is one example, not a forecast.",
    "After the reasons comes what the manager believed, beside the truth of the same moment.",
  ];
  if (!view.shown.includes(strategy)) notes.push("You have left this option out elsewhere.");
  if (!data.storesCaps) notes.push("This run did not store when a rule's cap set the TAC.");
  return { parts: [lead(notes.join(" ")), futureTable(strategy)], scope: singleWorldScope() };
}
