// The development server, in front of the real binary, which BLUERANK names, and of a stand-in.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Client } from "../../typescript/src/index.ts";

const CLIENTS = fileURLToPath(new URL("../..", import.meta.url));
const BINARY = resolve(process.env.BLUERANK ?? join(CLIENTS, "../target/release/bluerank"));
const LIMIT = { timeout: 120_000 };

/** Starts a server for the length of a test, and returns the URL that it prints first. */
async function start(t, command, words, cwd) {
  const child = spawn(command, words, { cwd, stdio: ["ignore", "pipe", "pipe"] });
  t.after(() => child.kill("SIGKILL"));
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  await once(child, "spawn");
  for await (const line of createInterface(child.stdout)) return line.match(/http:[^\s,]+/)[0];
  assert.fail(`${command} has ended: ${log}`);
}

function startDevServer(t, serverUrl, clients = CLIENTS) {
  const words = ["viewer/dev.js", "--server", serverUrl, "--port=0"];
  return start(t, process.execPath, words, clients);
}

async function startStandIn(t, listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  return { server, address: `127.0.0.1:${server.address().port}` };
}

function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), "bluerank-dev-"));
  t.after(() => rmSync(folder, { recursive: true, maxRetries: 5 }));
  return folder;
}

test("a file is uploaded, ranked and read through it, by its own page only", LIMIT, async (t) => {
  const words = ["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--store=store"];
  const url = await startDevServer(t, await start(t, BINARY, words, temporaryFolder(t)));
  const clientOfPage = (origin) =>
    new Client(url, {
      fetch: (address, init) => {
        init.headers.set("Origin", origin);
        return fetch(address, init);
      },
    });
  const client = clientOfPage(url);
  const input = await client.upload("three.csv", "x,y\n0,0\n1,0\n0,1\n");
  await client.wait((await client.submit({ inputs: [input] })).id);
  let rows = 0;
  for await (const batch of client.points("three")) rows += batch.rows;
  assert.equal(rows, 3);
  await assert.rejects(clientOfPage("https://other.example").remove("three"), { status: 403 });
});

test("a response streams, and a break on either side reaches the other", LIMIT, async (t) => {
  let upstream;
  const { server, address } = await startStandIn(t, (_, response) => {
    upstream = response;
    response.write("first");
  });
  const url = await startDevServer(t, address);
  const readFirstPart = async () => {
    const reader = (await fetch(`${url}/v1/stream`)).body.getReader();
    assert.equal(new TextDecoder().decode((await reader.read()).value), "first");
    return reader;
  };

  const cancelled = await readFirstPart();
  await Promise.all([once(upstream, "close"), cancelled.cancel()]);

  const broken = await readFirstPart();
  upstream.destroy();
  await assert.rejects(broken.read());

  server.close().closeAllConnections();
  await assert.rejects(new Client(url).datasets(), { status: 502, message: /bluerank serve/ });
});

test("an edit rebuilds and reloads the page, which shows a failed build", LIMIT, async (t) => {
  const copy = temporaryFolder(t);
  for (const path of ["tsconfig.json", "typescript/src", "viewer"]) {
    cpSync(join(CLIENTS, path), join(copy, path), { recursive: true });
  }
  symlinkSync(join(CLIENTS, "node_modules"), join(copy, "node_modules"), "junction");
  const { address } = await startStandIn(t, (_, response) => response.end());
  const url = await startDevServer(t, address, copy);
  const page = async () => (await fetch(url)).text();
  const editAndWait = async (file, before, after, expected = after) => {
    const path = join(copy, "viewer/src", file);
    writeFileSync(path, readFileSync(path, "utf8").replace(before, after));
    while (!(await page()).includes(expected)) await setTimeout(50, null, { signal: t.signal });
  };

  const firstPage = await page();
  assert.match(firstPage, /Show all/);
  await editAndWait("ui/style-panel.tsx", "Show all", "Show everything");
  await editAndWait("index.html", "needs JavaScript", "needs scripts");

  const builds = (await fetch(`${url}/dev/builds`)).body.getReader();
  const [, buildId] = new TextDecoder().decode((await builds.read()).value).match(/data: (\d+)/);
  assert.ok((await page()).includes(buildId) && !firstPage.includes(buildId));

  await editAndWait(
    "numbers.ts",
    "export type Vec3",
    "<b>no TypeScript</b>",
    "&lt;b>no TypeScript",
  );
  assert.ok(!(await builds.read()).done, "the open page hears of the build");
  await editAndWait("numbers.ts", "<b>no TypeScript</b>", "export type Vec3", "Show everything");
});

test("a wrong option is named", () => {
  for (const [server, port, named] of [
    ["ftp://127.0.0.1:0", "0", /--server takes/],
    ["127.0.0.1:0", "many", /--port takes/],
  ]) {
    const words = ["viewer/dev.js", "--server", server, "--port", port];
    const options = { cwd: CLIENTS, encoding: "utf8", ...LIMIT };
    const { status, stderr } = spawnSync(process.execPath, words, options);
    assert.equal(status, 1);
    assert.match(stderr, named);
  }
});
