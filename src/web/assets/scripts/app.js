// Every page works without scripts. These only make it quicker and keep it fresh.

import { keepDraft } from "./draft.js";
import { followChanges } from "./live.js";
import { postForm, toast, update } from "./page.js";

/**
 * Sends a one-tap form without leaving the page.
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 */
async function sendInPlace(form, submitter) {
  if (form.hasAttribute("aria-busy")) return;
  form.setAttribute("aria-busy", "true");
  // What was said of the last try is not about this one.
  for (const old of [document.getElementById("toast"), form.querySelector("[data-result]")])
    old?.replaceChildren();
  try {
    const fresh = await postForm(form, { submitter });
    const refusal = fresh.querySelector("[data-refusal]");
    update(fresh, "[data-live], [data-result]");
    const message = (refusal ?? fresh.getElementById("toast"))?.textContent?.trim();
    if (message) toast(message, refusal !== null);
    if (!refusal && form.matches(".bulk")) form.reset();
  } catch {
    toast("Sentinel did not answer. Check the connection and try again.");
  }
  form.removeAttribute("aria-busy");
}

/**
 * The clipboard API needs HTTPS, which a home network seldom has.
 * @param {Element} source
 */
function copy(source) {
  getSelection()?.selectAllChildren(source);
  toast(document.execCommand("copy") ? "Copied." : "Selected. Now copy it.");
}

/** Offers this device's time zone where nobody has chosen one. */
function suggestTimeZone() {
  const select = document.querySelector("[data-suggest-zone] select");
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  if (!(select instanceof HTMLSelectElement)) return;
  if ([...select.options].some((option) => option.value === timeZone)) select.value = timeZone;
}

/** A message that says what was just done should not come back on reloading. */
function forgetNotice() {
  const url = new URL(location.href);
  if (!url.searchParams.has("done")) return;
  url.searchParams.delete("done");
  history.replaceState(null, "", url);
}

/** What is folded away to save room on a phone has a column of its own on a wide screen. */
function unfoldWhenWide() {
  if (!matchMedia("(min-width: 70rem)").matches) return;
  for (const section of document.querySelectorAll("[data-open-when-wide]"))
    section.setAttribute("open", "");
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!(form instanceof HTMLFormElement)) return;
  if ((event.submitter ?? form).closest("[data-in-place]")) {
    event.preventDefault();
    sendInPlace(form, event.submitter);
  } else if (form.enctype === "multipart/form-data") {
    event.preventDefault();
    import("./upload.js").then(({ sendWithProgress }) => sendWithProgress(form, event.submitter));
  }
});

document.addEventListener("change", async ({ target }) => {
  const form = target instanceof HTMLElement && target.closest("[data-preview]")?.closest("form");
  if (form) update(await postForm(form, { step: "preview" }), "[data-result]");
});

document.addEventListener("click", ({ target }) => {
  const id = target instanceof Element && target.closest("[data-copy]")?.getAttribute("data-copy");
  const source = id && document.getElementById(id);
  if (source) copy(source);
});

unfoldWhenWide();
forgetNotice();
suggestTimeZone();
if (document.body.dataset.stream) followChanges(document.body.dataset.stream);

const drafted = document.querySelector("form[data-draft]");
if (drafted instanceof HTMLFormElement) keepDraft(drafted);

const editor = document.getElementById("editor");
if (editor instanceof HTMLFormElement) {
  import("./editor.js").then(({ enhanceEditor }) => enhanceEditor(editor));
}

const listen = document.getElementById("listen");
if (listen instanceof HTMLButtonElement) {
  import("./listen.js").then(({ enhanceListen }) => enhanceListen(listen));
}
