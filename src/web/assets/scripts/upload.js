// Sends a file with a progress bar. The file stays chosen, so a preview can be followed by an import.

import { parsePage, toast, update } from "./page.js";

/**
 * One line of the API's answer to an import.
 * @typedef {{ done?: number, total?: number, stage?: string, error?: string, report?: { summary: string, notes: string[] } }} Line
 */

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 */
export function sendWithProgress(form, submitter) {
  const bar = form.querySelector("progress");
  const result = form.querySelector("[data-result]");
  if (!bar || !result || form.hasAttribute("aria-busy")) return;
  const request = new XMLHttpRequest();
  const fields = new FormData(form, submitter);
  request.upload.addEventListener("progress", ({ loaded, total }) => {
    // Once the file is sent, a bar with no value shows that Sentinel is still reading it.
    if (loaded < total) bar.value = loaded / total;
    else bar.removeAttribute("value");
  });
  request.addEventListener("error", () => toast("The file did not arrive. Try again."));
  request.addEventListener("loadend", () => {
    form.removeAttribute("aria-busy");
    bar.hidden = true;
    result.scrollIntoView({ block: "nearest" });
  });
  form.setAttribute("aria-busy", "true");
  result.replaceChildren();
  bar.hidden = false;

  const api = submitter?.dataset.progressFrom;
  if (api) return importThrough(api, request, fields, bar, result);
  request.addEventListener("load", () => {
    const fresh = parsePage(request.responseText);
    update(fresh, `#${result.id}, #reading-options`);
    const refusal = fresh.querySelector("[data-refusal]")?.textContent;
    if (!result.childElementCount) say(result, "bad", refusal ?? "Reload the page and try again.");
  });
  request.open("POST", form.getAttribute("action") ?? "");
  request.setRequestHeader("accept", "text/html");
  request.send(fields);
}

/**
 * The API tells how far a long import has come, a line at a time.
 * @param {string} api
 * @param {XMLHttpRequest} request
 * @param {FormData} fields
 * @param {HTMLProgressElement} bar
 * @param {Element} result
 */
function importThrough(api, request, fields, bar, result) {
  const query = new URLSearchParams({ progress: "true" });
  fields.forEach((value, name) => typeof value === "string" && value && query.set(name, value));
  request.addEventListener("progress", () => {
    const { done, total, stage } = lastLine(request.responseText);
    if (done && total) bar.value = (done / total + (stage === "importing" ? 1 : 0)) / 2;
  });
  request.addEventListener("load", () => {
    const { report, error } = lastLine(`${request.responseText.trim()}\n`);
    if (report) say(result, "good", [report.summary, ...report.notes].join("\n"));
    else say(result, "bad", error ?? "The import broke off. Import the file again to finish it.");
  });
  request.open("POST", `${api}?${query}`);
  request.send(fields.get("file"));
}

/**
 * @param {string} text
 * @returns {Line}
 */
function lastLine(text) {
  try {
    return JSON.parse(text.split("\n").at(-2) ?? "{}");
  } catch {
    return {};
  }
}

/**
 * @param {Element} result
 * @param {"good" | "bad"} tone
 * @param {string} message
 */
function say(result, tone, message) {
  const callout = document.createElement("p");
  Object.assign(callout, {
    className: `callout lines ${tone}`,
    role: "alert",
    textContent: message,
  });
  result.replaceChildren(callout);
}
