// Questions in a modal dialog, and short reports in a corner.

import { explain } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { icon } from "./icons.js";

const TOAST_LASTS = 5000;
const MOST_TOASTS = 3;

/**
 * Stays open, with the cause, for as long as `submit` fails.
 * @param {{title: string, confirm: string, content: import("./dom.js").Child, submit: () => Promise<unknown>}} question
 * @returns {Promise<boolean>} Whether it was submitted.
 */
export function ask({ title, confirm, content, submit }) {
  const dialog = h("dialog", { "aria-label": title });
  const problem = h("div", { role: "alert" });
  const button = h("button", { class: "primary" }, confirm);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h("form", {}, h("h2", {}, title), content, problem, h("div", { class: "actions" }, cancel, button));
  dialog.append(form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    try {
      await submit();
      dialog.close("submitted");
    } catch (error) {
      patch(problem, h("p", { class: "problem" }, explain(error)));
    }
    button.ariaDisabled = null;
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "submitted");
    };
  });
}

/** @param {string} label @param {HTMLElement} control */
export function field(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/** @param {import("./dom.js").Attributes} attributes @param {string[][]} options Values and their labels. */
export function select(attributes, options) {
  return h("select", attributes, options.map(([value, label]) => h("option", { value }, label)));
}

/** A failure stays until it is dismissed. @param {string} text @param {boolean} [failed] */
export function toast(text, failed = false) {
  const note = h("div", { class: "toast" });
  patch(note,
    failed && h("span", { class: "critical" }, icon("failed")),
    h("p", {}, text),
    failed && h("button", { type: "button", onclick: () => note.remove() }, "Dismiss"));
  const toasts = byId("toasts");
  toasts.append(note);
  if (toasts.childElementCount > MOST_TOASTS) toasts.firstElementChild?.remove();
  if (!failed) setTimeout(() => note.remove(), TOAST_LASTS);
  return note;
}
