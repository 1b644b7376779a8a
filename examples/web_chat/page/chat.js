// The server holds the conversation. This keeps a copy, and catches up whenever that changes.
import { apply, chunks, explain, Refusal, request } from "./stream.js";

/** @typedef {import("./stream.js").Message} Message */

export class Chat {
  /** @type {Message[]} */
  messages = [];
  error = "";
  /** An answer is being read. */
  busy = false;
  /**
   * The message of a request that may not have arrived. To send it again does no harm.
   * @type {Message | undefined}
   */
  unsent;
  /** @type {string | undefined} */
  #revision;
  #isCutOff = false;
  /** Exchanges with the server take turns, so that an older one never overwrites a newer. */
  #queue = Promise.resolve();
  #id;
  #path;
  #changed;

  /**
   * @param {string} id
   * @param {() => void} changed Called after every change.
   */
  constructor(id, changed) {
    this.#id = id;
    this.#path = `/api/chat/${encodeURIComponent(id)}`;
    this.#changed = changed;
  }

  /** Whether the last answer ended with an error. */
  get hasFailed() {
    return this.messages.at(-1)?.parts.at(-1)?.data?.kind === "error";
  }

  /** Follows what this tab, other tabs and the staff do, for as long as the page is open. */
  async watch() {
    await this.#inTurn(() => this.#catchUp());
    setTimeout(() => this.watch(), 1000);
  }

  /**
   * @param {string} text
   * @returns {Promise<boolean>} False if the server refused it.
   */
  send(text) {
    return this.#post({ id: crypto.randomUUID(), role: "user", parts: [{ type: "text", text }] });
  }

  /**
   * @param {Message} message
   * @param {import("./stream.js").Part} call
   * @param {boolean} approved
   */
  answer(message, call, approved) {
    const approval = { id: call.approval?.id ?? "", approved };
    return this.#post({ ...message, parts: [{ ...call, state: "approval-responded", approval }] });
  }

  async retry() {
    const last = this.messages.at(-1);
    const message = this.unsent ?? (this.hasFailed && last ? { ...last, parts: [] } : undefined);
    await (message ? this.#post(message) : this.#inTurn(() => this.#catchUp()));
  }

  async stop() {
    try {
      await request(`${this.#path}/stop`, {});
    } catch (error) {
      this.error = explain(error);
      this.#changed();
    }
  }

  /** @param {Message} message */
  async #post(message) {
    let isTaken = true;
    Object.assign(this, { busy: true, error: "" });
    this.#changed();
    await this.#inTurn(async () => {
      Object.assign(this, { busy: true, error: "", unsent: message });
      if (message.role === "user") this.#put(message);
      this.#revision = undefined;
      try {
        const response = await request("/api/chat", { id: this.#id, message });
        await this.#read(response);
        this.unsent = undefined;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        Object.assign(this, { error: error.message, unsent: undefined });
        isTaken = false;
        await this.#catchUp();
      }
    });
    return isTaken;
  }

  async #catchUp() {
    const revision = await (await request(`${this.#path}/revision`)).json();
    if (revision !== this.#revision) {
      this.messages = await (await request(this.#path)).json();
      this.#keepUnsent();
    }
    if (this.#isCutOff && !this.unsent) this.error = "";
    this.#isCutOff &&= this.unsent !== undefined;
    if (revision !== this.#revision && revision.endsWith(".running")) {
      this.busy = true;
      await this.#read(await request(`${this.#path}/stream`));
    }
    this.#revision = revision;
  }

  /** Forgets it if the server turns out to have it, and otherwise still shows it. */
  #keepUnsent() {
    const unsent = this.unsent;
    if (!unsent) return;
    const stored = this.messages.find((it) => it.id === unsent.id);
    const waits = stored?.parts.some((it) => it.state === "approval-requested");
    if (stored && !waits) this.unsent = undefined;
    else if (unsent.role === "user") this.#put(unsent);
  }

  /** @param {Response} response It has the whole answer, from its beginning. */
  async #read(response) {
    /** @type {Message} */
    const answer = { id: "", role: "assistant", parts: [] };
    for await (const arrived of chunks(response)) {
      for (const chunk of arrived) {
        answer.id = chunk.messageId ?? answer.id;
        apply(chunk, answer.parts);
      }
      if (answer.parts.length > 0) this.#put(answer);
    }
  }

  /** @param {Message} message */
  #put(message) {
    const at = this.messages.findIndex((it) => it.id === message.id);
    this.messages[at < 0 ? this.messages.length : at] = message;
    this.#changed();
  }

  /** @param {() => Promise<void>} work */
  #inTurn(work) {
    this.#queue = this.#queue.then(async () => {
      try {
        await work();
      } catch (error) {
        this.error = explain(error);
        this.#isCutOff = true;
      }
      this.busy = false;
      this.#changed();
    });
    return this.#queue;
  }
}
