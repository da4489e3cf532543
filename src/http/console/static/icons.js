// Line drawings on a grid of 16. Each severity has a shape of its own, so none depends on colour.

import { svg } from "./dom.js";

const CIRCLE = "M1.5 8a6.5 6.5 0 1 0 13 0a6.5 6.5 0 1 0-13 0";
const BELL = "M2.5 12h11L12 9.5V6a4 4 0 0 0-8 0v3.5zM6.5 14.5h3";
const LOCK = "M3 7.5h10V14H3z";

const PATHS = {
  critical: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM8 4.8v3.7M8 11.1v.1",
  warning: "M8 1.8l6.8 12H1.2zM8 6.5v3M8 11.7v.1",
  info: `${CIRCLE}M8 7.5v3.7M8 4.9v.1`,
  debug: "M5.5 4.5L2 8l3.5 3.5M10.5 4.5L14 8l-3.5 3.5",
  done: `${CIRCLE}M5.2 8.2l2 2l3.6-4`,
  failed: `${CIRCLE}M5.8 5.8l4.4 4.4M10.2 5.8l-4.4 4.4`,
  skipped: `${CIRCLE}M5.2 8h5.6`,
  waiting: `${CIRCLE}M8 4.5V8l2.3 1.5`,
  guess: `${CIRCLE}M6.1 6.3a1.9 1.9 0 1 1 2.8 1.7c-.6.3-.9.6-.9 1.2M8 11.4v.1`,
  check: "M3 8.5l3.3 3.3L13 4.5",
  flapping: "M1 11h3V5h4v6h4V5h3",
  alerts: BELL,
  silences: `${BELL}M2 1.5l12 13`,
  events: "M1 9.5h3.2L6.7 3l2.8 10l1.7-3.5H15",
  targets: "M14.5 1.5l-4.5 13l-2.8-5.7L1.5 6zM14.5 1.5L7.2 8.8",
  senders: "M1.5 2.5h13V7h-13zM1.5 9.5h13V14h-13zM4.2 4.7v.1M4.2 11.7v.1",
  search: "M2 7a5 5 0 1 0 10 0A5 5 0 1 0 2 7M10.7 10.7L14 14",
  locked: `${LOCK}M5 7.5V5a3 3 0 0 1 6 0v2.5`,
  unlocked: `${LOCK}M5 7.5V5a3 3 0 0 1 5.7-1.3`,
  back: "M10 3L5 8l5 5",
};

/** @typedef {keyof typeof PATHS} Icon */

/** @param {Icon} name */
export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
