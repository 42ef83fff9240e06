// What set the TAC: the rule's rate, its cap, one of the strategy's limits, or a closure.
"use strict";

const CAUSES = {
  none: data.storesCaps ? "the rule's rate" : "the rule's rate or its cap",
  plan: "the rebuilding plan's rate",
  rule_cap: "the rule's cap",
  max_increase: "the limit on a yearly rise",
  max_decrease: "the limit on a yearly fall",
  abc: "the ABC",
  ceiling: "the ceiling",
  fixed: "a TAC decided in advance",
  held: "last year's TAC, with no new advice",
  failed_fit: "a failed assessment",
  closed: "a closure",
};
const isALimit = (cause) =>
  ["rule_cap", "max_increase", "max_decrease", "abc", "ceiling"].includes(cause);
const isAClosure = (cause) => cause.startsWith("closed");
// The other causes are a rule's own words, after "reason: " or "closed: ".
const causeInWords = (cause) =>
  CAUSES[cause] ??
  `${isAClosure(cause) ? "a closure" : "the rule"}: “${cause.replace(/^\w+: /, "")}”`;

function shareSetBy(cause, strategy) {
  return view.span.causes[view.scenario][strategy][data.causes.indexOf(cause)] ?? NaN;
}

// Says that a limit, and not the rate, often sets the TAC of the `held` among so many options.
function heldByInWords(cause, held, among) {
  const [low, high] = d3.extent(held, (strategy) => shareSetBy(cause, strategy)).map(percent);
  const caps = new Set(held.map((one) => inUnit(data.strategies[one].rules?.[0].cap ?? { t: "" })));
  const [cap] = caps;
  const what =
    cause === "rule_cap" && caps.size === 1 && cap ? `a cap of ${cap}` : causeInWords(cause);
  const who = held.length === among ? "them all" : `${held.length} of them`;
  const share = low === high ? low : `${low} to ${high}`;
  return `For ${who}, ${what} sets the TAC in ${share} of years, so their own rates count for less.`;
}

function causeColumn(cause) {
  function cellOf(strategy) {
    const share = shareSetBy(cause, strategy);
    const dataset = { value: 100 * share, cause };
    return shaded(make("td", { dataset }, formatter([1], "probability")(share)), share, [0, 1], 1);
  }
  return { heading: capitalised(causeInWords(cause)), cell: cellOf };
}

function causesView() {
  const used = data.causes.filter((cause) => view.shown.some((one) => shareSetBy(cause, one) > 0));
  if (!used.length) return null;
  const findings = used.filter(isALimit).map((cause) => {
    const held = view.sorted.filter((strategy) => shareSetBy(cause, strategy) > 0.5);
    if (!held.length) return null;
    return paragraph(
      say`In most years it is ${causeInWords(cause)}, and not the rule's rate, that sets the TAC of ${namesOf(held)}. A higher rate would change little there.`,
    );
  });
  const notStored =
    "An earlier release made this run. It did not store when a rule's cap set the TAC.";
  const table = tablesByOption(
    used.map(causeColumn),
    "Years in which this had the last word on the TAC (%)",
  );
  return { parts: [findings, !data.storesCaps && paragraph(warning(notStored)), table] };
}
