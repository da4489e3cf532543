// Traps over time, and the devices that sent the most.

import { h, svg } from "./dom.js";
import { SEVERITIES, counted, number, toMinute } from "./format.js";
import { icon } from "./icons.js";
import { deviceLink, eventsAddress } from "./parts.js";

const BARS = 60;
const NOISIEST = 5;
/** In percent. One critical trap must show beside ten thousand others. */
const LEAST_HEIGHT = 2;

/** @typedef {{from: Date, to: Date, counts: number[], total: number}} Bar */

/** @param {Api.Activity["minutes"]} minutes @param {number} span How many minutes the chart covers. */
export function chart(minutes, span) {
  const bars = intoBars(minutes, span);
  if (bars.length === 0) return null;
  const top = roundUp(Math.max(...bars.map((bar) => bar.total)));
  const totals = SEVERITIES.map((_, level) => sum(bars.map((bar) => bar.counts[level])));
  const unit = span === BARS ? "minute" : `${span / BARS} minutes`;
  return h("div", { class: "chart" },
    h("div", { class: "scale" }, h("span", {}, number(top)), h("span", {}, number(top / 2)), h("span", {}, 0)),
    svg("svg", { class: "plot", role: "img", "aria-label": `Traps in each ${unit}. In all: ${spell(totals)}` },
      svg("pattern", { id: "hatch", width: 4, height: 4, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
        svg("rect", { width: 4, height: 4 }), svg("rect", { width: 2.5, height: 4 })),
      ["0%", "50%", "100%"].map((y) => svg("line", { x2: "100%", y1: y, y2: y })),
      bars.map((bar, place) => column(bar, place, top))),
    h("div", { class: "axis" }, [0, BARS / 3, (2 * BARS) / 3].map((place) => h("span", {}, toMinute(bars[place].from))), h("span", {}, "now")),
    h("div", { class: "legend" },
      SEVERITIES.map((level, place) => (level !== "debug" || totals[place] > 0) && h("span", { "data-key": level },
        svg("svg", { class: "swatch" }, svg("rect", { class: level, width: 12, height: 12, rx: 2 })),
        `${number(totals[place])} ${level}`)),
      h("span", { class: "unit" }, `per ${unit}`)));
}

/** Bars begin at round times, so that they keep their heights as time passes. @param {Api.Activity["minutes"]} minutes @param {number} span */
function intoBars(minutes, span) {
  const last = minutes.at(-1);
  if (!last) return [];
  const width = (span / BARS) * 60_000;
  const first = (Math.floor(Date.parse(last.start) / width) - BARS + 1) * width;
  /** @type {Bar[]} */
  const bars = Array.from({ length: BARS }, (_, place) => {
    const from = first + place * width;
    return { from: new Date(from), to: new Date(from + width), counts: SEVERITIES.map(() => 0), total: 0 };
  });
  for (const minute of minutes) {
    const bar = bars[Math.floor((Date.parse(minute.start) - first) / width)];
    if (!bar) continue;
    bar.counts = SEVERITIES.map((level, place) => bar.counts[place] + minute[level]);
    bar.total = sum(bar.counts);
  }
  return bars;
}

/** Critical is always at the foot, and links to the bar's events. @param {Bar} bar @param {number} place @param {number} top */
function column({ from, to, counts, total }, place, top) {
  if (total === 0) return null;
  const across = { x: `${((place + 0.12) * 100) / BARS}%`, width: `${76 / BARS}%` };
  let y = 100;
  const parts = SEVERITIES.map((level, index) => {
    if (counts[index] === 0) return null;
    const height = Math.max(LEAST_HEIGHT, (100 * counts[index]) / top);
    y -= height;
    return svg("rect", { class: level, ...across, y: `${y}%`, height: `${height}%` });
  });
  const href = eventsAddress({ since: from.toISOString(), until: to.toISOString() });
  return svg("a", { href, tabindex: -1, "data-key": from.getTime() },
    svg("title", {}, `${toMinute(from)}: ${spell(counts)}`),
    svg("rect", { class: "reach", ...across, height: "100%" }),
    parts);
}

/** @param {number[]} counts */
function spell(counts) {
  return SEVERITIES.flatMap((level, place) => (counts[place] ? `${number(counts[place])} ${level}` : [])).join(", ") || "none";
}

/** @param {number[]} counts */
function sum(counts) {
  return counts.reduce((total, count) => total + count, 0);
}

/** To a round number whose half is whole. @param {number} count */
function roundUp(count) {
  const step = 2 * 10 ** Math.max(0, Math.floor(Math.log10(count / 4)));
  return Math.max(4, Math.ceil(count / step) * step);
}

/** @param {Api.Activity["noisiest"]} devices */
export function noisiest(devices) {
  if (devices.length === 0) return h("div", { class: "empty" }, icon("senders"), h("p", {}, "No traps in the last hour."));
  return h("ol", { class: "noisiest" }, devices.slice(0, NOISIEST).map((device) =>
    h("li", { "data-key": device.device },
      deviceLink(device),
      h("span", { title: counted(device.count, "trap") }, number(device.count)),
      svg("svg", { "aria-hidden": "true" }, svg("rect", { width: `${(100 * device.count) / devices[0].count}%`, height: "100%", rx: 2 })))));
}
