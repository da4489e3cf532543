// One event: what the device said, and what became of it.

import { failedWith } from "../api.js";
import { h, patch } from "../dom.js";
import { fullTime, span } from "../format.js";
import * as parts from "../parts.js";
import { stages, steps } from "../trail.js";

/** @param {string} id @returns {import("../main.js").View} */
export function eventView(id) {
  const element = h("div", { class: "stack" });
  return {
    element,
    async update(_, read) {
      const event = await read(`events/${id}`).catch((error) => {
        if (!failedWith(error, 404) && !failedWith(error, 400)) throw error;
      });
      const missing = parts.empty("search", "No such event", "It may be older than history reaches.");
      patch(element, parts.backTo("events"), event ? describe(event) : h("div", { class: "card" }, missing));
    },
  };
}

/** @param {Api.TracedEvent} event */
function describe(event) {
  return [
    h("div", { class: "heading detail" }, h("div", { class: "what" },
      h("h1", {}, parts.foreign(event.summary)),
      parts.meta(parts.severity(event.severity), parts.deviceInFull(event), parts.when(event.time, fullTime), parts.inferred(event)))),
    parts.card("trail", "What became of it", stages(event), steps(event)),
    parts.evidenceCard(event),
    event.varbinds.length > 0 && parts.card("varbinds", parts.titled("Varbinds", event.varbinds.length), varbinds(event.varbinds)),
    event.port && parts.card("port", "Port", port(event.port)),
    event.looked_up.length > 0 && parts.card("looked-up", parts.titled("Looked up", event.looked_up.length), varbinds(event.looked_up)),
    parts.card("details", "Details", details(event)),
  ];
}

/** @param {Api.Port} port */
function port({ index, name, alias, role, neighbour, guessed, reason }) {
  return parts.facts({
    Name: name && parts.foreign(name),
    ifIndex: index !== null && String(index),
    Alias: alias && parts.foreign(alias),
    Neighbour: neighbour && parts.foreign(neighbour),
    Role: guessed ? `${role} (a guess)` : role ?? "none",
    Reason: reason && parts.foreign(reason),
  });
}

/** @param {Api.Varbind[]} list */
function varbinds(list) {
  return h("table", { class: "varbinds" },
    h("thead", {}, h("tr", {}, ["Object", "Value", "Type"].map((name) => h("th", { scope: "col" }, name)))),
    h("tbody", {}, list.map(({ oid, name, index, type, value, text, hex }, place) => {
      // JavaScript rounds a large Counter64. Its text is exact.
      const raw = hex ? `hex ${hex}` : Number.isSafeInteger(value) && String(value) !== text && String(value);
      return h("tr", { "data-key": place },
        h("th", { scope: "row" }, name && h("div", {}, index ? `${name}.${index}` : name), h("code", { class: name && "quiet" }, oid)),
        h("td", {},
          h("div", { class: "value" }, text ? parts.foreign(text) : h("span", { class: "quiet" }, "(empty)")),
          raw && h("code", { class: "value quiet" }, raw)),
        h("td", { class: "quiet" }, type));
    })));
}

/** @param {Api.Event} event */
function details(event) {
  const name = event.module && event.name ? `${event.module}::${event.name}` : event.name;
  return parts.facts({
    Trap: event.oid && h("a", { href: parts.eventsAddress({ trap: event.oid }) }, name ?? "No MIB names it"),
    OID: event.oid && h("code", {}, event.oid),
    ...parts.background(event),
    "Sent as": event.version && `SNMPv${event.version} ${event.inform ? "inform" : "trap"}`,
    User: event.user && parts.foreign(event.user),
    Engine: event.engine_id,
    Context: event.context && parts.foreign(event.context),
    "Agent address": event.agent_address,
    "Device uptime": event.uptime !== null && span(event.uptime * 10),
    Key: h("code", {}, parts.foreign(event.key)),
    "Log filter classes": event.classes.join(", "),
    Labels: parts.labels(event.labels),
    Quirks: event.quirks.join(", "),
    Id: h("code", {}, event.id),
  });
}
