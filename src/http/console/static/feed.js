// A list of events that grows at the top as they come, and at the bottom on request.

import { h } from "./dom.js";
import { clock, counted, words } from "./format.js";
import { refresh } from "./live.js";
import { brief, button, deviceLink, rows, severity, when } from "./parts.js";

const PAGE = 50;
/** More would make each update slow. Filters reach the rest. */
const MOST = 500;

export class Feed {
  /** Newest first. @type {Api.TracedEvent[]} */
  items = [];
  /** Newer than `items`, and kept back while someone reads those. @type {Api.TracedEvent[]} */
  #fresh = [];
  /** More came than `#fresh` holds. */
  #overrun = false;
  /** The newest event looked at. Asking only for later ones spares the daemon a search. @type {string | null} */
  #latest = null;
  /** @type {string | null} */
  #older = null;
  #wanted = PAGE;
  #filters;

  /** @param {import("./api.js").Query} filters */
  constructor(filters) {
    this.#filters = { ...filters, limit: PAGE };
  }

  /** No older event is left to look at. */
  get isComplete() {
    return this.#older === null;
  }

  /** "3 new events", if any are kept back. */
  get news() {
    const count = this.#fresh.length;
    return count > 0 && (this.#overrun ? `${count}+ new events` : counted(count, "new event"));
  }

  /** @param {import("./api.js").Read} read @param {() => boolean} isHeld Whether the rows must stay where they are. */
  async update(read, isHeld) {
    if (this.#latest === null) return this.#restart(read);
    if (!this.#overrun) {
      const page = await read("events", { ...this.#filters, after: this.#latest });
      this.#fresh.unshift(...page.items);
      this.#latest = page.latest;
      this.#overrun = page.next !== null || this.#fresh.length > PAGE;
    }
    if (!isHeld()) {
      if (this.#overrun || this.items.length > this.#wanted + 2 * PAGE) return this.#restart(read);
      this.items.unshift(...this.#fresh.splice(0));
    }
    // A long search comes back in parts, one in each round.
    if (this.#older !== null && this.items.length < this.#wanted) {
      const page = await read("events", { ...this.#filters, cursor: this.#older });
      this.items.push(...page.items);
      this.#older = page.next;
    }
  }

  /** @param {import("./api.js").Read} read */
  async #restart(read) {
    const page = await read("events", this.#filters);
    this.items = page.items;
    this.#fresh = [];
    this.#overrun = false;
    this.#latest = page.latest;
    this.#older = page.next;
    this.#wanted = PAGE;
  }

  draw() {
    return [this.items.length > 0 && rows(this.items.map(eventRow)), !this.isComplete && h("footer", {}, this.#more())];
  }

  #more() {
    if (this.items.length >= MOST) return "Narrow the search to reach older events.";
    if (this.items.length < this.#wanted) return "Searching further back…";
    return button("Show older", () => {
      this.#wanted = this.items.length + PAGE;
      refresh();
    });
  }
}

/** Whether someone has scrolled into the rows in `view`, or has the focus or a selection there. @param {Element} view */
export function isBeingRead(view) {
  const list = view.querySelector(".event")?.parentElement;
  if (!list) return false;
  const selection = getSelection();
  const isSelected = selection?.isCollapsed === false && selection.containsNode(list, true);
  return isSelected || list.getBoundingClientRect().top < 0 || list.parentElement?.querySelector(".rows :focus, footer :focus") != null;
}

/** @param {Api.Event} event */
function eventRow(event) {
  const isMinor = ["duplicate", "dropped", "ignored"].includes(event.outcome);
  return h("li", { class: isMinor ? "event minor" : "event", "data-key": event.id },
    when(event.time, clock),
    severity(event.severity),
    deviceLink(event),
    h("a", { class: "summary", href: `#/events/${event.id}` },
      event.evidence && h("span", { class: "quiet" }, "(inferred) "), brief(event.summary || "(no summary)")),
    h("span", { class: "outcome" }, words(event.outcome)));
}
