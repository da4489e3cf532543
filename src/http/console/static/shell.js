// What surrounds every view: the navigation, the tab's title, and whether the page can be believed.

import { explain, failedWith } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { clock, counted, number, words } from "./format.js";
import { icon } from "./icons.js";
import { refresh } from "./live.js";
import { button } from "./parts.js";
import { askForToken, forgetToken, hasToken } from "./token.js";

/** Longer than a background tab waits between rounds: the computer must have slept. */
const TRUSTED_FOR = 90_000;

const LINKS = { connecting: "Connecting", live: "Live", lost: "Not live", locked: "Locked" };

/** @type {keyof typeof LINKS} */
let link = "connecting";
let section = "alerts";
/** @type {Api.Status | null} */
let status = null;
/** When the view was last current, by the browser's clock. @type {number | null} */
let currentAt = null;
let trouble = { headline: "", cause: "" };

/** @param {string} name */
export function showLocation(name) {
  section = name;
  currentAt = null;
  draw();
}

/** It is drawn once the view has caught up. @param {Api.Status} latest */
export function showStatus(latest) {
  status = latest;
}

export function showLive() {
  link = "live";
  currentAt = Date.now();
  draw();
}

/** @param {unknown} error */
export function showFailure(error) {
  link = failedWith(error, 401) ? "locked" : "lost";
  const headline = failedWith(error, 0) ? "Cannot reach Trapline." : "This page cannot be updated.";
  trouble = { headline, cause: explain(error) };
  draw();
}

/** Marks the page as stale if it is old, without waiting for a request to time out. */
export function suspectAge() {
  if (link !== "live" || currentAt === null || Date.now() - currentAt < TRUSTED_FOR) return;
  link = "lost";
  trouble = { headline: "Catching up.", cause: "" };
  draw();
}

function draw() {
  const current = link === "live" ? status : null;
  const open = current?.alerts.open;
  document.body.dataset.link = link;
  document.title = `${link === "lost" ? "(Not live) " : open ? `(${number(open)}) ` : ""}${words(section)} · Trapline`;
  patch(byId("nav"), navigation(current));
  patch(byId("session"), h("span", { class: `link ${link}` }, LINKS[link]), lock());
  patch(byId("banners"), banners(current));
}

/** @param {Api.Status | null} current */
function navigation(current) {
  const { open = 0, by_severity } = current?.alerts ?? {};
  const failing = current?.targets.filter((target) => target.state === "failing").length ?? 0;
  const dead = current?.outbox.dead ?? 0;
  const silences = current?.silences ?? 0;
  const critical = by_severity?.critical ?? 0;
  return [
    tab("alerts", open, `${number(open)} open, ${number(critical)} critical`, critical > 0),
    tab("events"),
    tab("targets", failing + dead, `${failing} failing, ${counted(dead, "dead letter")}`, true),
    tab("silences", silences, counted(silences, "silence")),
    tab("senders"),
  ];
}

/** @param {import("./icons.js").Icon} name @param {number} [count] @param {string} [meaning] @param {boolean} [urgent] */
function tab(name, count = 0, meaning = "", urgent = false) {
  const badge = { class: urgent ? "count urgent" : "count", title: meaning, role: "img", "aria-label": meaning };
  return h("a", { href: `#/${name}`, "aria-current": name === section && "page" },
    icon(name), words(name), count > 0 && h("span", badge, count > 999 ? "999+" : count));
}

function lock() {
  if (!hasToken()) {
    return button([icon("locked"), "Unlock"], unlock, { class: "plain", title: "Enter the token, to make changes" });
  }
  const forget = () => {
    forgetToken();
    refresh();
  };
  return button([icon("unlocked"), "Lock"], forget, { class: "plain", title: "Forget the token" });
}

function unlock() {
  askForToken().then(refresh);
}

/** @param {Api.Status | null} current */
function banners(current) {
  if (link === "locked") {
    return banner("The token is needed.", "From here, reading needs it too.", button("Enter the token", unlock));
  }
  if (link === "lost") {
    const age = currentAt === null
      ? "Nothing is known of the alerts."
      : `What you see is from ${clock(new Date(currentAt).toISOString())} and may be out of date.`;
    return banner(trouble.headline, `${trouble.cause} ${age} Trying again…`);
  }
  return [
    current?.store.error && banner("Trapline cannot write to its state folder.", explain(current.store.error)),
    current?.cluster?.connected === false &&
      banner("This node is cut off from its cluster.", "Alerts that you see here may be out of date."),
  ];
}

/** @param {string} headline @param {string} text @param {HTMLElement} [action] */
function banner(headline, text, action) {
  return h("div", { class: "banner", role: "alert", "data-key": headline },
    icon(link === "locked" ? "locked" : "critical"), h("p", {}, h("strong", {}, headline), " ", text), action);
}
