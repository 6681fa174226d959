// Keeps what was typed into a form marked `data-draft`, until it is saved or cancelled.

import { toast } from "./page.js";

const KEY = `draft ${location.pathname}${location.search}`;

/**
 * Those that may hold a secret are left out.
 * @param {HTMLFormElement} form
 * @returns {HTMLInputElement[]}
 */
const fieldsOf = (form) => [
  .../** @type {NodeListOf<HTMLInputElement>} */ (
    form.querySelectorAll(":is(input, select, textarea):not([type=password], [name=headers])")
  ),
];

/** @param {HTMLInputElement} field */
const isTicked = (field) => field.type === "checkbox" || field.type === "radio";

/** @param {HTMLFormElement} form */
const valuesOf = (form) =>
  fieldsOf(form).map((field) => (isTicked(field) ? field.checked : field.value));

/** @param {HTMLFormElement} form */
export function keepDraft(form) {
  // A draft is for the form as it was drawn, and not for what has been saved over it since.
  const isNew = location.pathname.endsWith("/new");
  const drawn = JSON.stringify(fieldsOf(form).map((one) => (isNew ? one.name : one.outerHTML)));
  const kept = JSON.parse(sessionStorage.getItem(KEY) ?? "null");
  if (kept?.drawn === drawn) {
    fieldsOf(form).forEach((field, place) => {
      if (isTicked(field)) field.checked = kept.values[place];
      else field.value = kept.values[place];
    });
    toast("Your draft is back. Cancel discards it.");
  }
  let isWanted = kept?.drawn === drawn;
  const discard = () => {
    isWanted = false;
    sessionStorage.removeItem(KEY);
  };
  form.addEventListener("input", () => (isWanted = true));
  form.querySelector("[data-discard]")?.addEventListener("click", discard);
  addEventListener("submit", (event) => event.defaultPrevented || discard());
  addEventListener("pagehide", () => {
    if (isWanted) sessionStorage.setItem(KEY, JSON.stringify({ drawn, values: valuesOf(form) }));
  });
}
