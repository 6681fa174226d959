// Fetching a page again and bringing the one on screen into line with it.

/**
 * Fetches a page. A session that has ended leads to the login page instead.
 * @param {string} url
 * @param {RequestInit} [options]
 * @returns {Promise<Document>}
 */
export async function fetchPage(url, options) {
  const response = await fetch(url, { ...options, headers: { accept: "text/html" } });
  if (response.redirected && new URL(response.url).pathname === "/login") {
    location.reload();
    throw new Error("The session has ended.");
  }
  const text = await response.text();
  if (!response.headers.get("content-type")?.startsWith("text/html")) {
    throw new Error(text);
  }
  return parsePage(text);
}

/**
 * @param {string} html
 * @returns {Document}
 */
export function parsePage(html) {
  return new DOMParser().parseFromString(html, "text/html");
}

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} [submitter]
 * @returns {URLSearchParams}
 */
export function formBody(form, submitter) {
  const body = new URLSearchParams();
  new FormData(form, submitter).forEach((value, name) => body.append(name, String(value)));
  return body;
}

/**
 * Posts a form as the browser would, and gives the page that answers.
 * @param {HTMLFormElement} form
 * @param {{ submitter?: HTMLElement | null, step?: string, signal?: AbortSignal }} options
 * @returns {Promise<Document>}
 */
export function postForm(form, { submitter, step, signal }) {
  const body = formBody(form, submitter);
  if (step) body.set("step", step);
  const url = submitter?.getAttribute("formaction") ?? form.getAttribute("action") ?? "";
  return fetchPage(url, { method: "POST", body, signal });
}

/**
 * Updates the elements that `selector` finds from those with the same ids in `fresh`.
 * @param {Document} fresh
 * @param {string} selector
 */
export function update(fresh, selector) {
  for (const shown of document.querySelectorAll(selector)) {
    const wanted = fresh.getElementById(shown.id);
    if (wanted) morph(shown, wanted);
  }
}

/**
 * Changes only what differs, so that focus, typed text and opened sections stay as they are.
 * @param {Node} shown
 * @param {Node} wanted
 */
function morph(shown, wanted) {
  if (shown.isEqualNode(wanted)) return;
  if (!(shown instanceof Element && wanted instanceof Element)) {
    shown.nodeValue = wanted.nodeValue;
    return;
  }
  copyAttributes(shown, wanted);
  let next = shown.firstChild;
  for (const child of wanted.childNodes) {
    const match = counterpart(next, child);
    if (!match) {
      shown.insertBefore(document.importNode(child, true), next);
      continue;
    }
    removeBetween(next, match);
    morph(match, child);
    next = match.nextSibling;
  }
  removeBetween(next, null);
}

/**
 * The node, from `first` on, that stands for `wanted`. One with an id stands for no other, so a
 * button under someone's finger never comes to mean something else.
 * @param {ChildNode | null} first
 * @param {Node} wanted
 * @returns {ChildNode | null}
 */
function counterpart(first, wanted) {
  const idOf = (/** @type {Node} */ node) => (node instanceof Element ? node.id : "");
  for (let node = first; node; node = node.nextSibling) {
    if (node.nodeName === wanted.nodeName && idOf(node) === idOf(wanted)) return node;
    if (!idOf(wanted)) break;
  }
  return null;
}

/**
 * @param {ChildNode | null} first
 * @param {ChildNode | null} end
 */
function removeBetween(first, end) {
  for (let node = first; node && node !== end;) {
    const following = node.nextSibling;
    node.remove();
    node = following;
  }
}

/**
 * @param {Element} shown
 * @param {Element} wanted
 */
function copyAttributes(shown, wanted) {
  for (const name of shown.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
}

/**
 * Shows a short message, which screen readers also speak.
 * @param {string} message
 * @param {boolean} [lasting] It takes longer to read, as the reason for a failure does.
 */
export function toast(message, lasting = false) {
  const line = document.createElement("p");
  line.textContent = message;
  line.classList.toggle("lasting", lasting);
  document.getElementById("toast")?.replaceChildren(line);
}
