// The AI SDK's own chat client, which `useChat` wraps. The server's model makes the calls that a
// message lists as JSON, and then says what it was told of them.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

export const ai = await import(process.env.AI_PACKAGE);
export const server = process.env.SERVER;
const options = { timeout: 120_000 };
let validChunks = 0;
after(() => console.log(`${validChunks} chunks passed the schema`));

export const executed = async () => (await fetch(`${server}/log`)).json();

export async function until(condition) {
  while (!(await condition())) await sleep(5, undefined, { ref: false });
}

export class Chat extends ai.AbstractChat {
  bodies = [];
  responses = [];
  data = [];
  handedOver = [];
  finished = 0;
  /** A copy that is kept would hold the connection open after `stop`. */
  keepsResponses = true;

  /** `tamper` may change each request's body before it is sent. */
  constructor({
    tamper = () => {},
    locate = { output: { city: "Oslo" } },
    at = "",
    id,
    messages = [],
    ...transport
  } = {}) {
    const state = {
      status: "ready",
      messages,
      pushMessage: (message) => state.messages.push(structuredClone(message)),
      popMessage: () => state.messages.pop(),
      replaceMessage: (at, message) => state.messages.splice(at, 1, structuredClone(message)),
      snapshot: structuredClone,
    };
    const watchedFetch = async (url, request) => {
      if (!request.body) return fetch(url, request);
      const body = JSON.parse(request.body);
      tamper(body);
      this.bodies.push(body);
      const response = await fetch(url, { ...request, body: JSON.stringify(body) });
      if (this.keepsResponses) this.responses.push(response.clone());
      return response;
    };
    super({
      id,
      state,
      transport: new ai.DefaultChatTransport({
        api: `${server}${at}/chat`,
        fetch: watchedFetch,
        ...transport,
      }),
      sendAutomaticallyWhen: (chat) =>
        ai.lastAssistantMessageIsCompleteWithApprovalResponses(chat) ||
        ai.lastAssistantMessageIsCompleteWithToolCalls(chat),
      onData: (part) => this.data.push(part),
      onFinish: () => this.finished++,
      onToolCall: ({ toolCall: { toolName, toolCallId } }) => {
        if (!toolName.startsWith("locate")) return;
        this.handedOver.push(toolCallId);
        this.addToolOutput({ tool: toolName, toolCallId, ...locate });
      },
    });
  }

  get calls() {
    return this.lastMessage.parts.filter(ai.isToolUIPart);
  }

  get states() {
    return this.calls.map((call) => call.state);
  }

  get text() {
    return this.lastMessage.parts.findLast((part) => part.type === "text").text;
  }

  call(...calls) {
    return this.sendMessage({ text: JSON.stringify(calls) });
  }

  answer(at, approved, reason) {
    return this.addToolApprovalResponse({ id: this.calls[at].approval.id, approved, reason });
  }

  /** Waits for `count` requests in all, and holds each chunk against the SDK's schema. */
  async settled(count) {
    await until(() => this.finished >= count);
    const chunks = [];
    for (const response of this.responses.splice(0).filter((it) => it.ok)) {
      assert.equal(response.headers.get("x-vercel-ai-ui-message-stream"), "v1");
      const events = (await response.text()).split("\n\n");
      assert.deepEqual(events.splice(-2), ["data: [DONE]", ""]);
      chunks.push(...events.map((event) => JSON.parse(event.replace(/^data: /, ""))));
    }
    for (const chunk of chunks) {
      const { success } = await ai.uiMessageChunkSchema().validate(chunk);
      assert.ok(success, JSON.stringify(chunk));
      validChunks++;
    }
    await ai.validateUIMessages({ messages: this.messages });
    assert.equal(this.bodies.length, count);
    return chunks;
  }
}

/** A test that must execute exactly `expected` on the server. */
export function running(expected, name, body) {
  test(name, options, async () => {
    const before = (await executed()).length;
    const alive = setInterval(() => {}, 1000);
    await body().finally(() => clearInterval(alive));
    assert.deepEqual((await executed()).slice(before), expected);
  });
}

/** Thirty turns with 500 KB each, from the user and from a tool in turn. */
export async function thirtyScreenshots(chat) {
  const png = Buffer.concat([Buffer.from("\x89PNG", "latin1"), Buffer.alloc(500_000, 7)]);
  const url = `data:image/png;base64,${png.toString("base64")}`;
  chat.keepsResponses = false;
  for (let turn = 0; turn < 30; turn++) {
    if (turn % 2) await chat.call(["screenshot", { bytes: 500_000 }]);
    else await chat.sendMessage({ text: "See", files: [{ type: "file", mediaType: "", url }] });
    assert.equal(chat.error, undefined);
    chat.bodies.length = 0;
  }
  await chat.sendMessage({ text: "count" });
  assert.ok(Number(chat.text) >= 4 && Number(chat.text) <= 18, `the model saw ${chat.text}`);
}
