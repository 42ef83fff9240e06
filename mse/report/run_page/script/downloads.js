// Saving the page with the reader's choices, a table as CSV, and a chart as SVG.
"use strict";

function download(name, type, content) {
  const link = make("a", {
    download: name,
    href: URL.createObjectURL(new Blob([content], { type })),
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// The copy holds the page as it is drawn, so that it also reads where scripts do not run.
function savePage() {
  const copy = document.documentElement.cloneNode(true);
  copy.dataset.choices = addressOf();
  download("report.html", "text/html", `<!doctype html>\n${copy.outerHTML}`);
}

// A spreadsheet would take text that starts with one of = + - @ for a formula.
function csvCell(text) {
  const isFormula = /^\s*[=+\-@]/.test(text) && !Number.isFinite(Number(text));
  return `"${(isFormula ? `'${text}` : text).replaceAll('"', '""')}"`;
}

// A number is given unrounded, with columns of their own for its error and its difference.
function tableAsCsv(table, scope) {
  const rows = [...table.tBodies[0].rows].filter((row) => !row.matches(".group"));
  const words = (element) => element.innerText.replace(/\s*\n\s*/g, "; ").trim();
  const extras = {
    error: "standard error",
    gap: `less that of ${view.baseline < 0 ? "" : labelOf(view.baseline)}`,
  };
  const columns = [...table.tHead.rows[0].cells].flatMap((heading, at) => {
    const cells = rows.map((row) => row.cells[at]);
    const own = [
      heading.textContent,
      ...cells.map((one) => one.dataset.value?.replace("NaN", "") ?? words(one)),
    ];
    const used = Object.keys(extras).filter((key) => cells.some((one) => key in one.dataset));
    const more = used.map((key) => [
      `${heading.textContent}, ${extras[key]}`,
      ...cells.map((one) => one.dataset[key] ?? ""),
    ]);
    return [own, ...more];
  });
  const about = [table.caption?.textContent, scope].filter(Boolean).join(" · ");
  columns.push(["What this shows", ...rows.map(() => about)]);
  const lines = d3.transpose(columns).map((row) => row.map(csvCell).join(","));
  return `\ufeff${lines.join("\r\n")}\r\n`; // the mark tells Excel that it is UTF-8
}

// Lays a chart's panels out in one picture, under its axes' names and its scope.
function chartAsSvg(chart, notes) {
  const picture = d3.create("svg").attr("font-family", "sans-serif").attr("font-size", 12);
  picture.append("rect").attr("width", "100%").attr("height", "100%").attr("fill", "white");
  const frame = chart.getBoundingClientRect();
  const axes = [...chart.querySelectorAll(".axis")].map((axis) => axis.textContent);
  const wrapped = new RegExp(`\\S.{0,${Math.floor(frame.width / 7)}}(?=\\s|$)|\\S+`, "g");
  const lines = [data.title, ...axes, ...notes].flatMap((text) => text.match(wrapped) ?? []);
  lines.forEach((text, at) =>
    picture
      .append("text")
      .attr("x", 4)
      .attr("y", 16 * (at + 1))
      .text(text),
  );
  const top = 16 * lines.length;
  for (const panel of chart.querySelectorAll("figure")) {
    const drawing = panel.querySelector("svg");
    const box = drawing.getBoundingClientRect();
    const [x, y] = [box.left - frame.left, top + box.top - frame.top];
    const caption = shortened(
      panel.querySelector("figcaption")?.textContent ?? "",
      Math.floor(box.width / 7),
    );
    picture
      .append("text")
      .attr("x", x + 10)
      .attr("y", y - 2)
      .text(caption);
    picture
      .append(() => drawing.cloneNode(true))
      .attr("x", x)
      .attr("y", y);
  }
  picture.attr("width", frame.width).attr("height", top + frame.height);
  return new XMLSerializer().serializeToString(picture.node());
}

function addDownloads(section) {
  const scope = section.querySelector(".scope").textContent;
  const notes = [
    scope,
    ...[...section.querySelectorAll(".lead, .aside")].map((note) => note.textContent),
  ];
  const button = (text, onclick) =>
    make("button", { type: "button", className: "download", onclick }, text);
  for (const table of section.querySelectorAll("table")) {
    const save = () => download(`${section.id}.csv`, "text/csv", tableAsCsv(table, scope));
    table.parentNode.after(button("Download this table", save));
  }
  for (const chart of section.querySelectorAll(".chart")) {
    const save = () => download(`${section.id}.svg`, "image/svg+xml", chartAsSvg(chart, notes));
    chart.after(button("Download this chart", save));
  }
}
