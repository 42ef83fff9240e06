// The page's data, and how its numbers and words become elements.
// Whatever a user wrote is only ever set as text, never as HTML.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const GREY = "#777777";
const colourOf = (strategy) => COLOURS[strategy % COLOURS.length];

const unpacked = new Map();

// Returns block number `position`, of `size` numbers, from 32-bit floats in base 64.
function unpack(text, position = 0, size = null) {
  if (!unpacked.has(text)) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    unpacked.set(text, new Float32Array(bytes.buffer));
  }
  const numbers = unpacked.get(text);
  return Array.from(size ? numbers.subarray(position * size, (position + 1) * size) : numbers);
}

function make(tag, properties = {}, ...children) {
  const { dataset, ...others } = properties;
  const element = Object.assign(document.createElement(tag), others);
  Object.assign(element.dataset, dataset);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

// Like a template string, but what is put into it may be elements too: say`${name} is best.`
function say(strings, ...inserted) {
  const asParts = (value) => (typeof value === "number" ? String(value) : (value ?? ""));
  return strings.flatMap((text, at) => [text, asParts(inserted[at])]).flat(Infinity);
}

const paragraph = (...parts) => make("p", {}, ...parts);
const aside = (...parts) => make("p", { className: "aside" }, ...parts);
const lead = (...parts) => make("p", { className: "lead" }, ...parts);
const warning = (...parts) => make("span", { className: "warning" }, ...parts);
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const separated = (items, mark) => items.flatMap((item, at) => (at ? [mark, item] : [item]));

function bullets(items) {
  const kept = items.filter((item) => item?.length);
  return kept.length
    ? make(
        "ul",
        {},
        kept.map((item) => make("li", {}, item)),
      )
    : null;
}

// "a, b and c". Of a long list, the first few and a count of the rest.
function listed(items, most = 8) {
  const named =
    items.length > most + 1 ? [...items.slice(0, most), `${items.length - most} more`] : items;
  if (named.length < 2) return named;
  const hasCommas = named.flat(Infinity).some((item) => (item.textContent ?? item).includes(","));
  return [
    separated(named.slice(0, -1), hasCommas ? "; " : ", "),
    hasCommas ? "; and " : " and ",
    named.at(-1),
  ];
}

const labelOf = (strategy) => data.strategies[strategy].label;
const nameOf = (strategy) => make("span", { className: "name" }, labelOf(strategy));
const namesOf = (strategies, most) => listed(strategies.map(nameOf), most);
const scenarioName = (scenario) => `“${data.scenarios[scenario].label}”`;

// Python gives a text that holds a mass once for each unit.
const inUnit = (texts) => texts[chosen.unit] ?? texts.t;

// Returns the unit that the reader sees, and the factor that converts to it.
function shownUnit(unit) {
  if (unit === "probability" || unit === "fraction") return ["%", 100];
  if (unit === "t") return [chosen.unit, 1 / new Map(data.tonnesIn).get(chosen.unit)];
  return [unit === "1" || unit === "year" ? "" : unit, 1];
}

const scaled = (values, unit) => values.map((value) => value * shownUnit(unit)[1]);
const withUnit = (text, unit) => (shownUnit(unit)[0] ? `${text} (${shownUnit(unit)[0]})` : text);

// Returns a function that gives any number the decimals that suit these values.
function formatter(values, unit) {
  const [shown, factor] = shownUnit(unit);
  const largest = d3.max(values, (value) => Math.abs(value * factor)) || 100;
  let decimals = Math.min(Math.max(2 - Math.floor(Math.log10(largest)), 0), 9);
  if (shown === "%") decimals = 1;
  if (unit === "years") decimals = values.some((value) => value % 1) ? 1 : 0;
  return (value, sign = "") => {
    if (!Number.isFinite(value)) return "n/a";
    if (unit === "year") return d3.format(`${sign}.${value % 1 ? 1 : 0}f`)(value);
    // A risk that is small is not the same as none.
    if (shown === "%" && !sign && value > 0 && value < 0.0005) return "<0.1";
    return d3.format(`${sign},.${decimals}f`)(halfToEven(value * factor, decimals));
  };
}

// Python rounds an exact half to the even digit. The page must agree with the printed table.
function halfToEven(value, decimals) {
  const isExactHalf = Math.abs((value * 2 ** (decimals + 1)) % 2) === 1;
  return isExactHalf ? (2 * Math.round((value * 10 ** decimals) / 2)) / 10 ** decimals : value;
}

// A share for a sentence: "46%", "3.2%" or "0%".
function percent(share) {
  if (share > 0 && share < 0.0005) return "<0.1%";
  const isRounded = Math.abs(share) >= 0.0995 && (share < 0.995 || share >= 1);
  const decimals = isRounded ? 0 : 1;
  return `${d3.format(`.${decimals}~f`)(halfToEven(100 * share, decimals))}%`;
}

// A number with its unit, for a sentence.
function amount(value, unit) {
  if (!Number.isFinite(value)) return "n/a";
  const [shown] = shownUnit(unit);
  if (shown === "%" && unit !== "%") return percent(value);
  const number = formatter([value], unit)(value);
  return `${number} ${shown === "millions" ? "million" : shown}`.trim();
}
