// The pages of the `web_chat` example, with its offline model, in headless Chromium.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { after, test } from "node:test";
import { chromium } from "playwright-core";

const { PORT, DATA, EXAMPLE, CHROMIUM, SCREENSHOTS } = process.env;
const SERVER = `http://127.0.0.1:${PORT}`;
let server;

/** Kills the server, if it runs, and starts it. */
async function restart() {
  if (server?.kill("SIGKILL")) await once(server, "exit");
  server = spawn(EXAMPLE, ["--port", PORT, "--data", DATA], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  await new Promise((ready) => server.stdout.on("data", (it) => it.includes("Open") && ready()));
}

await restart();
const browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-quic"] });
after(() => {
  server.kill();
  return browser.close();
});

/** The time of each booking that was ever made under `name`, and whether it was cancelled. */
function ledger(name) {
  const script = `import json, sqlite3, sys
sql = "SELECT time || iif(cancelled_by IS NULL, '', ' cancelled') FROM bookings WHERE name = ? ORDER BY rowid"
print(json.dumps([row[0] for row in sqlite3.connect(sys.argv[1]).execute(sql, [sys.argv[2]])]))`;
  return JSON.parse(execFileSync("python3", ["-c", script, `${DATA}/bookings.db`, name]));
}

/** A test in a new browser, which must ask no other host for anything, and must not throw. */
function onPage(name, settings, body) {
  test(name, async () => {
    const context = await browser.newContext(settings);
    const faults = [];
    context.on("weberror", (error) => faults.push(error.error().message));
    context.on("request", (it) => it.url().startsWith(SERVER) || faults.push(it.url()));
    const open = async (path = "/") => {
      const page = await context.newPage();
      await page.goto(SERVER + path);
      return page;
    };
    await body(await open(), open).finally(() => context.close());
    assert.deepEqual(faults, []);
  });
}

const sees = (page, text) => page.locator("main").getByText(text).last().waitFor();
const idle = (page) => page.locator('#log[aria-busy="false"]').waitFor({ state: "attached" });
const button = (page, name) => page.getByRole("button", { name, exact: true });
const lastCard = (page) => page.locator(".card").last().innerText();

async function type(page, text) {
  await page.locator("#message").fill(text);
  await page.keyboard.press("Enter");
}

async function say(page, text, answer) {
  await idle(page);
  await type(page, text);
  await sees(page, answer);
  await idle(page);
}

async function screenshot(page, name) {
  if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${name}.png` });
  const spills = () =>
    [...document.querySelectorAll("html, main")].some((it) => it.scrollWidth > innerWidth);
  assert.equal(await page.evaluate(spills), false);
}

const wide = { viewport: { width: 1000, height: 1030 } };
const phone = { viewport: { width: 360, height: 700 }, hasTouch: true };

onPage("the first of two bookings is cancelled by keyboard alone", wide, async (page) => {
  await say(page, "Book Friday at 19:00 for 2, name: Keys", "I can offer");
  await say(page, "Then 20:00, please", "Friday at 20:00.");
  const [reference] = /J-\w{6}/.exec(await lastCard(page));
  await say(page, "And 21:00", "Friday at 21:00.");
  const question = "This cancels Friday at 20:00 for 2, under the name Keys.";
  await say(page, "Cancel the one at 20:00", question);
  await screenshot(page, "wide");
  for (const key of ["Shift+Tab", "Enter"]) await page.keyboard.press(key);
  await sees(page, "your booking stands");

  await idle(page);
  await type(page, `Cancel ${reference.toLowerCase()}`);
  await page.keyboard.type("typed as the question arrives", { delay: 30 });
  await sees(page, question);
  await idle(page);
  assert.equal(await page.locator("#message:focus").inputValue(), "typed as the question arrives");
  for (const key of ["Shift+Tab", "Shift+Tab", "Enter"]) await page.keyboard.press(key);
  await sees(page, "is cancelled.");
  assert.match(await page.locator(".card").nth(1).innerText(), /Cancelled/);
  assert.deepEqual(ledger("Keys"), ["20:00 cancelled", "21:00"]);
});

onPage("a double click and reloads in mid-call and mid-answer", phone, async (page) => {
  await page.locator("#message").fill("Book Monday at 18:00 for 2, name: Reload");
  await button(page, "Send").dblclick();
  await sees(page, /Working…|Done/);
  await page.reload();
  await sees(page, "Monday at 18:00.");
  await idle(page);
  await type(page, "Hello");
  await sees(page, /^No language/);
  await page.reload();
  await sees(page, "“Cancel my booking”.");
  assert.equal(await page.locator(".text").count(), 4);
  assert.deepEqual(ledger("Reload"), ["18:00"]);
});

onPage(
  "a restart in a call and in a pause, and two tabs that answer",
  phone,
  async (page, open) => {
    await type(page, "Book Tuesday at 18:00 for 2, name: Tabs");
    await sees(page, /Working…|Done/);
    await restart();
    await sees(page, "Tuesday at 18:00.");
    await say(page, "Cancel my booking", "Needs approval");
    await restart();
    const [twin, watcher] = [await open(), await open()];
    await Promise.all([twin, watcher].map((it) => sees(it, "Needs approval")));
    const [one, other] = await Promise.all(
      [page, twin].map((it) => button(it, "Approve").elementHandle()),
    );
    await Promise.all([one, other].map((it) => it.evaluate((approve) => approve.click())));
    for (const tab of [page, twin, watcher]) await sees(tab, "is cancelled.");
    assert.deepEqual(ledger("Tabs"), ["18:00 cancelled"]);
    assert.equal((await (await fetch(`${SERVER}/api/staff`)).json()).decided.length, 3);
  },
);

onPage("a lost connection ends in the true outcome", phone, async (page) => {
  await page.route("**/revision", (route) => route.abort());
  const lose = async (route) => {
    await route.fetch();
    await route.abort();
  };
  await page.route("**/api/chat", lose, { times: 1 });
  await type(page, "Book Wednesday at 18:00 for 2, name: Lost");
  await button(page, "Try again").tap();
  await sees(page, "Wednesday at 18:00.");
  await say(page, "Cancel my booking", "Needs approval");
  await page.route("**/api/chat", lose, { times: 1 });
  await button(page, "Approve").tap();
  await button(page, "Try again").tap();
  await sees(page, "is cancelled.");
  assert.deepEqual(ledger("Lost"), ["18:00 cancelled"]);

  const cut = async (route) => {
    const body = await (await route.fetch()).text();
    await route.fulfill({ body: body.slice(0, body.indexOf("follow")) });
  };
  await page.route("**/api/chat", cut, { times: 1 });
  await idle(page);
  await type(page, "Hello");
  await button(page, "Try again").tap();
  await sees(page, "“Cancel my booking”.");
});

onPage("the staff decide a large party, and HTML stays text", wide, async (page, open) => {
  const name = `<img src=x onerror="document.title='run'">`;
  await say(page, "Book Thursday at 18:00 for 9", "That did not work");
  assert.match(await lastCard(page), /Our tables seat 1 to 8/);
  await say(page, `Book Thursday at 18:00 for 8, name: ${name}`, "Waits for the staff");
  const staff = await open("/staff");
  await sees(staff, "needs two tables");
  await staff.locator("#name").fill("Front desk");
  await screenshot(staff, "staff-wide");
  await staff.setViewportSize(phone.viewport);
  await screenshot(staff, "staff-narrow");
  for (const key of ["Tab", "Enter"]) await staff.keyboard.press(key);
  await sees(staff, "By Front desk (staff)");
  await sees(page, "Thursday at 18:00.");
  assert.deepEqual(ledger(name), ["18:00"]);
  for (const it of [page, staff]) assert.equal(await it.locator("img").count(), 0);
});

onPage("stop, an answer that is too late, and large text", phone, async (page, open) => {
  await say(page, "Book Sunday at 18:00 for 7, name: Stop", "Waits for the staff");
  await button(page, "Stop").tap();
  await sees(page, "The answer was stopped.");
  await say(page, "Book Sunday at 19:00 for 2, name: Stop", "Sunday at 19:00.");
  await say(page, "Cancel my booking", "Needs approval");
  await screenshot(page, "narrow");
  await page.evaluate(() => {
    document.documentElement.style.fontSize = "200%";
    document.querySelector("main").scrollTop = 1e6;
  });
  await screenshot(page, "narrow-large");
  assert.ok((await button(page, "Send").boundingBox()).height < 100);

  const revision = await page.waitForResponse("**/revision").then((it) => it.text());
  await page.route("**/revision", (route) => route.fulfill({ body: revision }));
  const other = await open();
  await sees(other, "Needs approval");
  await say(other, "What is free on Sunday?", "On Sunday");
  await button(page, "Approve").tap();
  await sees(page, "was not approved, and did not run");
  assert.deepEqual(ledger("Stop"), ["19:00"]);
});

test("the server answers only to its own names", async () => {
  const response = await new Promise((got) => get(SERVER, { headers: { host: "a.example" } }, got));
  assert.equal(response.resume().statusCode, 421);
});
