// The page's opening: what was asked, what is required, and what else a reader must know.
"use strict";

function whatWasDone() {
  const count = data.strategies.length;
  const futures =
    data.replicates > 1 ? counted(data.replicates, "simulated future") : "simulated future";
  const tried = count > 1 ? `were each tried in the same ${futures}` : `was tried in ${futures}`;
  const shown = view.shown.length < count ? `; ${view.shown.length} are shown` : "";
  let where = WORLDS.length > 1 ? `, in the scenario ${scenarioName(view.scenario)}` : "";
  if (worldsOf().length > 1) where = `, weighted over ${worldsOf().length} main scenarios`;
  return (
    `${counted(count, "option")} for setting the yearly catch limit (TAC) ${tried}${shown}. ` +
    `The figures are for ${view.span.key}${where}.`
  );
}

// Where the stock stands at the start, beside the levels by which it is judged.
function startInWords() {
  const stock = data.variables.find((variable) => variable.lines.length);
  if (stock?.name !== data.mainBiomass) return "";
  const starts = view.shown.map((strategy) => bandOf(stock, strategy).middle[0]);
  const inUnitShown = (value) => amount(value / shownUnit(stock.unit)[1], stock.unit);
  const levels = stock.lines.map((one) => {
    const level = one.rows ? rowOf(one.rows, view.shown[0])[0] : one.level;
    return `${one.label.charAt(0).toLowerCase()}${one.label.slice(1)}: ${amount(level, stock.unit)}`;
  });
  // Spawning may come after the year's fishery, and then the options differ from the first year.
  const [least, most] = d3.extent(starts);
  const start =
    most > (1 + data.margins.amounts) * least
      ? `${inUnitShown(least)} to ${inUnitShown(most)}, depending on that year's catch`
      : `about ${inUnitShown(d3.median(starts))}`;
  return Number.isFinite(least)
    ? ` In ${data.years[0]} the spawning stock is ${start} (${levels.join("; ")}).`
    : "";
}

function requirementsInBrief() {
  const passing = view.shown.filter((strategy) => meetsRequirements(strategy));
  const failing = view.shown.filter((strategy) => !passing.includes(strategy));
  const required = REQUIRED.map(requirementInWords).join("; ");
  const verb = passing.length === 1 ? "meets" : "meet";
  const where = worldsOf().length > 1 ? " in every main scenario" : "";
  const tally = `${passing.length} of ${counted(view.shown.length, "option")} ${verb} that${where}.`;

  // A weighted figure may be within a requirement that one of its scenarios is not.
  const byWorld = worldsOf().length > 1 ? failuresInWords(worldsOf()) : [];
  let who = "";
  if (byWorld.length && byWorld.length <= 2) who = byWorld.map((words) => [" ", words]);
  else if (failing.length > passing.length && passing.length)
    who = say` Met by ${namesOf(passing)}.`;
  else if (failing.length && passing.length) who = say` Not met by ${namesOf(failing)}.`;

  const borderline = view.shown.filter(isBorderline);
  const doubt = say` Chance could change the verdict on ${namesOf(borderline, 4)}.`;
  return say`The study's requirement: ${required}. ${tally}${who}${borderline.length ? doubt : ""}`;
}

function objectiveInBrief() {
  const metric = metricNamed(data.objective);
  const passing = view.shown.filter((strategy) => meetsRequirements(strategy));
  const best = metric < 0 ? undefined : bestOn(metric, passing);
  if (best === undefined) return null;
  const near = passing.filter(
    (one) => one !== best && likenessOn(metric, one, best) !== "different",
  );
  const within = REQUIRED.length ? " within the requirements" : "";
  return [
    `The study's own aim is “${plainHeading(data.metrics[metric])}”. `,
    say`On that, ${nameOf(best)} does best${within}, at ${figure(metric, best)}.`,
    near.length && say` It is not clearly ahead of ${namesOf(near)}.`,
  ];
}

function answerView() {
  if (!view.shown.length) return { parts: [paragraph("No option is chosen.")] };
  const trouble = otherWorldsInBrief();
  const items = [
    deadlineInWords(),
    ...(REQUIRED.length ? [requirementsInBrief(), trouble] : []),
    objectiveInBrief(),
    ...profilesInBrief(),
    REQUIRED.length ? null : trouble,
  ];
  return { parts: [paragraph(whatWasDone(), startInWords()), bullets(items)], scope: null };
}

function largestGroupInBrief() {
  const several = view.groups.filter((group) => group.letter);
  const largest = d3.greatest(several, (group) => group.members.length);
  if (!largest) return null;
  const pairs = pairsInDoubt(view.groups).filter((pair) => pair.includes(largest));
  const near = pairs.flat().filter((group) => group !== largest);
  const differ = near.length > 1 ? "differ" : "differs";
  return [
    say`Why are the options of ${groupName(largest)} practically the same? `,
    say`They end up ${marginsInWords()}. ${whyAlike(largest)}`,
    near.length &&
      say` It is too noisy to tell whether ${listed(near.map(groupName), 3)} ${differ}.`,
  ];
}

function baselineInBrief() {
  const baseline = view.baseline;
  if (baseline < 0) return null;
  function betterOn(metric) {
    const better = view.shown.filter(
      (one) =>
        likenessOn(metric, one, baseline) === "different" &&
        bestOn(metric, [one, baseline]) === one,
    );
    return better.length ? namesOf(better, 4) : "none";
  }
  return [
    say`For comparison, ${nameOf(baseline)} lands ${figure(CATCH, baseline)} a year. `,
    say`${sentence([clause(MAIN_RISK, [baseline])])}. `,
    say`Clearly more catch: ${betterOn(CATCH)}. Clearly better on that risk: ${betterOn(MAIN_RISK)}.`,
  ];
}

function moreView() {
  const noRequirement =
    "The study rules no option out. How much risk to accept for more catch is your choice.";
  const list = bullets([
    largestGroupInBrief(),
    WORLDS.length > 1 && sturdiestInWords(),
    baselineInBrief(),
    !REQUIRED.length && !data.rebuilding && noRequirement,
  ]);
  return list && { parts: [list], scope: null };
}
