// How the options fare in every scenario: worst cases, regrets, and where requirements fail.
"use strict";

const MOST_FAILURES_IN_BRIEF = 4;

// The world in which a strategy does worst on a metric. One with no value counts as the worst.
function worstWorld(metric, strategy) {
  const sign = data.metrics[metric].sign || -1;
  const goodness = (world) => sign * valueOf(metric, strategy, world);
  return WORLDS.find((world) => Number.isNaN(goodness(world))) ?? d3.least(WORLDS, goodness);
}

// Returns a function for the most by which a strategy falls short of a world's best option.
function regretOn(metric) {
  const sign = data.metrics[metric].sign;
  const best = WORLDS.map((world) => valueOf(metric, bestOn(metric, view.shown, world), world));
  return (strategy) =>
    Math.max(...WORLDS.map((world) => sign * (best[world] - valueOf(metric, strategy, world))));
}

// For each world in which some option misses a requirement: how many do, and by how much.
function failuresInWords(worlds) {
  return d3
    .cross(worlds, REQUIRED, (world, metric) => {
      const failing = view.shown.filter((strategy) => excessOf(metric, strategy, world) > 0);
      if (!failing.length) return null;
      let who = say`${failing.length} of the ${view.shown.length} options miss`;
      if (failing.length <= 3)
        who = say`${namesOf(failing)} ${failing.length > 1 ? "miss" : "misses"}`;
      if (failing.length === view.shown.length && failing.length > 1)
        who = say`${warning(`all ${failing.length} options miss`)}`;
      const which = REQUIRED.length > 1 ? "a requirement" : "the requirement";
      return say`In ${scenarioName(world)}, ${who} ${which}: ${clause(metric, failing, world)}.`;
    })
    .filter(Boolean);
}

// Of the options that miss a requirement in the fewest worlds, those with the least regret.
function sturdiestInWords() {
  const fishing = view.shown.filter(fishes);
  if (fishing.length < 2) return null;
  const failedWorlds = (strategy) =>
    new Set(missesOf(strategy, WORLDS).map((miss) => miss.world)).size;
  const fewest = d3.min(fishing, failedWorlds);
  const candidates = fishing.filter((strategy) => failedWorlds(strategy) === fewest);
  const bests = [MAIN_RISK, CATCH].map((metric) => {
    const about = data.metrics[metric];
    const regret = regretOn(metric);
    const best = about.sign && !about.codes.length ? d3.least(candidates, regret) : undefined;
    if (best === undefined) return null;
    const behind = regret(best)
      ? `never more than ${gapInWords(about, regret(best))} behind the best`
      : "the best in every one";
    const worst = worstWorld(MAIN_RISK, best);
    const price =
      metric === CATCH
        ? say` In ${scenarioName(worst)} it has ${clause(MAIN_RISK, [best], worst)}.`
        : "";
    return say` On “${phraseOf(about)}”, ${nameOf(best)} holds up best: it is ${behind}.${price}`;
  });
  let among = "";
  if (REQUIRED.length) {
    const record = fewest
      ? `miss a requirement in ${fewest} of the ${WORLDS.length} scenarios`
      : "meet the requirements in them all";
    among = ` Of the ${fishing.length} options that fish, the best ${candidates.length} ${record}.`;
  }
  return say`${make("strong", {}, "Across all the scenarios.")}${among}${bests.filter(Boolean)}`;
}

// The opening's words on the scenarios that the reader's choice leaves out.
function otherWorldsInBrief() {
  if (WORLDS.length < 2) return null;
  if (REQUIRED.length) {
    const failures = failuresInWords(WORLDS.filter((world) => !worldsOf().includes(world)));
    const more = failures.length - MOST_FAILURES_IN_BRIEF;
    const told = separated(failures.slice(0, MOST_FAILURES_IN_BRIEF), " ");
    return more > 0 ? [told, ` There are ${more} more such cases below.`] : told;
  }
  const sign = data.metrics[MAIN_RISK].sign || -1;
  const goodness = (world) => d3.mean(view.shown, (one) => sign * valueOf(MAIN_RISK, one, world));
  const hardest = d3.least(WORLDS, goodness);
  if (hardest === undefined) return null;
  const risk = clause(MAIN_RISK, view.shown, hardest);
  return say`The hardest scenario is ${scenarioName(hardest)}: ${risk}.`;
}

function scenarioList() {
  return bullets(
    WORLDS.map((world) => {
      const { label, description, isReference, share } = data.scenarios[world];
      const role = isReference
        ? `a main scenario, with ${percent(share)} of the weight`
        : "a stress test, with no weight";
      return say`${make("span", { className: "name" }, label)} (${role}). ${description}`;
    }),
  );
}

function worldColumns(metric) {
  const about = data.metrics[metric];
  const values = d3.cross(view.shown, WORLDS, (strategy, world) =>
    valueOf(metric, strategy, world),
  );
  const text = formatter(values, about.unit);
  const range = d3.extent(values);

  function cellOf(strategy, world) {
    const element = metricCell(metric, strategy, text, world);
    if (REQUIRED.includes(metric) && excessOf(metric, strategy, world) > 0)
      element.append(warning(" ✗"));
    return shaded(element, valueOf(metric, strategy, world), range, about.sign);
  }
  const columns = WORLDS.map((world) => ({
    heading: data.scenarios[world].label,
    cell: (strategy) => cellOf(strategy, world),
  }));
  if (!about.sign) return columns;
  const summaries = [
    { heading: "Worst case", cell: (strategy) => cellOf(strategy, worstWorld(metric, strategy)) },
  ];
  if (!about.codes.length && view.shown.length > 1) {
    const regret = regretOn(metric);
    const marks = (strategy) => ({
      value: regret(strategy) * shownUnit(about.unit)[1],
      regret: about.name,
    });
    summaries.push({
      heading: "Regret",
      cell: (one) => make("td", { dataset: marks(one) }, text(regret(one))),
    });
  }
  return [...summaries, ...columns];
}

function missesTable() {
  const missInWords = (strategy, { metric, world, excess }) => {
    const about = data.metrics[metric];
    const by =
      about.codes.length || excess === Infinity ? "" : `, a miss of ${gapInWords(about, excess)}`;
    return make(
      "span",
      { className: "line" },
      say`${scenarioName(world)}: ${clause(metric, [strategy], world)}${by}`,
    );
  };
  const rows = view.sorted.map((strategy) => {
    const misses = missesOf(strategy, WORLDS).map((miss) => missInWords(strategy, miss));
    return [nameCell(strategy), cell(misses.length ? misses : "Nowhere")];
  });
  const caption = `Required: ${REQUIRED.map(requirementInWords).join("; ")}`;
  return tableOf(["Option", "Where it fails, and by how much"], rows, "words", caption);
}

function scenariosView() {
  if (WORLDS.length < 2) return null;
  const metric = metricNamed(chosen["by-scenario"]);
  const marks = REQUIRED.includes(metric) ? " A ✗ misses the requirement." : "";
  const parts = [
    paragraph(
      "Nobody knows how the future will go, so every option was tried in each of these scenarios.",
    ),
    scenarioList(),
    paragraph(sturdiestInWords()),
    lead(`Darker is better.${marks}`),
    tablesByOption(worldColumns(metric), axisLabel(data.metrics[metric])),
    REQUIRED.length && missesTable(),
  ];
  return { parts, scope: { scenario: "Every scenario, whichever you choose" } };
}
