// Draws the charts that a page holds as JSON, and makes its tables sortable and searchable.
"use strict";

const AXIS = {
  automargin: true,
  gridcolor: "#e9edf1",
  linecolor: "#aab6c1",
  tickcolor: "#aab6c1",
  zerolinecolor: "#aab6c1",
  title: { standoff: 8, font: { size: 12 } },
  separatethousands: true,
};
const STYLE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44525f" },
    margin: { l: 8, r: 16, t: 22, b: 8 },
    xaxis: { ...AXIS, showgrid: false, showline: true, zeroline: false, ticks: "outside", ticklen: 4, tickangle: 0 },
    yaxis: { ...AXIS, ticklabelstandoff: 4 },
    legend: { orientation: "h", x: 0, xref: "container", y: 1, yref: "container", yanchor: "top", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#dfe5ea", font: { color: "#1b2733" }, namelength: -1 },
    modebar: { bgcolor: "rgba(255, 255, 255, 0.85)", color: "#8896a3", activecolor: "#1b2733" },
    barmode: "relative",
  },
};
const CONFIG = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
// The inside of a card under the print rules of report.css.
const PRINT_WIDTH = { wide: 845, half: 402 };
const FOLDED_ROWS = 20;

function drawChart(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  // On a touch screen, a drag must scroll the page.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  Plotly.newPlot(chart, data, { height: 290, dragmode, ...layout, template: STYLE, width: chart.clientWidth }, CONFIG);
}

function fitChart(chart, width) {
  if (width && chart.layout.width !== width) Plotly.relayout(chart, { width });
}

function setUpCharts() {
  const charts = [...document.querySelectorAll(".chart")];
  const fitToScreen = () => charts.forEach((chart) => fitChart(chart, chart.clientWidth));
  charts.forEach(drawChart);
  new ResizeObserver(() => requestAnimationFrame(fitToScreen)).observe(document.querySelector("main"));
  addEventListener("afterprint", fitToScreen);
  addEventListener("beforeprint", () =>
    charts.forEach((chart) => fitChart(chart, PRINT_WIDTH[chart.closest(".wide") ? "wide" : "half"])),
  );
}

function sortBy(header, sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1) {
  const body = header.closest("table").tBodies[0];
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const asText = new Intl.Collator("en", { numeric: true }).compare;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: cell.dataset.order ?? cell.textContent };
  });
  const compare = keyed.every(({ key }) => Number.isFinite(Number(key))) ? (a, b) => a - b : asText;
  // Blanks go last either way.
  keyed.sort((a, b) => (a.key === "") - (b.key === "") || sign * compare(a.key, b.key));
  body.append(...keyed.map(({ row }) => row));
}

function showRows(listing) {
  const words = (listing.querySelector("input")?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...listing.querySelector("tbody").rows];
  const matching = rows.filter((row) => {
    const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
    return words.every((word) => text.includes(word));
  });
  const shown = listing.classList.contains("unfolded") ? matching.length : FOLDED_ROWS;
  for (const row of rows) row.hidden = true;
  matching.forEach((row, place) => {
    row.hidden = false;
    row.classList.toggle("folded", place >= shown);
  });
  const more = listing.querySelector(".more");
  more.hidden = shown >= matching.length;
  more.textContent = `Show ${matching.length - shown} more`;
  const all = `${rows.length} ${rows.length === 1 ? "row" : "rows"}`;
  listing.querySelector("output")?.replaceChildren(words.length ? `${matching.length} of ${all}` : all);
}

function setUpListing(listing) {
  listing.addEventListener("input", () => showRows(listing));
  listing.addEventListener("click", ({ target }) => {
    if (target.closest("th")) sortBy(target.closest("th"));
    const largest = [...listing.querySelectorAll("th")].find((th) => th.textContent === target.dataset.largest);
    if (largest) sortBy(largest, -1);
    if (target.closest(".more")) listing.classList.add("unfolded");
    showRows(listing);
  });
  showRows(listing);
}

document.querySelectorAll(".listing").forEach(setUpListing);
setUpCharts();
