// As much of the AI SDK's protocol as these pages need, so that they need no build step.

/**
 * @typedef {object} Part A piece of a message, in the SDK's form.
 * @property {string} type
 * @property {string} [text]
 * @property {string} [toolCallId]
 * @property {string} [state]
 * @property {unknown} [input]
 * @property {unknown} [output]
 * @property {string} [errorText]
 * @property {boolean} [preliminary]
 * @property {{kind?: string, text?: string}} [data]
 * @property {{id: string, approved?: boolean, requestReason?: string, descriptor?: Descriptor}} [approval]
 */

/** @typedef {{forReviewer?: boolean}} Descriptor */
/** @typedef {{id: string, role: "user" | "assistant", parts: Part[]}} Message */

/**
 * @typedef {Part & {
 *   messageId?: string, delta?: string, toolName?: string, inputTextDelta?: string,
 *   approvalId?: string, approved?: boolean, reason?: string, approvalDescriptor?: Descriptor
 * }} Chunk
 */

/** The server will not do it, so sending it again is of no use. */
export class Refusal extends Error {}

/**
 * @param {string} path
 * @param {object} [body] With one, it is posted.
 */
export async function request(path, body) {
  const headers = { "content-type": "application/json" };
  const response = await fetch(
    path,
    body && { method: "POST", headers, body: JSON.stringify(body) },
  );
  if (response.ok) return response;
  throw new (response.status < 500 ? Refusal : Error)(await response.text());
}

/** @param {unknown} error */
export function explain(error) {
  const isSaid = error instanceof Error && !(error instanceof TypeError) && error.message;
  return isSaid ? error.message : "The server cannot be reached.";
}

/**
 * The chunks of a response, as many at a time as have arrived.
 * @param {Response} response
 * @returns {AsyncGenerator<Chunk[]>}
 */
export async function* chunks(response) {
  if (response.status === 204 || !response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (unfinished + read.value).split("\n");
    unfinished = lines.pop() ?? "";
    yield lines.filter((it) => it.startsWith("data: {")).map((it) => JSON.parse(it.slice(6)));
    if (lines.includes("data: [DONE]")) return;
  }
  throw new Error("The answer broke off.");
}

/**
 * @param {Chunk} chunk
 * @param {Part[]} parts
 */
export function apply(chunk, parts) {
  if (chunk.type === "start-step") {
    parts.push({ type: "step-start" });
  } else if (chunk.type === "reset-step") {
    parts.length = parts.findLastIndex((it) => it.type === "step-start") + 1;
  } else if (chunk.type === "text-start") {
    parts.push({ type: "text", text: "" });
  } else if (chunk.type === "text-delta") {
    const part = parts.findLast((it) => it.type === "text");
    if (part) part.text += chunk.delta ?? "";
  } else if (chunk.type === "data-agent-notice") {
    parts.push(chunk);
  } else if (chunk.type === "error") {
    parts.push({ type: "data-agent-notice", data: { kind: "error", text: chunk.errorText } });
  } else if (chunk.type === "tool-approval-response") {
    const call = parts.findLast((it) => it.approval?.id === chunk.approvalId);
    const approval = { id: chunk.approvalId, approved: chunk.approved };
    if (call) Object.assign(call, { state: "approval-responded", approval });
  } else if (chunk.toolCallId) {
    applyToCall(chunk, parts);
  }
}

/**
 * @param {Chunk} chunk
 * @param {Part[]} parts
 */
function applyToCall(chunk, parts) {
  const { toolCallId, output, errorText, preliminary } = chunk;
  let call = parts.find((it) => it.toolCallId === toolCallId);
  if (!call) {
    call = { type: "", toolCallId };
    parts.push(call);
  }
  const state = chunk.type.slice("tool-".length).replace("input-error", "output-error");
  Object.assign(call, { state, output, errorText, preliminary });
  if (chunk.toolName) Object.assign(call, { type: `tool-${chunk.toolName}`, input: chunk.input });
  try {
    if (chunk.inputTextDelta) call.input = JSON.parse(chunk.inputTextDelta);
  } catch {
    // It is only a piece, and the whole follows.
  }
  if (chunk.approvalId) {
    const { approvalId: id, reason: requestReason, approvalDescriptor: descriptor } = chunk;
    call.state = "approval-requested";
    call.approval = { id, requestReason, descriptor };
  }
}
