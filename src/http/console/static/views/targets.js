// Whether messages get out: each target's health, the outbox, the cluster and the daemon itself.

import { discard, resend, testTarget } from "../actions.js";
import { h, patch } from "../dom.js";
import { bytes, clock, counted, fullTime, number, words } from "../format.js";
import { Limit, brief, button, card, deviceLink, empty, facts, heading, mark, meta, prose, rows, severity, titled, when } from "../parts.js";

/** @returns {import("../main.js").View} */
export function targetsView() {
  const limits = { dead: new Limit(), pending: new Limit() };
  const body = h("div", { class: "stack" });
  return {
    element: h("div", { class: "stack" }, heading("Targets"), body),
    async update(status, read) {
      /** @param {"dead" | "pending"} state @param {string} title @param {string} note */
      async function letters(state, title, note) {
        if (status.outbox[state] === 0) return null;
        const page = await read("outbox", { state, limit: limits[state].count });
        return page.items.length > 0 && card(state,
          [titled(title, status.outbox[state]), h("span", { class: "note" }, note)],
          rows(page.items.map((letter) => letterRow(letter, status.targets))),
          limits[state].footer(page, "The command line lists them all."));
      }
      const outbox = await Promise.all([
        letters("dead", "Dead letters", "Refused for good"),
        letters("pending", "Pending", "Tried until they are taken"),
      ]);
      patch(body,
        card("targets", "Health", status.targets.length > 0 ? rows(status.targets.map(targetRow)) : noTargets()),
        status.cluster && card("cluster", "Cluster", cluster(status.cluster)),
        outbox.some(Boolean) ? outbox : card("outbox", "Outbox", empty("done", "Nothing is waiting", "No message is pending, and none was refused.")),
        card("daemon", "Daemon", status.warnings.map(warning), daemon(status)));
    },
  };
}

function noTargets() {
  return empty("targets", "No targets", ["No one is told of anything. Add a ", h("code", {}, "[[target]]"), " to the config."]);
}

/** @param {Api.Target} target */
function targetRow(target) {
  const isFailing = target.state === "failing";
  const state = isFailing
    ? mark("critical", "failed", "Failing")
    : target.state === "ok" ? mark("good", "done", "Working") : mark("quiet", "skipped", "Not used yet");
  return h("li", { class: "target", "data-key": target.name },
    state,
    h("div", { class: "what" },
      h("p", {}, h("strong", {}, target.name), h("span", { class: "quiet" }, ` ${target.type}${target.feed ? ", events feed" : ""}`)),
      meta(
        [`${number(target.delivered)} delivered`, target.last_delivery && ", last ", target.last_delivery && when(target.last_delivery)],
        target.pending > 0 && h("strong", {}, `${number(target.pending)} pending`),
        target.folded > 0 && `${number(target.folded)} folded`,
        `log filter: ${target.log_filter.join(", ") || "nothing"}`),
      isFailing && h("p", { class: "problem" },
        target.failing_since && `Since ${clock(target.failing_since)}: `, brief(target.last_error ?? ""))),
    h("div", { class: "actions" }, button("Send a test", () => testTarget(target), { "aria-label": `Send a test to ${target.name}` })));
}

/** @param {Api.Letter} letter @param {Api.Target[]} targets */
function letterRow(letter, targets) {
  const { event, summary, status, time } = letter.message;
  const isDead = letter.state === "dead";
  return h("li", { class: "letter", "data-key": letter.id },
    severity(letter.message.severity),
    h("div", { class: "what" },
      h("a", { class: "summary", href: event && `#/events/${event.id}` }, brief(summary)),
      meta(
        event && deviceLink(event),
        `${words(status)}, for ${letter.target}${letter.recipient ? ` (${letter.recipient})` : ""}`,
        when(time),
        letter.attempts > 0 && counted(letter.attempts, "try", "tries")),
      isDead && letter.error && h("p", { class: "problem" }, brief(letter.error))),
    isDead && h("div", { class: "actions" }, button("Resend", () => resend(letter, targets)), button("Discard", () => discard(letter))));
}

/** @param {Api.Cluster} given */
function cluster({ node, connected, backlog, partitions, nodes = [] }) {
  const holders = [...new Set(partitions.map(({ holder }) => holder))].sort();
  return facts({
    "This node": node,
    Connection: connected ? mark("good", "done", "Connected") : mark("critical", "failed", "Cut off"),
    Backlog: `${counted(backlog, "event")} to publish`,
    Nodes: nodes.map(({ name, state }) => h("div", {},
      state === "down" ? mark("critical", "failed", `${name} is down`) : `${name} is ${state}`)),
    Partitions: holders.map((holder) => h("div", {},
      holder === null ? mark("warning", "warning", "No holder:") : h("strong", {}, `${holder}:`),
      ` ${partitions.filter((each) => each.holder === holder).map(({ partition }) => partition).join(", ")}`)),
  });
}

/** @param {string} text */
function warning(text) {
  return h("div", { class: "caution" }, mark("warning", "warning", "Config"), h("p", {}, prose(text)));
}

/** @param {Api.Status} status */
function daemon({ version, started, listen, engine_id, counts, store }) {
  const lost = `${number(counts.shed)} shed, ${number(counts.kernel_drops)} dropped by the kernel`;
  return facts({
    Version: version,
    "Listening on": listen.join(", "),
    Started: fullTime(started),
    "Since then": [`${counted(counts.events, "event")}, `, h("a", { href: "#/senders" }, `${number(counts.rejected)} rejected`)],
    "Lost to overload": counts.shed + counts.kernel_drops > 0 ? mark("critical", "critical", lost) : "None",
    History: bytes(store.history_bytes),
    "SNMPv3 engine ID": h("code", {}, engine_id),
  });
}
