import { actions, describe, draw, element, find, frame } from "./cards.js";
import { explain, request } from "./stream.js";

/**
 * @typedef {object} Question
 * @property {number} number
 * @property {string} run
 * @property {string} call
 * @property {string} name
 * @property {unknown} arguments
 * @property {string[]} reasons
 * @property {number} seconds When it was decided, or else asked.
 * @property {boolean} approved
 * @property {string | null} by
 */

const name = find("#name", HTMLInputElement);
const problem = find("#problem", HTMLElement);
let isCutOff = false;

/** @param {string} text */
function report(text) {
  problem.textContent = text;
  problem.hidden = !text;
  if (text) problem.scrollIntoView({ block: "nearest" });
}

/** @param {Question} question */
function card(question) {
  const when = new Date(question.seconds * 1000).toLocaleString();
  const details = [
    ...describe(question.arguments, ""),
    ...question.reasons.map((reason) => element("p", "reason", reason)),
  ];
  if (question.by === null) {
    const buttons = actions((approved) => void decide(question, approved));
    const asked = element("p", "notice", `Asked ${when}`);
    return frame(question.name, "Waiting", "approval-requested", ...details, asked, buttons);
  }
  const who = question.by.replace(/^(guest \w{6})\w{26}$/, "$1");
  const [status, tone] = question.approved ? ["Approved", "output-available"] : ["Denied", ""];
  return frame(
    question.name,
    status,
    tone,
    ...details,
    element("p", "outcome", `By ${who}, ${when}`),
  );
}

/**
 * @param {Question} question
 * @param {boolean} approved
 */
async function decide({ run, call, number }, approved) {
  if (!name.value.trim()) {
    name.focus();
    return report("Give your name first.");
  }
  // Not the next card's button: a second Enter must approve nothing.
  find("#waiting-title", HTMLElement).focus({ preventScroll: true });
  const review = { action: approved ? "approve" : "deny" };
  try {
    await request("/api/staff", { run, call, number, by: name.value, review });
    report("");
  } catch (error) {
    report(explain(error));
  }
}

async function refresh() {
  try {
    /** @type {Record<string, Question[]>} */
    const lists = await (await request("/api/staff")).json();
    for (const [list, questions] of Object.entries(lists)) {
      const items = questions.map((it) => ({ from: JSON.stringify(it), make: () => card(it) }));
      draw(find(`#${list}`, HTMLElement), items);
    }
    if (isCutOff) report("");
    isCutOff = false;
  } catch (error) {
    if (!isCutOff) report(explain(error));
    isCutOff = true;
  }
  setTimeout(refresh, 1000);
}

name.value = localStorage.getItem("reviewer") ?? "";
name.addEventListener("input", () => localStorage.setItem("reviewer", name.value));
void refresh();
