// The few options that the opening presents: those with the most catch, the safest, and between.
"use strict";

const MOST_LEADERS = 2;
const EARLY_YEARS = 3;
const LARGE_CUT = 0.25;

const pickHeading = (text) => make("span", { className: "pick" }, `${text}:`);
const membersOf = (groups) => groups.flatMap((group) => group.members);
const clausesOf = (metrics, strategies) => metrics.map((metric) => clause(metric, strategies));

// An average over many years hides a deep cut at the start, which the fishery would feel first.
function earlyCutInWords(strategy) {
  const tac = variableNamed("tac");
  if (!tac || !fishes(strategy)) return null;
  const lowest = d3.min(bandOf(tac, strategy).middle.slice(0, EARLY_YEARS));
  const [last] = scaled([data.lastTacs[singleWorld()]], "t");
  if (!last || !(lowest < (1 - LARGE_CUT) * last)) return null;
  const change = lowest
    ? `the TAC is at one time ${percent(1 - lowest / last)} below the last before the tests (${amount(data.lastTacs[singleWorld()], "t")})`
    : "the fishery is closed for a year or more";
  return ` In the first three years of a typical future, ${change}.`;
}

// What a group does and lands, and every large risk that it has. The main risk is always given.
function profileOf(group) {
  const { members } = group;
  const [summary] = data.strategies[members[0]].description.split(/(?<=\.) /);
  let what = summary && make("i", {}, `${summary} `);
  if (group.letter) {
    const names = listed(members.map(labelOf), 3);
    what = say`It is ${members.length} options that are practically the same: ${names}. `;
  }
  const risks = sentence(clausesOf(risksToGive(notableRisks(members)), members));
  const words = say`${groupName(group)} lands ${rangeOf(CATCH, members)} a year. ${what}${risks}.`;
  return make("span", { className: "profile" }, words, earlyCutInWords(members[0]));
}

// The groups that the opening presents, each under a heading, with any `rivals` that are as good.
function picks() {
  const fishing = view.groups.filter((group) => fishes(group.members[0]));
  const passing = fishing.filter((group) => meetsRequirements(group.members[0]));
  const pool = passing.length ? passing : fishing;
  const found = [];
  const isNew = (group) => group && !found.some((pick) => pick.groups.includes(group));

  function add(heading, groups, likeOn = null) {
    const fresh = groups.filter(isNew);
    if (!fresh.length) return;
    const pick = { heading, groups: fresh, likeOn, rivals: [] };
    found.push(pick);
    if (likeOn === null) return;
    const isAsGood = (other) => likenessOn(likeOn, fresh[0].members[0], other) === "same";
    pick.rivals = membersOf(pool.filter(isNew)).filter(isAsGood);
  }

  const richest = pool[0]?.members[0];
  const isLeader = (group) => likenessOn(CATCH, richest, group.members[0]) !== "different";
  const leaders = pool.filter(isLeader).slice(0, MOST_LEADERS);
  if (pool[0] !== fishing[0]) {
    add("Most catch, but misses a requirement", fishing.slice(0, 1));
    add("Most catch within the requirements", leaders, CATCH);
  } else {
    add(fishing.length > 1 ? "Most catch" : "With fishing", leaders, CATCH);
  }

  const safest = bestOn(MAIN_RISK, membersOf(pool));
  if (safest !== undefined && likenessOn(MAIN_RISK, safest, richest) === "different") {
    const end = pool.findIndex((group) => group.members.includes(safest));
    const between = pool.slice(0, end).filter((group) => group.letter && isNew(group));
    add("In between", [d3.greatest(between, (group) => group.members.length)], CATCH);
    const doAllFish = fishing.length === view.groups.length;
    add(doAllFish ? "Safest" : "Safest that fishes", [pool[end]], MAIN_RISK);
  }
  const isClosed = (group) =>
    data.causes.some((cause) => isAClosure(cause) && shareSetBy(cause, group.members[0]) > 0) &&
    !fishing.includes(group);
  add("With no fishery", view.groups.filter(isClosed).slice(0, MOST_LEADERS));
  return found;
}

// Names the options that are as good on one count, and any of them that is better on the other.
function rivalsInWords({ groups, rivals, likeOn }) {
  if (!rivals.length) return null;
  const names = listed(rivals.map(labelOf), 3);
  if (likeOn !== CATCH) return say`About as safe: ${names}.`;
  const safest = bestOn(MAIN_RISK, [...membersOf(groups), ...rivals]);
  const lead = rivals.includes(safest) ? say` Of all these, ${nameOf(safest)} is safest: ` : "";
  const risk = lead && say`${clause(MAIN_RISK, [safest])}.`;
  return say`About as much catch: ${names}.${lead}${risk}`;
}

// Any large risk that is worse under some option than under those that the opening presents.
function remainingRisks(presented) {
  const others = view.shown.filter((strategy) => !presented.includes(strategy));
  const worst = (metric, among) =>
    d3.max(among, (one) => (isNotable(metric, one) ? valueOf(metric, one) : 0)) ?? 0;
  const runningIt = (metric) =>
    others.filter(
      (one) => isNotable(metric, one) && valueOf(metric, one) === worst(metric, others),
    );
  const worse = RISKS.filter((metric) => worst(metric, others) > worst(metric, presented));
  const byOptions = d3.groups(worse, (metric) => runningIt(metric).join());
  const sentences = byOptions.map(([, metrics]) => {
    const strategies = runningIt(metrics[0]);
    return say` ${namesOf(strategies, 3)}: ${separated(clausesOf(metrics, strategies), "; ")}.`;
  });
  return worse.length ? [pickHeading("Larger risks elsewhere"), sentences] : null;
}

function profilesInBrief() {
  const found = picks();
  const profiles = found.map((pick) => [
    pickHeading(pick.heading),
    separated(pick.groups.map(profileOf), " "),
    rivalsInWords(pick),
  ]);
  return [...profiles, remainingRisks(membersOf(found.flatMap((pick) => pick.groups)))];
}
