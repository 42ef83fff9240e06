// The deadline for rebuilding, and who meets it.
"use strict";

const deadline = () => data.rebuilding.deadlines[view.scenario];
const canJudgeDeadline = () => data.years.includes(deadline());

function chanceByDeadline(strategy, numbers = data.rebuilding.value) {
  return rowOf(numbers, strategy)[data.years.indexOf(deadline())];
}

// The chances are kept as 32-bit numbers, so one that is just enough may have been rounded down.
const isEnough = (chance) => chance >= data.rebuilding.chance - 1e-6;
const meetsDeadline = (strategy) => isEnough(chanceByDeadline(strategy));

function yearRebuilt(strategy) {
  return data.years[rowOf(data.rebuilding.value, strategy).findIndex(isEnough)];
}

function deadlineInWords() {
  if (!data.rebuilding) return null;
  const chance = percent(data.rebuilding.chance);
  if (deadline() === null) {
    const years = view.shown.map(yearRebuilt).filter(Boolean);
    const soonest = years.length
      ? `The soonest that an option has a ${chance} chance is ${d3.min(years)}.`
      : `No option reaches a ${chance} chance.`;
    return say`This run gives no deadline for rebuilding. ${soonest}`;
  }
  const terms = `The deadline for a ${chance} chance of rebuilding is ${deadline()}, ${data.rebuilding.source}.`;
  if (!canJudgeDeadline())
    return say`${terms} That is outside the simulated years, so it cannot be judged.`;
  const late = view.shown.filter((strategy) => !meetsDeadline(strategy));
  const inTime = view.shown.filter(meetsDeadline);
  if (!late.length) {
    const years = [...new Set(d3.extent(view.shown, yearRebuilt))].join(" to ");
    return say`${terms} Every option meets it: the stock is rebuilt, with that chance, in ${years}.`;
  }
  if (!inTime.length) return say`${terms} ${warning("No option meets it.")}`;
  return say`${terms} In time: ${namesOf(inTime)}. ${warning("Too late:")} ${namesOf(late)}.`;
}

function rebuildingColumns() {
  const chance = percent(data.rebuilding.chance);
  const never = `after ${data.years.at(-1)}`;
  const columns = [
    {
      heading: `First year with a ${chance} chance`,
      cell: (one) => cell(`${yearRebuilt(one) ?? never}`),
    },
  ];
  if (!canJudgeDeadline()) return columns;

  function verdict(strategy) {
    const gap = Math.abs(chanceByDeadline(strategy) - data.rebuilding.chance);
    const doubt =
      gap < APART * chanceByDeadline(strategy, data.rebuilding.se) ? ", within chance" : "";
    return cell(meetsDeadline(strategy) ? `Yes${doubt}` : warning(`No${doubt}`));
  }
  const chanceCell = (strategy) => cell(formatter([1], "probability")(chanceByDeadline(strategy)));
  return [
    ...columns,
    { heading: `Chance by ${deadline()} (%)`, cell: chanceCell },
    { heading: "In time?", cell: verdict },
  ];
}

function rebuildingView() {
  if (!data.rebuilding) return null;
  const needed = 100 * data.rebuilding.chance;
  const chart = panels(
    "rebuilding",
    { up: "Chance of having been rebuilt by each year (%)", x: yearAxis },
    (strategy) => {
      const panel = yearlyPanel(data.rebuilding, strategy);
      panel.marks.push(
        Plot.ruleY([needed], { ...guide, strokeDasharray: DASHES[0][1], className: "needed" }),
      );
      if (canJudgeDeadline())
        panel.marks.push(Plot.ruleX([deadline()], { ...guide, className: "deadline" }));
      return { ...panel, y: [0, 100] };
    },
  );
  const upright = canJudgeDeadline()
    ? ` The upright line is the deadline, ${deadline()}; a curve must reach the dashed line by then.`
    : "";
  const parts = [
    paragraph(deadlineInWords()),
    tablesByOption(rebuildingColumns()),
    lead(`The dashed line is a ${percent(data.rebuilding.chance)} chance.${upright}`),
    chart,
  ];
  return { parts, scope: { years: `From ${data.years[0]}` } };
}
