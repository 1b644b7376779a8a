// 1,000 chats at once, of whose readers 50 vanish and 50 stall until all the others have ended.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

const { SERVER, SERVER_PID } = process.env;
const CHATS = 1000;

function open(path, body) {
  const options = {
    method: body ? "POST" : "GET",
    agent: false,
    headers: { "content-type": "application/json" },
  };
  return new Promise((got, failed) =>
    request(SERVER + path, options, got)
      .on("error", failed)
      .end(body),
  );
}

const text = async (response) => Buffer.concat(await response.toArray()).toString();

async function level() {
  const tasks = Number(await text(await open("/tasks")));
  const status = readFileSync(`/proc/${SERVER_PID}/status`, "utf8");
  const megabytes = Math.round(Number(/RssAnon:\s+(\d+)/.exec(status)[1]) / 1024);
  return { tasks, descriptors: readdirSync(`/proc/${SERVER_PID}/fd`).length, megabytes };
}

async function round(path, name) {
  const stalled = [];
  const chat = async (_, number) => {
    const calls = JSON.stringify([["work", { label: name, ms: 2000 }]]);
    const messages = [{ id: "1", role: "user", parts: [{ type: "text", text: calls }] }];
    const response = await open(path, JSON.stringify({ id: `${name} ${number}`, messages }));
    if (number % 20 === 0) response.once("data", () => setTimeout(() => response.destroy(), 500));
    else if (number % 20 === 1) stalled.push(response);
    else assert.match(await text(response), /"finishReason":"stop"/);
  };
  await Promise.all(Array.from({ length: CHATS }, chat));
  const count = async (entry) =>
    JSON.parse(await text(await open("/log"))).filter((it) => it === entry).length;
  while ((await count(`end ${name}`)) < CHATS) await sleep(200);
  assert.equal(await count(`start ${name}`), CHATS);
  for (const response of stalled) response.destroy();
}

for (const path of ["/chat", "/one/chat"]) {
  test(path, { timeout: 180_000, skip: process.platform !== "linux" }, async () => {
    const levels = [await level()];
    for (let number = 0; number < 2; number++) {
      await round(path, `${path} ${number}`);
      let now = await level();
      // Upkeep's tasks come and go, and SQLite opens its readers when it first needs them.
      for (let tries = 0; now.tasks > levels[0].tasks + 2 && tries < 100; tries++) {
        await sleep(200);
        now = await level();
      }
      levels.push(now);
    }
    console.log(path, JSON.stringify(levels));
    const [start, first, last] = levels;
    assert.ok(last.tasks <= start.tasks + 2 && last.descriptors <= start.descriptors + 16);
    // The allocator keeps what it was given at the peak, and must find room in that.
    assert.ok(last.megabytes <= first.megabytes * 1.5 + 32);
  });
}
