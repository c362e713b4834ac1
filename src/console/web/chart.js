// Counts over time, as stacked bars, with the figures in a table for those who do not see them.

import { fill, h, svg } from "./dom.js";
import { problem, table } from "./widgets.js";

/** @typedef {[name: string, tone: string, count: (point: Json) => number]} Series */

/** @type {Series[]} */
export const CALLS = [
  ["Answered", "first", (point) => point.total - point.failures - point.errors],
  ["Refused", "second", (point) => point.failures],
  ["Errors", "third", (point) => point.errors],
];

/** @param {string} title @param {Json[]} points Each has a `label`, which is its start. @param {Series[]} series */
export function chart(title, points, series) {
  const sum = (/** @type {number[]} */ all) => all.reduce((one, other) => one + other, 0);
  const totals = points.map((point) => sum(series.map(([, , count]) => count(point))));
  const highest = Math.max(...totals, 1);
  const start = (/** @type {Json} */ point) =>
    new Date(point.label).toLocaleString([], { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
  const bars = points.map((point, at) => {
    let y = 100;
    const parts = series.map(([, tone, count]) => {
      const height = (count(point) / highest) * 100;
      y -= height;
      return svg("rect", { class: tone, x: at + 0.12, y, width: 0.76, height });
    });
    return svg("g", {}, svg("title", {}, `${start(point)}: ${totals[at].toLocaleString()}`), parts);
  });
  const legend = series.map(([name, tone, count]) =>
    h("span", { class: tone }, `${name} ${sum(points.map(count)).toLocaleString()}`),
  );
  const counts = series.map(([name, , count]) => /** @type {Column} */ ([name, count]));
  return h(
    "section",
    { class: "card chart" },
    h("h2", {}, title),
    h("p", { class: "figure" }, sum(totals).toLocaleString()),
    h("p", { class: "axis peak" }, `Peak ${Math.max(...totals).toLocaleString()}`),
    svg("svg", { viewBox: `0 0 ${points.length} 100`, preserveAspectRatio: "none", "aria-hidden": "true" }, bars),
    h("p", { class: "axis" }, h("span", {}, start(points[0])), "now"),
    series.length > 1 && h("p", { class: "axis legend" }, legend),
    h(
      "details",
      {},
      h("summary", {}, "Figures"),
      table(
        points.filter((_, at) => totals[at] > 0),
        [["From", start], ...counts],
        "None in this period.",
      ),
    ),
  );
}

/** @param {number[]} choices In days. @param {(days: number) => Promise<Content>} draw */
export async function overPeriod(choices, draw) {
  const charts = h("div", {}, await draw(choices[0]));
  const redraw = async () => fill(charts, await draw(Number(choice.value)).catch(problem));
  const choice = h(
    "select",
    { class: "period", "aria-label": "Period", onchange: redraw },
    choices.map((days) => h("option", { value: days }, days === 1 ? "Last 24 hours" : `Last ${days} days`)),
  );
  return [choice, charts];
}
