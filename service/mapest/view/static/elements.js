// What both pages use. Everything from a plant goes into a page as text, never as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const DATES = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "medium" });
export const clock = (seconds) => DATES.format(1000 * seconds);
export const number = (value, digits = 4) => (value == null ? "" : String(Number(value.toPrecision(digits))));

// Only what has changed is replaced, so that a click or a selection outlasts the next answer.
export function fill(parent, content, make) {
  const key = JSON.stringify(content);
  if (parent.shown !== key) parent.replaceChildren(...make());
  parent.shown = key;
}

export function dated(line, since) {
  if (since != null) line.append(element("span", ` since ${clock(since)}`, "quiet"));
  return line;
}

export function showBanner(text) {
  Object.assign(byId("gone"), { textContent: text, hidden: !text });
  document.querySelector("main").classList.toggle("old", Boolean(text));
}

// Asks again and again. `show` gets each answer, and `fail` the sentence that says why there is none.
export async function poll(address, milliseconds, show, fail) {
  try {
    const reply = await fetch(address, { signal: AbortSignal.timeout(4000 + milliseconds) }).catch(() => null);
    const answer = reply?.ok && (await reply.json().catch(() => null));
    if (answer) show(answer);
    else fail(`${reply?.status === 404 ? "This plant's file is gone or broken." : "The dashboard does not answer."} What you see is old.`);
  } finally {
    setTimeout(poll, milliseconds, address, milliseconds, show, fail);
  }
}
