// Keeps the parts of a page marked `data-live` up to date while someone can see them.

import { fetchPage, update } from "./page.js";

/** Times and health go stale with no event to say so. */
const STALE_AFTER_MS = 60_000;
const CHECK_AFTER_MS = 2_000;
const RECONNECT_AFTER_MS = 10_000;

/** @param {string} streamUrl Says `change` when the page should be fetched again. */
export function followChanges(streamUrl) {
  /** @type {EventSource | undefined} */
  let stream;
  let timer = 0;
  let fetching = false;
  let changedMeanwhile = false;

  /** @param {boolean} lost */
  const showLost = (lost) => document.getElementById("offline")?.toggleAttribute("hidden", !lost);

  /** @param {number} delay */
  function refreshIn(delay) {
    clearTimeout(timer);
    if (!document.hidden) timer = setTimeout(refresh, delay);
  }

  async function refresh() {
    changedMeanwhile = fetching;
    if (fetching) return;
    fetching = true;
    try {
      update(await fetchPage(location.href), "[data-live]");
      showLost(false);
      if (stream?.readyState === EventSource.CLOSED) connect();
      refreshIn(changedMeanwhile ? 0 : STALE_AFTER_MS);
    } catch {
      showLost(true);
      refreshIn(RECONNECT_AFTER_MS);
    }
    fetching = false;
  }

  function connect() {
    stream?.close();
    if (document.hidden) return;
    stream = new EventSource(streamUrl);
    stream.addEventListener("change", refresh);
    stream.addEventListener("error", () => {
      // The browser reconnects by itself, unless the server has refused the stream.
      refreshIn(stream?.readyState === EventSource.CLOSED ? STALE_AFTER_MS : CHECK_AFTER_MS);
    });
  }

  document.addEventListener("visibilitychange", () => {
    connect();
    refreshIn(0);
  });
  addEventListener("pagehide", () => stream?.close());
  connect();
  refreshIn(STALE_AFTER_MS);
}
