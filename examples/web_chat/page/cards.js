// The card of a tool call. Whatever a user, a model or a tool wrote goes in as text, never as HTML.

/** @typedef {import("./stream.js").Part} Part */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children
 * @returns {HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(selector, kind) {
  const found = document.querySelector(selector);
  if (found instanceof kind) return found;
  throw new Error(`the page has no ${selector}`);
}

/** @type {WeakMap<Element, string>} */
const drawnFrom = new WeakMap();

/**
 * Makes `items` the children of `parent`. Those that did not change keep their focus and selection,
 * and are not read aloud again.
 * @param {Element} parent
 * @param {{from: string, make: () => HTMLElement}[]} items
 */
export function draw(parent, items) {
  const wanted = new Set(items.map((item) => item.from));
  for (const child of [...parent.children]) {
    if (!wanted.has(drawnFrom.get(child) ?? "")) child.remove();
  }
  items.forEach(({ from, make }, at) => {
    const there = parent.children[at] ?? null;
    if (there && drawnFrom.get(there) === from) return;
    drawnFrom.set(parent.insertBefore(make(), there), from);
  });
  while (parent.children.length > items.length) parent.lastElementChild?.remove();
}

/**
 * @param {string} name The tool's.
 * @param {string} status
 * @param {string} tone
 * @param {...HTMLElement} children
 */
export function frame(name, status, tone, ...children) {
  const heading = element("h3", "", label(name), element("span", "status", status));
  const made = element("section", `card ${tone}`, heading, ...children);
  made.setAttribute("aria-label", label(name));
  return made;
}

/** @param {(approved: boolean) => void} answer */
export function actions(answer) {
  const approve = button("Approve", "primary", () => answer(true));
  const deny = button("Deny", "", () => answer(false));
  return element("div", "actions", approve, deny);
}

/**
 * @param {Part} call
 * @param {boolean} cancelled Whether it made a booking that has been cancelled since.
 * @param {(approved: boolean) => void} answer
 * @returns {HTMLElement}
 */
export function card(call, cancelled, answer) {
  const made = frame(
    call.type.slice("tool-".length),
    cancelled ? "Cancelled" : status(call),
    cancelled ? "" : (call.state ?? ""),
    ...describe(call.input, ""),
    ...describe(outcome(call), "outcome"),
  );
  if (call.state === "approval-requested" && !call.approval?.descriptor?.forReviewer) {
    made.tabIndex = -1;
    made.append(...describe(call.approval?.requestReason, "reason"), actions(answer));
  }
  return made;
}

/** @param {Part} call */
function status(call) {
  if (call.state === "approval-requested") {
    return call.approval?.descriptor?.forReviewer ? "Waits for the staff" : "Needs approval";
  }
  if (call.approval?.approved === false) return "Denied";
  if (call.state === "output-error") {
    return call.errorText?.includes("unknown") ? "Outcome unknown" : "Not done";
  }
  return call.state === "output-available" && !call.preliminary ? "Done" : "Working…";
}

/**
 * The result or the error, without the fields that only repeat the input.
 * @param {Part} call
 * @returns {unknown}
 */
function outcome(call) {
  const result = call.errorText === undefined ? call.output : jsonOrText(call.errorText);
  const input = call.input;
  if (!isRecord(result) || !isRecord(input)) return result;
  return Object.fromEntries(Object.entries(result).filter(([key, value]) => input[key] !== value));
}

/**
 * @param {string} text
 * @returns {unknown}
 */
function jsonOrText(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
function isRecord(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * @param {unknown} value
 * @param {string} className
 * @returns {HTMLElement[]}
 */
export function describe(value, className) {
  if (value === undefined) return [];
  if (Array.isArray(value) && value.length > 0) {
    return value.flatMap((item) => describe(item, className));
  }
  if (!isRecord(value)) return [element("p", className, asText(value))];
  const rows = Object.entries(value).flatMap(([key, field]) => [
    element("dt", "", label(key)),
    element("dd", "", key === "problem" ? label(asText(field)) : asText(field)),
  ]);
  return rows.length > 0 ? [element("dl", className, ...rows)] : [];
}

/**
 * @param {unknown} value
 * @returns {string}
 */
function asText(value) {
  if (Array.isArray(value)) return value.map(asText).join(", ") || "none";
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** @param {string} name Such as `book_table`. */
function label(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/**
 * @param {string} text
 * @param {string} className
 * @param {() => void} pressed
 */
function button(text, className, pressed) {
  const made = element("button", className, text);
  made.addEventListener("click", pressed);
  return made;
}
