// The table of what each option does, what it lands, and what it risks.
"use strict";

const MOST_OPTIONS_DESCRIBED = 100;

function whatItDoes(strategy) {
  const { name, label, description, words } = data.strategies[strategy];
  const heading = nameCell(strategy);
  heading.lastChild.replaceWith(nameOf(strategy));
  heading.append(label.includes(name) ? "" : ` [${name}]`, description && `: ${description}`);
  const rule = make("small", {}, inUnit(words));
  // On a phone the rules in full would put the decision table many screens away.
  const isFolded = description && widthOf("options") < 500 && data.strategies.length > 4;
  heading.append(
    isFolded ? make("details", {}, make("summary", {}, "The rule in full"), rule) : rule,
  );
  return heading;
}

function catchCell(strategy) {
  const tonnes = valueOf(CATCH, strategy);
  const element = make("td", {}, figure(CATCH, strategy));
  const gap = view.baseline < 0 ? NaN : tonnes / valueOf(CATCH, view.baseline) - 1;
  if (Number.isFinite(gap) && strategy !== view.baseline) {
    const words = gap
      ? `${percent(Math.abs(gap))} ${gap > 0 ? "more" : "less"} than`
      : "the same as";
    element.append(make("small", {}, `${words} ${labelOf(view.baseline)}`));
  }
  return element;
}

// The main risk, and any other that is not slight. The decision table has them all.
function risksCell(strategy) {
  const isWorthALine = (metric) =>
    isNotable(metric, strategy) ||
    (fishes(strategy) && valueOf(metric, strategy) >= data.metrics[metric].notable / 2);
  const lines = risksToGive(RISKS.filter(isWorthALine)).map((metric) => {
    const words = sentence([clause(metric, [strategy])]);
    return RISKS.includes(metric) && isNotable(metric, strategy)
      ? make("strong", {}, words)
      : words;
  });
  if (REQUIRED.length) {
    const worlds = new Set(missesOf(strategy).map((miss) => scenarioName(miss.world)));
    const where = worlds.size && worldsOf().length > 1 ? say` in ${listed([...worlds], 3)}` : "";
    lines.unshift(say`Requirements: ${verdictInWords(strategy)}${where}`);
  }
  return cell(lines.map((words) => make("span", { className: "line" }, words)));
}

function optionsView() {
  const rows = [];
  let described = 0;
  for (const group of view.groups) {
    if (described >= MOST_OPTIONS_DESCRIBED) break;
    if (group.letter) {
      const words = say`${groupName(group)}: these ${group.members.length} are practically the same. ${whyAlike(group)}`;
      rows.push(make("tr", { className: "group" }, make("th", { colSpan: 3 }, words)));
    }
    for (const strategy of group.members) {
      const cells = [whatItDoes(strategy), catchCell(strategy), risksCell(strategy)];
      rows.push(make("tr", { className: group.letter ? "grouped" : "" }, cells));
    }
    described += group.members.length;
  }
  const table = tableOf(
    ["Option", "Landed a year", data.rebuilding ? "Chances and risks" : "Risks"],
    rows,
    "words",
  );
  table.classList.remove("tall");
  const leftOut = `Only the ${described} with the most catch are described; the decision table has all ${view.shown.length}.`;
  const shared = inUnit(data.shared) && ` For every option: ${inUnit(data.shared)}`;
  const parts = [
    lead("The options are in order of catch, and large risks are in bold.", shared),
    described < view.shown.length && lead(warning(leftOut)),
    table,
  ];
  return { parts, scope: { comparesWithBaseline: true } };
}
