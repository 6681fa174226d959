// The contract editor. The server reads, builds and backtests the rule; this asks it while typing.

import { offerCompletions } from "./completion.js";
import { postForm, update } from "./page.js";

/** @typedef {"build" | "check" | "away" | "backtest"} Step */

const PAUSE_BEFORE_CHECK_MS = 150;
const PAUSE_BEFORE_BACKTEST_MS = 250;

/** @param {HTMLFormElement} form */
export function enhanceEditor(form) {
  const rule = form.elements.namedItem("conditions");
  const marks = document.getElementById("rule-marks");
  const backtest = document.getElementById("backtest");
  if (!(rule instanceof HTMLTextAreaElement) || !marks || !backtest) return;
  let timer = 0;
  /** @type {Step} */
  let latest = "backtest";
  let request = new AbortController();

  /**
   * Drops whatever was asked before, which also stops its backtest on the server.
   * @param {Step} step
   * @param {number} pause
   */
  const ask = (step, pause) => {
    latest = step;
    clearTimeout(timer);
    request.abort();
    request = new AbortController();
    const { signal } = request;
    backtest.setAttribute("aria-busy", "true");
    timer = setTimeout(async () => {
      try {
        show(step, await postForm(form, { step, signal }));
      } catch {
        if (!signal.aborted) backtest.removeAttribute("aria-busy");
      }
    }, pause);
  };

  /**
   * @param {Step} step
   * @param {Document} fresh
   */
  const show = (step, fresh) => {
    if (step === "backtest") {
      update(fresh, "#backtest");
      backtest.removeAttribute("aria-busy");
      return;
    }
    if (step !== "check") copyValues(fresh, "#conditions, #frequency");
    if (step !== "build") copyValues(fresh, "#builder :is(input, select)");
    copyValues(fresh, "#away, #shown, #built");
    update(fresh, "#rule-marks, #rule-check, #builder-note");
    if (fresh.querySelector("#more-terms[open]"))
      document.getElementById("more-terms")?.setAttribute("open", "");
    const invalid = fresh.getElementById("conditions")?.getAttribute("aria-invalid");
    rule.setAttribute("aria-invalid", invalid ?? "false");
    ask("backtest", PAUSE_BEFORE_BACKTEST_MS);
  };

  form.addEventListener("input", ({ target }) => {
    if (!(target instanceof Element)) return;
    if (target === rule) marks.textContent = rule.value;
    if (target.closest("#builder")) ask("build", PAUSE_BEFORE_CHECK_MS);
    else if (target.matches("#conditions, #frequency")) ask("check", PAUSE_BEFORE_CHECK_MS);
    else if (target.matches("#away")) ask("away", 0);
    else if (target.matches("#days, #next_run_date")) ask(latest, 0);
  });

  form.addEventListener("submit", (event) => {
    const button = event.submitter;
    if (!(button instanceof HTMLButtonElement) || button.name !== "fix") return;
    event.preventDefault();
    rule.value = button.value;
    rule.focus();
    rule.dispatchEvent(new Event("input", { bubbles: true }));
  });

  offerCompletions(rule);
  if (rule.value) ask(rule.value === rule.defaultValue ? "backtest" : "check", 0);
  form.dataset.ready = "";
}

/**
 * @param {Document} fresh
 * @param {string} selector
 */
function copyValues(fresh, selector) {
  for (const field of document.querySelectorAll(selector)) {
    const wanted = fresh.getElementById(field.id);
    if (!wanted) continue;
    if ("value" in field && "value" in wanted) field.value = wanted.value;
    if ("checked" in field && "checked" in wanted) field.checked = wanted.checked;
  }
}
