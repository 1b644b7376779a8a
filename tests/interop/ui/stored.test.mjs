// The stored chat. Tabs begin on the replica `/one`, and come back on `/two`.
import assert from "node:assert/strict";
import { ai, Chat, executed, running, server, thirtyScreenshots, until } from "./client.mjs";

const prepareSendMessagesRequest = ({ id, messages, trigger, messageId }) => ({
  body: { id, message: messages.at(-1), trigger, messageId },
});
const tab = (options) => new Chat({ at: "/one", prepareSendMessagesRequest, ...options });
const load = async (id, headers) => (await fetch(`${server}/two/chat/${id}`, { headers })).json();
const post = async (path) => (await fetch(`${server}${path}`, { method: "POST" })).text();
const texts = (messages) => messages.map((it) => it.parts.findLast((part) => part.text)?.text);
const shown = (message) =>
  message.parts.map((it) => [it.type, it.state, it.text, it.input, it.output, it.errorText]);

async function reloaded({ id }) {
  const messages = await ai.validateUIMessages({ messages: await load(id) });
  return tab({ at: "/two", id, messages });
}

running([], "a chat is loaded as it was streamed, edited and regenerated", async () => {
  const chat = tab();
  await chat.sendMessage({ text: "one" });
  await chat.call(["report", {}], ["locate", {}], ["missing", {}]);
  await chat.settled(3);
  assert.equal(chat.handedOver.length, 1);
  const copy = await reloaded(chat);
  assert.deepEqual(copy.messages.map(shown), chat.messages.map(shown));
  assert.deepEqual(
    [copy.lastMessage.id, copy.lastMessage.metadata],
    [chat.lastMessage.id, { steps: 2 }],
  );

  await copy.sendMessage({ text: "recall", messageId: copy.messages[2].id });
  const replaced = copy.lastMessage.id;
  await copy.regenerate();
  assert.notEqual(copy.lastMessage.id, replaced);
  assert.deepEqual(texts(await load(chat.id)), ["one", "You said: one", "recall", "[]"]);
  await chat.sendMessage();
  assert.match(chat.error.message, /has changed/);
});

running([], "the browser's history counts for nothing, and another user gets none", async () => {
  const call = {
    type: "tool-pay",
    toolCallId: "1",
    state: "output-available",
    input: {},
    output: 9,
  };
  const chat = new Chat({ at: "/one", messages: [{ id: "a", role: "assistant", parts: [call] }] });
  await chat.sendMessage({ text: "recall" });
  assert.equal(chat.text, "[]");
  await chat.call(["pay", { amount: 5 }]);

  const headers = { user: "eve" };
  assert.deepEqual(await load(chat.id, headers), []);
  assert.equal((await fetch(`${server}/two/chat/${chat.id}/stream`, { headers })).status, 204);
  const stranger = tab({ id: chat.id, messages: chat.messages, headers });
  await stranger.answer(0, true);
  await stranger.settled(1);
  assert.match(stranger.error.message, /nothing ran/);
});

running(["start r", "end r"], "a reload in mid-call goes on at another replica", async () => {
  const chat = Object.assign(tab(), { keepsResponses: false });
  void chat.call(["work", { label: "r", ms: 1500 }]);
  await until(async () => (await executed()).includes("start r"));
  await chat.stop();
  const again = await reloaded(chat);
  await again.resumeStream();
  assert.deepEqual(
    [again.messages.length, again.states, again.text],
    [2, ["output-available"], '["r"]'],
  );
});

running(["pay 7"], "two tabs answer one approval, and both show the first answer", async () => {
  const chat = tab();
  await chat.call(["pay", { amount: 7 }]);
  const [twin, late] = [await reloaded(chat), await reloaded(chat)];
  await Promise.all([chat.answer(0, true), twin.answer(0, true)]);
  await Promise.all([chat.settled(2), twin.settled(1)]);
  await late.answer(0, false);
  await late.settled(1);
  for (const it of [chat, twin, late]) {
    assert.deepEqual(shown(it.lastMessage), shown((await load(chat.id))[1]));
    assert.deepEqual([it.calls[0].output, it.calls[0].approval.approved], ["paid 7", true]);
  }
});

running(["pay 8"], "only a reviewer decides what is not the user's", async () => {
  const chat = tab();
  await chat.call(["pay_after_review", { amount: 8 }]);
  await chat.answer(0, true);
  await chat.settled(2);
  assert.match(chat.error.message, /Only a reviewer/);
  await post("/two/review");
  await chat.resumeStream();
  assert.deepEqual([chat.text, await post("/two/review")], ['["paid 8"]', '"staff"']);
});

running(["pay 4"], "an inner agent asks, and a denial is shown", async () => {
  const chat = tab();
  await chat.call(["pay", { amount: 9 }], ["helper", { prompt: '[["pay", {"amount": 4}]]' }]);
  await chat.answer(0, false);
  await chat.answer(2, true);
  await chat.settled(2);
  assert.deepEqual(chat.states, ["output-denied", "output-available", "output-available"]);
});

running([], "a new message withdraws a question", async () => {
  const chat = tab();
  await chat.call(["pay", { amount: 5 }]);
  const other = await reloaded(chat);
  await chat.sendMessage({ text: "recall" });
  assert.match(chat.text, /did not run/);
  await other.answer(0, true);
  await other.settled(1);
  assert.match(other.calls[0].errorText, /did not run/);
});

running(["start s"], "stop is a request, and what it stops stays stopped", async () => {
  const chat = tab();
  void chat.call(["work", { label: "s", ms: 60_000 }]);
  await until(async () => (await executed()).includes("start s"));
  const other = await reloaded(chat);
  await other.sendMessage({ text: "too soon" });
  assert.match(other.error.message, /still under way/);
  await post(`/two/chat/${chat.id}/stop`);
  await chat.settled(1);
  await chat.sendMessage();
  await chat.settled(2);
  assert.match(chat.calls[0].errorText, /unknown/);
});

running([], "a failed answer is tried again in place", async () => {
  const chat = tab();
  await chat.sendMessage({ text: "fail" });
  const id = chat.lastMessage.id;
  await chat.regenerate();
  assert.deepEqual([chat.error.message, chat.lastMessage.id], ["An error occurred.", id]);
  await chat.sendMessage({ text: "hello" });
  assert.equal((await reloaded(chat)).messages.length, 4);
});

running([], "thirty turns with a screenshot each", async () => {
  const chat = tab();
  await thirtyScreenshots(chat);
  assert.equal((await reloaded(chat)).messages.length, 62);
});
