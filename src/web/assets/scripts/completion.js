// Buttons under the rule that finish the word being typed.

const MOST_OFFERED = 8;

/** @param {HTMLTextAreaElement} rule */
export function offerCompletions(rule) {
  const list = document.getElementById("completions");
  if (!list) return;
  const types = [...document.querySelectorAll("#event-types option")].map(
    (option) => option.getAttribute("value") ?? "",
  );

  const keywords = list.dataset.keywords?.split(" ") ?? [];

  const wordBeforeCaret = () => {
    const before = rule.value.slice(0, rule.selectionStart);
    return /[^\s()]*$/u.exec(before)?.[0] ?? "";
  };

  /** @param {string} completion */
  const accept = (completion) => {
    const caret = rule.selectionStart;
    const rest = /^[^\s()]* ?/u.exec(rule.value.slice(caret))?.[0] ?? "";
    const start = caret - wordBeforeCaret().length;
    rule.setRangeText(`${completion} `, start, caret + rest.length, "end");
    rule.focus();
    rule.dispatchEvent(new Event("input", { bubbles: true }));
  };

  const offer = () => {
    const buttons = candidates(wordBeforeCaret(), types, keywords).map((completion) => {
      const button = document.createElement("button");
      Object.assign(button, { type: "button", className: "chip small", textContent: completion });
      button.addEventListener("click", () => accept(completion));
      return button;
    });
    list.replaceChildren(...buttons);
  };

  rule.addEventListener("input", offer);
  // Keeps the focus in the rule, and so a phone's keyboard open.
  list.addEventListener("mousedown", (event) => event.preventDefault());
}

/**
 * What `word` may become, with those that start with it first.
 * @param {string} word
 * @param {string[]} types
 * @param {string[]} keywords
 * @returns {string[]}
 */
function candidates(word, types, keywords) {
  const typed = word.toLowerCase();
  if (!typed) return [];
  const starting = [...types, ...keywords].filter((name) => name.toLowerCase().startsWith(typed));
  const holding = types.filter((name) => name.toLowerCase().indexOf(typed) > 0);
  return [...starting, ...holding].filter((name) => name !== word).slice(0, MOST_OFFERED);
}
