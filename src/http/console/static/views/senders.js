// What came in and needs a fix: senders that were rejected, and traps that nothing names.

import { explain } from "../api.js";
import { h, patch } from "../dom.js";
import { clock, counted, words } from "../format.js";
import { Limit, card, deviceLink, empty, eventsAddress, heading, mark, meta, prose, rows, when } from "../parts.js";

/** @returns {import("../main.js").View} */
export function sendersView() {
  const limits = { rejects: new Limit(), unnamed: new Limit() };
  const body = h("div", { class: "stack" });
  return {
    element: h("div", { class: "stack" }, heading("Senders"), body),
    async update(status, read) {
      const [rejects, unnamed] = await Promise.all([
        read("rejects", { limit: limits.rejects.count }),
        read("unnamed", { limit: limits.unnamed.count }),
      ]);
      // The API lists the latest first. Rows that swap places with every datagram cannot be read.
      rejects.items.sort((a, b) => inOrder(a.source, b.source) || inOrder(a.reason, b.reason));
      const since = () => h("span", { class: "note" }, `Since ${clock(status.started)}`);
      patch(body,
        card("rejects", ["Rejected", since()],
          rejects.items.length > 0 ? rows(rejects.items.map(rejectRow)) : noRejects(status),
          limits.rejects.footer(rejects, "The command line lists them all.")),
        card("unnamed", ["Unnamed traps", since()],
          unnamed.items.length > 0 ? [advice(), rows(unnamed.items.map(unnamedRow))] : noUnnamed(),
          limits.unnamed.footer(unnamed, "The API lists them all.")));
    },
  };
}

const inOrder = new Intl.Collator("en", { numeric: true }).compare;

/** @param {Api.Reject} reject */
function rejectRow(reject) {
  return h("li", { class: "reject", "data-key": `${reject.source} ${reject.reason}` },
    h("strong", {}, reject.source),
    h("div", { class: "what" },
      h("p", {}, prose(explain(reject.detail))),
      meta(mark("warning", "failed", words(reject.reason)), [`${counted(reject.count, "datagram")}, last `, when(reject.last_seen)])));
}

/** @param {Api.Unnamed} trap */
function unnamedRow({ oid, count, last_seen, last_device }) {
  return h("li", { class: "unnamed", "data-key": oid },
    h("div", { class: "what" },
      h("a", { class: "summary", href: eventsAddress({ trap: oid }) }, h("code", {}, oid)),
      meta(deviceLink({ device: last_device, device_name: null }), [`${counted(count, "trap")}, last `, when(last_seen)])));
}

function advice() {
  return h("p", { class: "advice" },
    "These are passed on with numeric OIDs. To name them, put their MIBs in a folder of ", h("code", {}, "mib_dirs"), " and reload.");
}

/** @param {Api.Status} status */
function noRejects({ listen }) {
  return empty("done", "No sender was rejected",
    `A trap that is neither here nor among the events most likely never reached ${listen.join(" or ")}. Check the device's trap destination and the firewalls between.`);
}

function noUnnamed() {
  return empty("done", "No unnamed traps", "A trap that no MIB or rule knows would be listed here by its OID.");
}
