// Numbers and times as people read them.

/** The most severe first. @type {Api.Severity[]} */
export const SEVERITIES = ["critical", "warning", "info", "debug"];

const NUMBER = new Intl.NumberFormat("en");
const MINUTE = /** @type {const} */ ({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const SECOND = /** @type {const} */ ({ ...MINUTE, second: "2-digit" });
const DAY = /** @type {const} */ ({ day: "numeric", month: "short" });

export const toMinute = new Intl.DateTimeFormat("en-GB", MINUTE).format;
const toSecond = new Intl.DateTimeFormat("en-GB", SECOND).format;
const toDay = new Intl.DateTimeFormat("en-GB", DAY).format;
const toFull = new Intl.DateTimeFormat("en-GB", { ...DAY, ...SECOND, year: "numeric", timeZoneName: "short" }).format;

/** How far the daemon's clock is ahead of the browser's, in milliseconds. */
let skew = 0;

/** @param {Api.Time} daemonNow */
export function setClock(daemonNow) {
  skew = Date.parse(daemonNow) - Date.now();
}

/** By the daemon's clock, which is the one that stamped the events. */
export function now() {
  return Date.now() + skew;
}

/** @param {number} count */
export function number(count) {
  return NUMBER.format(count);
}

/** "1 trap", "2,048 traps". @param {number} count @param {string} noun @param {string} [plural] */
export function counted(count, noun, plural = `${noun}s`) {
  return `${number(count)} ${count === 1 ? noun : plural}`;
}

/** @param {number} count */
export function bytes(count) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${number(Math.round((count / 1000 ** power) * 10) / 10)} ${["bytes", "kB", "MB", "GB"][power]}`;
}

/** "45 s", "12 min", "3 h 5 min", "2 d 4 h". @param {number} milliseconds */
export function span(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return hours % 24 ? `${days} d ${hours % 24} h` : `${days} d`;
  if (hours) return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
  return minutes ? `${minutes} min` : `${seconds} s`;
}

/** Seconds are left out, so that a list does not tick. @param {Api.Time} time */
export function ago(time) {
  const past = now() - Date.parse(time);
  return past < 60_000 ? "just now" : `${span(past)} ago`;
}

/** The time of day, with the date unless it is today's. @param {Api.Time} time */
export function clock(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date(now()).toDateString();
  return isToday ? toSecond(date) : `${toDay(date)} ${toSecond(date)}`;
}

/** @param {Api.Time} time */
export function fullTime(time) {
  return toFull(new Date(time));
}

/** "unknown_user" as "Unknown user". @param {string} keyword */
export function words(keyword) {
  return keyword.charAt(0).toUpperCase() + keyword.slice(1).replaceAll("_", " ");
}
