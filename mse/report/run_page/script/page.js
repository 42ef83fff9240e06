// Draws the whole page from the choices in its address, and wires up the controls.
"use strict";

// Each gives its section's `parts` and `scope`, or null if the run has nothing for it.
const VIEWS = {
  answer: answerView,
  "trade-off": tradeOffView,
  more: moreView,
  options: optionsView,
  decision: decisionView,
  rebuilding: rebuildingView,
  scenarios: scenariosView,
  likeness: likenessView,
  causes: causesView,
  "over-time": overTimeView,
  "by-year": byYearView,
  kobe: kobeView,
  shapes: shapesView,
  past: pastView,
  estimates: estimatesView,
  "one-future": oneFutureView,
  meanings: meaningsView,
};
let drawnAddress = null;

function drawSection(id) {
  const section = byId(id);
  section.hidden = false; // so that it has a width to draw in
  const found = view.shown.length || id === "answer" ? VIEWS[id]() : null;
  section.hidden = !found;
  section
    .querySelector(".view")
    .replaceChildren(...(found?.parts ?? []).flat(Infinity).filter(Boolean));
  section.querySelector(".scope").textContent =
    !found || found.scope === null ? "" : scopeInWords(found.scope);
  addDownloads(section);
}

// An element's text, with a space wherever one cell or line ends and another begins.
function wordsIn(element) {
  const texts = [];
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) texts.push(walker.currentNode.data);
  return texts.join(" ");
}

// Defines each term under the first section that uses it.
function defineTerms() {
  const undefinedTerms = new Map(Object.entries(data.terms));
  for (const section of document.querySelectorAll("section.live")) {
    const text = section.hidden ? "" : wordsIn(section.querySelector(".view"));
    const entries = [];
    for (const [term, meaning] of undefinedTerms) {
      const escaped = term.replace(/[^\w ]/g, "\\$&");
      // "Fixed" is a term only where it ends a heading.
      const pattern =
        term === "fixed" ? ", fixed" : `(?<![a-z])(${escaped}|${capitalised(escaped)})(?![a-z])`;
      const place = text.search(new RegExp(pattern));
      if (place >= 0)
        entries.push({
          place,
          term,
          words: say`${make("dfn", {}, term === "kt" ? term : capitalised(term))}: ${meaning}. `,
        });
    }
    entries.forEach(({ term }) => undefinedTerms.delete(term));
    section
      .querySelector(".terms")
      .replaceChildren(...d3.sort(entries, (one) => one.place).flatMap((one) => one.words));
  }
}

function listContents() {
  const sections = [...document.querySelectorAll("body > section:not([hidden])")];
  const link = (section) =>
    make(
      "a",
      { href: `#${addressOf({ at: section.id })}` },
      section.querySelector("h2").textContent,
    );
  byId("contents").replaceChildren(...sections.map(link));
  for (const fixed of document.querySelectorAll("a[data-place]")) {
    fixed.href = `#${addressOf({ at: fixed.dataset.place })}`;
  }
}

function showChoices() {
  for (const name of CHOICES.keys()) {
    if (byId(name)?.matches("select")) byId(name).value = chosen[name];
  }
  const boxes = byId("strategies").querySelectorAll("input");
  const shown = new Set(view.shown);
  boxes.forEach((box, strategy) => (box.checked = shown.has(strategy)));
  const scope = scopeInWords({ comparesWithBaseline: true });
  byId("controls").firstElementChild.textContent = `Change: ${scope} · ${chosen.unit}`;
}

function draw() {
  view.groups = groupOptions();
  Object.keys(VIEWS).forEach(drawSection);
  defineTerms();
  listContents();
}

function followAddress() {
  const { unknown, place } = readAddress();
  const note = byId("address-note");
  note.hidden = !unknown.length;
  note.textContent = `The address asks for what this run does not have, so that is ignored: ${unknown.join(", ")}.`;
  showChoices();
  if (drawnAddress !== addressOf()) draw();
  drawnAddress = addressOf();
  if (place && byId(place)?.matches("section, nav")) byId(place).scrollIntoView();
}

function showOnly(isWanted) {
  choose({
    hide: data.strategies
      .filter((strategy) => !isWanted(strategy))
      .map((strategy) => strategy.name),
  });
}

function setUpControls() {
  for (const [name, { options }] of CHOICES) {
    const select = byId(name);
    if (!select?.matches("select")) continue;
    select.replaceChildren(
      ...options.map(([value, text]) => new Option(shortened(text, 90), value)),
    );
    select.parentNode.hidden = options.length < 2;
    select.onchange = () => choose({ [name]: select.value });
  }
  const boxes = data.strategies.map((strategy) => {
    const box = make("input", { type: "checkbox", autocomplete: "off" });
    box.onchange = () =>
      showOnly((one) => (one === strategy ? box.checked : !chosen.hide.includes(one.name)));
    return make("label", {}, box, strategy.label);
  });
  byId("strategies").replaceChildren(...boxes);
  byId("all").onclick = () => showOnly(() => true);
  byId("none").onclick = () => showOnly(() => false);
  byId("filter").onchange = ({ target }) =>
    showOnly(({ name, label }) =>
      `${name} ${label}`.toLowerCase().includes(target.value.toLowerCase()),
    );
  byId("save").onclick = savePage;
  document.querySelectorAll("form").forEach((form) => (form.onsubmit = () => false));
}

function redrawFor(isPrinting) {
  view.isPrinting = isPrinting;
  if (isPrinting)
    document.querySelectorAll("section details").forEach((details) => (details.open = true));
  draw();
}

function start() {
  setUpChoices();
  setUpControls();
  document.querySelectorAll(".live").forEach((part) => (part.hidden = false));
  byId("controls").open = matchMedia("(min-width: 62rem)").matches;
  followAddress();
  byId("still").hidden = true;
  addEventListener("hashchange", followAddress);
  addEventListener("pageshow", showChoices); // a browser may put back what the controls last held
  addEventListener("beforeprint", () => redrawFor(true));
  addEventListener("afterprint", () => redrawFor(false));
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width !== innerWidth && !view.isPrinting) draw();
    width = innerWidth;
  });
}

start();
