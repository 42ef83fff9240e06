// Which options differ by too little to matter, and which by too little to tell from chance.
"use strict";

const MOST_COMPARED = 300; // options; the work grows with the square of their number
const MOST_DOUBTS_LISTED = 12;
const COMPARED = [...new Set([CATCH, ...RISKS, ...REQUIRED, ...metricsWhere(tellsOptionsApart)])];

function tellsOptionsApart(about) {
  return about.sign && about.kind !== "assessment" && (about.show || about.name === data.objective);
}

function marginOf(about, one, other) {
  if (about.codes.length) return 0;
  if (about.unit === "probability" || about.unit === "fraction") return data.margins.shares;
  if (about.unit === "year" || about.unit === "years") return data.margins.years;
  return data.margins.amounts * Math.max(Math.abs(one), Math.abs(other));
}

function marginsInWords() {
  const hasYears = COMPARED.some((at) => data.metrics[at].unit.startsWith("year"));
  const years = hasYears ? `; times differ by at most ${data.margins.years} years` : "";
  return (
    `within ${percent(data.margins.amounts)} in catch and the other amounts that count, and within ` +
    `${d3.format("~g")(100 * data.margins.shares)} points in every percentage${years}`
  );
}

// On one metric two options are the "same" if even the far end of the noise is within the
// margin, and "different" if the gap is beyond both the margin and the noise.
function likenessOn(metric, one, other) {
  const [first, second] = [valueOf(metric, one), valueOf(metric, other)];
  if (Number.isNaN(first) || Number.isNaN(second))
    return Object.is(first, second) ? "same" : "different";
  const about = data.metrics[metric];
  const gap = Math.abs(first - second);
  const margin = marginOf(about, first, second);
  const noise = about.codes.length ? 0 : APART * (errorOfGap(metric, one, other) || 0);
  if (gap + noise <= margin) return "same";
  return gap > margin && gap > noise ? "different" : "unclear";
}

function likeness(one, other) {
  let found = "same";
  for (const metric of COMPARED) {
    const onThis = likenessOn(metric, one, other);
    if (onThis === "different") return onThis;
    if (onThis === "unclear") found = onThis;
  }
  // However close they are, one that meets a requirement is not the same as one that fails it.
  const sameVerdict = meetsRequirements(one) === meetsRequirements(other);
  return sameVerdict ? found : "unclear";
}

// The shown options in groups, from the most catch down. Any two in a group are the same.
// A group of several has a `letter`.
function groupOptions() {
  const groups = [];
  const canCompare = view.shown.length <= MOST_COMPARED;
  for (const strategy of d3.sort(view.shown, (one) => -valueOf(CATCH, one))) {
    const suits = ({ members }) => members.every((member) => likeness(member, strategy) === "same");
    const home = canCompare && Number.isFinite(valueOf(CATCH, strategy)) && groups.find(suits);
    if (home) home.members.push(strategy);
    else groups.push({ members: [strategy] });
  }
  groups
    .filter((group) => group.members.length > 1)
    .forEach((group, at) => (group.letter = at < 26 ? String.fromCharCode(65 + at) : `${at + 1}`));
  return groups;
}

const groupLabel = (group) => (group.letter ? `Group ${group.letter}` : labelOf(group.members[0]));
const groupName = (group) => make("span", { className: "name" }, groupLabel(group));

// Says why a group's options come out alike, as far as the results show that.
function whyAlike({ members }) {
  if (!members.some(fishes)) return ["None of them has a fishery."];
  const reasons = [];
  if (view.span.alike) {
    const count = data.strategies.length;
    const shares = unpack(view.span.alike, view.scenario, count * count);
    const least = d3.min(d3.cross(members, members, (one, other) => shares[one * count + other]));
    const margin = percent(data.margins.amounts);
    const often = least > 0.9995 ? "every year" : `at least ${percent(least)} of years`;
    const close = `Any two of them set TACs within ${margin} of each other in ${often}.`;
    reasons.push(
      least >= 0.5 ? close : "Their TACs often differ, but lead to much the same results.",
    );
  }
  for (const cause of data.causes.filter(isALimit)) {
    const held = members.filter((member) => shareSetBy(cause, member) >= 1 / 3);
    if (held.length) reasons.push(heldByInWords(cause, held, members.length));
  }
  return separated(reasons, " ");
}

// Pairs of groups, or of lone options, that are not clearly different and not clearly the same.
function pairsInDoubt(groups) {
  const doubts = [];
  for (const [at, one] of groups.entries()) {
    for (const other of groups.slice(at + 1)) {
      const found = d3.cross(one.members, other.members, likeness);
      if (found.includes("unclear") && !found.includes("different")) doubts.push([one, other]);
    }
  }
  return doubts;
}

function likenessView() {
  if (view.shown.length < 2) return null;
  if (view.shown.length > MOST_COMPARED) {
    return { parts: [paragraph(`Choose at most ${MOST_COMPARED} options to compare them.`)] };
  }
  const same = view.groups
    .filter((group) => group.letter)
    .map(
      (group) =>
        say`${groupName(group)}: ${namesOf(group.members, MOST_COMPARED)}. ${whyAlike(group)}`,
    );
  const doubts = pairsInDoubt(view.groups);
  const inDoubt = doubts.slice(0, MOST_DOUBTS_LISTED).map((pair) => listed(pair.map(groupName)));
  if (doubts.length > inDoubt.length)
    inDoubt.push([`${counted(doubts.length - inDoubt.length, "more pair")}.`]);
  const parts = [
    make("h3", {}, "Too alike to matter"),
    paragraph(`These options are ${marginsInWords()}, even allowing for chance.`),
    bullets(same) ?? paragraph("No two options are that close."),
  ];
  if (data.replicates > 1) {
    parts.push(
      make("h3", {}, "Too noisy to tell"),
      paragraph(
        "These may differ by enough to matter, but chance could explain it. More futures would settle that.",
      ),
      bullets(inDoubt) ?? paragraph("No pair is in doubt."),
    );
  }
  return { parts };
}
