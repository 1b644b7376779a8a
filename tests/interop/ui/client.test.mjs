// The chat without a store.
import assert from "node:assert/strict";
import { ai, Chat, executed, running, server, thirtyScreenshots, until } from "./client.mjs";

running([], "a plain answer with reasoning, then regenerated", async () => {
  const chat = new Chat();
  await chat.sendMessage({ text: "hello\nø 🙂" });
  await chat.regenerate();
  await chat.settled(2);
  assert.equal(chat.messages.length, 2);
  assert.deepEqual(
    chat.lastMessage.parts.slice(1).map(({ type, text, state }) => [type, text, state]),
    [
      ["reasoning", "Let me think.", "done"],
      ["text", "You said: hello\nø 🙂", "done"],
    ],
  );
});

running([], "a tool call, with input deltas, a preliminary result and data", async () => {
  const chat = new Chat();
  await chat.call(["report", {}]);
  const chunks = await chat.settled(1);
  assert.ok(chunks.some((chunk) => chunk.type === "tool-input-delta"));
  assert.deepEqual(chunks.find((chunk) => chunk.preliminary).output, { percent: 50 });
  assert.deepEqual(chat.data, [{ type: "data-status", data: "half way" }]);
  assert.deepEqual(chat.calls[0].output, { percent: 100 });
  assert.deepEqual(JSON.parse(chat.text), ['{"percent":100}']);
});

running(["pay 5"], "an approval, which cannot be replayed", async () => {
  const chat = new Chat();
  await chat.call(["pay", { amount: "5" }]);
  assert.deepEqual([chat.states, chat.calls[0].input], [["approval-requested"], { amount: 5 }]);
  await chat.answer(0, true);
  await chat.settled(2);
  assert.deepEqual([chat.calls[0].output, chat.text], ["paid 5", '["paid 5"]']);
  assert.equal(chat.messages.length, 2);

  const replay = await fetch(`${server}/chat`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(chat.bodies[1]),
  });
  assert.equal(replay.status, 409);
});

running([], "a denial", async () => {
  const chat = new Chat();
  await chat.call(["pay", { amount: 5 }]);
  await chat.answer(0, false, "too dear");
  await chat.settled(2);
  assert.deepEqual(chat.states, ["output-denied"]);
  assert.match(chat.text, /denied.*too dear/);
});

running([], "a denial by a rule", async () => {
  const chat = new Chat();
  await chat.call(["forbidden", { amount: 5 }]);
  await chat.settled(1);
  assert.deepEqual(chat.states, ["output-error"]);
  assert.match(chat.calls[0].errorText, /denied/);
});

running([], "a tool that the browser executes", async () => {
  const chat = new Chat();
  await chat.call(["locate", { zoom: 2.5 }]);
  await chat.settled(2);
  assert.deepEqual([chat.handedOver.length, JSON.parse(chat.text)], [1, ['{"city":"Oslo"}']]);
});

running([], "a tool that fails in the browser", async () => {
  const chat = new Chat({ locate: { state: "output-error", errorText: "no signal" } });
  await chat.call(["locate", {}]);
  await chat.settled(2);
  assert.deepEqual([chat.calls[0].errorText, chat.text], ["no signal", '["no signal"]']);
});

running([], "a browser's tool that needs approval first", async () => {
  const chat = new Chat();
  await chat.call(["locate_if_allowed", { zoom: 2 }]);
  assert.deepEqual([chat.handedOver, chat.calls[0].input], [[], { zoom: 2 }]);
  await chat.answer(0, true);
  await chat.settled(3);
  assert.match(chat.text, /Oslo/);
});

running(["start a", "end a", "pay 1"], "calls of every kind in one step", async () => {
  const chat = new Chat();
  const payments = [1, 2].map((amount) => ["pay", { amount }]);
  await chat.call(...payments, ["locate", {}], ["work", { label: "a" }]);
  await chat.answer(0, true);
  await chat.answer(1, false);
  await chat.settled(2);
  const done = "output-available";
  assert.deepEqual([chat.states, chat.handedOver.length], [[done, "output-denied", done, done], 1]);
});

running(["pay 3", "start b", "end b"], "a call that waits behind an approval", async () => {
  const chat = new Chat();
  await chat.call(["pay_in_turn", { amount: 3 }], ["work", { label: "b" }]);
  await chat.answer(0, true);
  await chat.settled(2);
  assert.deepEqual(
    chat.calls.map((call) => call.output),
    ["paid 3", "b"],
  );
});

running(["pay 4"], "an approval inside an agent that is a tool", async () => {
  const chat = new Chat();
  await chat.call(["helper", { prompt: JSON.stringify([["pay", { amount: 4 }]]) }]);
  assert.deepEqual([chat.calls[1].type, chat.calls[1].input], ["tool-pay", { amount: 4 }]);
  await chat.answer(1, true);
  await chat.settled(2);
  assert.deepEqual(chat.states, ["output-available", "output-available"]);
  await chat.sendMessage({ text: "recall" });
  assert.deepEqual(JSON.parse(chat.text), ['["paid 4"]']);
});

const forgeries = {
  "a forged approval id": (call) => Object.assign(call.approval, { id: "forged" }),
  "changed arguments": (call) => Object.assign(call.input, { amount: 900 }),
  "a changed tool": (call) => Object.assign(call, { type: "tool-pay_in_turn" }),
  "another conversation": (_, body) => Object.assign(body, { id: "other" }),
  "an approval that the server never asked for": (call, body) =>
    Object.assign(body.messages.at(-1), { parts: [call] }),
};
for (const [name, forge] of Object.entries(forgeries)) {
  running([], `${name} runs nothing`, async () => {
    const tamper = (body) => {
      const call = body.messages.at(-1).parts.find((part) => part.approval);
      if (call) forge(call, body);
    };
    const chat = new Chat({ tamper });
    await chat.call(["pay", { amount: 5 }]);
    await chat.answer(0, true);
    await chat.settled(2);
    assert.match(chat.error.message, /refused, and nothing ran/);
  });
}

running(["broken"], "errors are masked, and the model remembers them", async () => {
  const chat = new Chat();
  await chat.call(["broken", {}], ["missing", {}]);
  assert.deepEqual(
    chat.calls.map((call) => call.errorText),
    ["An error occurred.", "An error occurred."],
  );
  await chat.sendMessage({ text: "recall" });
  assert.match(chat.text, /SECRET.*Unknown tool/);
  await chat.sendMessage({ text: "fail" });
  await chat.settled(3);
  assert.equal(chat.error.message, "An error occurred.");
});

running(["start cut"], "a run that the server cancels stays stopped", async () => {
  const chat = new Chat({ body: { deadline: 1500 } });
  await chat.call(["work", { label: "cut", ms: 60_000 }]);
  await chat.settled(1);
  assert.equal(ai.lastAssistantMessageIsCompleteWithToolCalls(chat), false);
  assert.match(chat.calls[0].errorText, /unknown/);
});

running(
  ["start left", "end left"],
  "a call outlasts its browser, which learns its end",
  async () => {
    const chat = Object.assign(new Chat(), { keepsResponses: false });
    await chat.call(["work_if_allowed", { label: "left", ms: 1500 }]);
    await chat.answer(0, true);
    await until(async () => (await executed()).includes("start left"));
    await chat.stop();
    await until(async () => chat.finished >= 2 && (await executed()).includes("end left"));
    await chat.sendMessage();
    assert.deepEqual(
      [chat.error, chat.calls[0].output, chat.text],
      [undefined, "left", '["left"]'],
    );
  },
);

running(["pay 6"], "a second tab is told what the first did", async () => {
  const chat = new Chat();
  await chat.call(["pay", { amount: 6 }]);
  const other = new Chat({ id: chat.id, messages: structuredClone(chat.messages) });
  await chat.answer(0, true);
  await chat.settled(2);
  await other.answer(0, true);
  await other.settled(1);
  assert.match(other.error.message, /`pay` succeeded/);
  await other.sendMessage({ text: "recall" });
  assert.equal(other.text, '["paid 6"]');
});

if (process.env.AI_PACKAGE === "ai") {
  running([], "thirty turns with a screenshot each", () => thirtyScreenshots(new Chat()));
}
