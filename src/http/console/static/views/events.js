// Every trap that was accepted, live and searchable.

import { explain, failedWith } from "../api.js";
import { chart, noisiest } from "../chart.js";
import { select } from "../dialog.js";
import { h, patch } from "../dom.js";
import { Feed, isBeingRead } from "../feed.js";
import { SEVERITIES, clock, words } from "../format.js";
import { refresh } from "../live.js";
import { button, card, empty, filterForm, filterInput, howToSend, prose, rejectedHint } from "../parts.js";

const OUTCOMES = ["raised", "updated", "cleared", "notified", "duplicate", "ignored", "dropped"];
/** The chart's spans, in minutes. */
const SPANS = [60, 360, 1440];

let span = SPANS[0];

/** @param {URLSearchParams} query @returns {import("../main.js").View} */
export function eventsView(query) {
  const form = filterForm("events", query, controls(query), () => (feed = new Feed(form.values())));
  let feed = new Feed(form.values());
  let isPaused = false;
  const overview = h("div", { class: query.size > 0 ? "overview aside" : "overview" });
  const list = h("div", {});

  /** @param {boolean} paused */
  function pause(paused) {
    isPaused = paused;
    refresh();
  }

  function catchUp() {
    getSelection()?.removeAllRanges();
    scrollTo(0, 0);
    pause(false);
  }

  /** @param {import("../dom.js").Child} content */
  function draw(content) {
    const toggle = button(isPaused ? "Resume" : "Pause", () => pause(!isPaused));
    const note = h("span", { class: "note" }, isPaused ? "Paused" : "Newest first");
    patch(list, card("events", ["Events", note, toggle], content), feed.news && button(feed.news, catchUp, { class: "news primary" }));
  }

  return {
    element: h("div", { class: "stack" }, h("h1", { class: "unseen" }, "Events"), overview, form.element, list),
    async update(status, read) {
      patch(overview, activityCards(await read("activity", { minutes: span })));
      try {
        await feed.update(read, () => isPaused || isBeingRead(list));
      } catch (error) {
        if (!failedWith(error, 400)) throw error;
        return draw(empty("search", "That filter cannot be used", prose(explain(error))));
      }
      const isFiltered = Object.values(form.values()).some(Boolean);
      draw(feed.items.length === 0 && feed.isComplete ? nothing(status, isFiltered) : feed.draw());
    },
  };
}

/** @param {URLSearchParams} query */
function controls(query) {
  const [since, until] = [query.get("since") ?? "", query.get("until") ?? ""];
  const times = [["", "Any time"], ["15m", "Last 15 minutes"], ["1h", "Last hour"], ["24h", "Last 24 hours"], ["7d", "Last 7 days"]];
  // A bar of the chart links to its own stretch of time.
  if (Date.parse(since) && Date.parse(until)) times.push([since, `${clock(since)} to ${clock(until)}`]);
  const from = select({ name: "since", "aria-label": "Time" }, times);
  const to = h("input", { type: "hidden", name: "until" });
  from.oninput = () => (to.value = from.value === since ? until : "");
  return [
    filterInput("text", "Search events", "search"),
    filterInput("device", "Device or network"),
    filterInput("trap", "Trap name or OID"),
    select({ name: "severity", "aria-label": "Severity" }, [["", "Any severity"], ...SEVERITIES.map((level) => [level, words(level)])]),
    select({ name: "outcome", "aria-label": "Outcome" }, [
      ["", "Any outcome"],
      [OUTCOMES.filter((outcome) => outcome !== "duplicate").join(","), "No duplicates"],
      ...OUTCOMES.map((outcome) => [outcome, words(outcome)]),
    ]),
    from,
    to,
  ];
}

/** @param {Api.Activity} activity */
function activityCards(activity) {
  const choices = SPANS.map((minutes) => button(`${minutes / 60} h`, () => {
    span = minutes;
    refresh();
  }, { "aria-pressed": String(minutes === span) }));
  return [
    card("chart", ["Traps over time", h("span", { class: "switch" }, choices)], chart(activity.minutes, span)),
    card("noisiest", ["Noisiest devices", h("span", { class: "note" }, "Last hour")], noisiest(activity.noisiest)),
  ];
}

/** @param {Api.Status} status @param {boolean} isFiltered */
function nothing(status, isFiltered) {
  if (!isFiltered) return empty("events", "No traps yet", ...howToSend(status), rejectedHint(status));
  return empty("search", "No event matches", h("a", { href: "#/events" }, "Clear the filters"), rejectedHint(status));
}
