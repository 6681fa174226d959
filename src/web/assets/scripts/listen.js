// Shows what a sensor's topic says, newest first, until Stop is pressed.

import { formBody, parsePage, toast } from "./page.js";

const MOST_SHOWN = 30;

/** @param {HTMLButtonElement} button */
export function enhanceListen(button) {
  const { form } = button;
  const label = button.querySelector("span");
  const heard = document.getElementById("heard");
  if (!form || !label || !heard) return;
  /** @type {AbortController | undefined} */
  let listening;

  const stop = () => {
    listening?.abort();
    listening = undefined;
    label.textContent = "Listen";
    form.classList.remove("listening");
  };

  const start = async () => {
    stop();
    const { signal } = (listening = new AbortController());
    label.textContent = "Stop";
    form.classList.add("listening");
    heard.replaceChildren();
    try {
      for await (const html of messages(form, signal)) {
        heard.prepend(...parsePage(html).body.children);
        heard.children[MOST_SHOWN]?.remove();
      }
    } catch (error) {
      if (!signal.aborted) toast(error instanceof Error ? error.message : "", true);
    }
    if (!signal.aborted) stop();
  };

  button.addEventListener("click", (event) => {
    event.preventDefault();
    if (listening) stop();
    else start();
  });
  form.addEventListener("change", () => listening && start());
  form.dataset.ready = "";
}

/**
 * @param {HTMLFormElement} form
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<string>}
 */
async function* messages(form, signal) {
  const response = await fetch("/sensors/listen", { method: "POST", body: formBody(form), signal });
  if (!response.ok || !response.body) throw new Error((await response.json()).error);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice(5));
  }
}
