import { card, draw, element, find } from "./cards.js";
import { Chat } from "./chat.js";

/** @typedef {import("./stream.js").Part} Part */
/** @typedef {import("./stream.js").Message} Message */

const main = find("main", HTMLElement);
const log = find("#log", HTMLElement);
const welcome = find("#welcome", HTMLElement);
const input = find("#message", HTMLInputElement);
const stop = find("#stop", HTMLButtonElement);
const chat = new Chat(chatId(), render);

/** A reload keeps the tab's chat, and a new tab opens the latest. */
function chatId() {
  const kept = sessionStorage.getItem("chat") ?? localStorage.getItem("chat");
  const id = kept && location.search !== "?new" ? kept : crypto.randomUUID();
  for (const storage of [sessionStorage, localStorage]) storage.setItem("chat", id);
  history.replaceState(null, "", "/");
  return id;
}

function render() {
  const following = main.scrollHeight - main.scrollTop - main.clientHeight < 80;
  const stopHadFocus = document.activeElement === stop;
  const waits = chat.messages
    .at(-1)
    ?.parts.some((it) => it.approval?.descriptor?.forReviewer && it.state === "approval-requested");
  welcome.hidden = chat.messages.length > 0;
  log.ariaBusy = String(chat.busy);
  stop.hidden = !chat.busy && !waits;
  find("#problem", HTMLElement).hidden = chat.busy || !(chat.error || chat.hasFailed);
  find("#retry", HTMLElement).hidden = !chat.unsent && !chat.hasFailed;
  const problem = find("#problem-text", HTMLElement);
  if (problem.textContent !== chat.error) problem.textContent = chat.error;

  const parts = chat.messages.flatMap((message) => message.parts);
  const cancelled = parts.filter((it) => it.type === "tool-cancel_booking").map(reference);
  draw(
    log,
    chat.messages.flatMap((message) =>
      message.parts.flatMap((part) => item(message, part, cancelled)),
    ),
  );
  if (following) main.scrollTop = main.scrollHeight;
  if (stopHadFocus && stop.hidden) input.focus();
}

/**
 * @param {Part} call
 * @returns {unknown} That of the booking which it gave, if any.
 */
function reference(call) {
  return Object(call.output).reference;
}

/**
 * The focus never moves to a card by itself: the guest may be typing.
 * @param {Message} message
 * @param {Part} part
 * @param {unknown[]} cancelled The references of cancelled bookings.
 */
function item(message, part, cancelled) {
  if (part.toolCallId) {
    const isGone =
      part.type === "tool-book_table" && !!reference(part) && cancelled.includes(reference(part));
    /** @param {boolean} approved */
    const answer = (approved) => {
      if (chat.busy) return;
      input.focus();
      void chat.answer(message, part, approved);
    };
    const from = JSON.stringify([
      message.id,
      part.toolCallId,
      part.state,
      part.approval?.id,
      part.input,
      isGone,
    ]);
    return [{ from, make: () => card(part, isGone, answer) }];
  }
  const text = part.type === "text" ? part.text : part.data?.text;
  const className = part.type === "text" ? `text ${message.role}` : "notice";
  return text ? [{ from: message.id + text, make: () => element("p", className, text) }] : [];
}

/** @param {string} text */
async function send(text) {
  if (chat.busy || !text.trim()) return;
  if (input.value === text) input.value = "";
  input.focus();
  main.scrollTop = main.scrollHeight;
  if (!(await chat.send(text))) input.value ||= text;
}

find("#composer", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  void send(input.value);
});
for (const suggestion of welcome.querySelectorAll("button")) {
  suggestion.addEventListener("click", () => send(suggestion.textContent ?? ""));
}
find("#retry", HTMLElement).addEventListener("click", () => {
  input.focus();
  void chat.retry();
});
// It may appear under the pointer between the two clicks that were meant for another button.
stop.addEventListener("click", (event) => event.detail > 1 || chat.stop());
input.focus();
void chat.watch();
