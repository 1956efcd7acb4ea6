// Serves the viewer from its sources, so that a change can be seen without compiling Rust.

import { createServer, request as httpRequest } from "node:http";
import { pipeline } from "node:stream";
import { parseArgs } from "node:util";
import { context, formatMessages } from "esbuild";
import { assemblePage, BUNDLE_OPTIONS, TEMPLATE_PATH } from "./build.js";

const USAGE = `usage: npm run dev -- [--server URL] [--port N]

Serves the viewer on loopback, and rebuilds and reloads it when a source changes.

  --server URL  the running \`bluerank serve\` that gets all other requests; default: 127.0.0.1:7700
  --port N      the viewer's port, or 0 for any free one; default: 7710`;

/** A stream of server-sent events, with the id of each build. */
const BUILDS_PATH = "/dev/builds";

/**
 * @param {string} message
 * @returns {never}
 */
function exitWithError(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/** @returns {{ serverUrl: URL, port: number }} */
function parseOptions() {
  const options = {
    server: { type: "string", default: "127.0.0.1:7700" },
    port: { type: "string", default: "7710" },
    help: { type: "boolean", short: "h" },
  };
  let values;
  try {
    values = parseArgs({ options }).values;
  } catch (error) {
    exitWithError(`${error.message}\n${USAGE}`);
  }
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const serverUrl = values.server.includes("://") ? values.server : `http://${values.server}`;
  if (!serverUrl.startsWith("http://") || !URL.canParse(serverUrl)) {
    exitWithError(
      `--server takes a plain HTTP URL such as http://127.0.0.1:7700, not "${values.server}"`,
    );
  }
  const port = Number(values.port);
  if (!/^\d+$/.test(values.port) || port > 65_535) {
    exitWithError(`--port takes a number from 0 to 65535, not "${values.port}"`);
  }
  return { serverUrl: new URL(serverUrl), port };
}

/**
 * The page of a build, or of its errors. Either reloads itself when there is a newer build.
 * @param {import("esbuild").BuildResult} bundles
 * @param {string} buildId
 * @returns {Promise<string>}
 */
async function pageOf(bundles, buildId) {
  const reloadScript = `new EventSource("${BUILDS_PATH}").onmessage = (event) => {
    if (event.data !== "${buildId}") location.reload();
  };\n`;
  if (bundles.errors.length === 0) return assemblePage(bundles, reloadScript);
  const messages = await formatMessages(bundles.errors, { kind: "error" });
  const escaped = messages.join("").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<!doctype html><script>${reloadScript}</script><pre>${escaped}</pre>`;
}

/**
 * Builds the page now, and again whenever one of its sources changes.
 * @param {(build: { id: string, page: string }) => void} onBuild
 */
async function watchSources(onBuild) {
  /** @type {import("esbuild").Plugin} */
  const plugin = {
    name: "page",
    setup(build) {
      // No module imports the template, so esbuild must be told to watch it.
      build.onLoad({ filter: /main\.tsx$/ }, () => ({ watchFiles: [TEMPLATE_PATH] }));
      build.onEnd(async (bundles) => {
        const id = String(Date.now());
        onBuild({ id, page: await pageOf(bundles, id) });
      });
    },
  };
  const debugging = { minify: false, sourcemap: "inline", logLevel: "info" };
  const bundler = await context({ ...BUNDLE_OPTIONS, ...debugging, plugins: [plugin] });
  // A failed build has printed its errors, and its page shows them.
  await bundler.rebuild().catch(() => {});
  await bundler.watch();
}

/**
 * Passes a request on to bluerank. Both bodies are streamed, and a break on either side reaches
 * the other, since the viewer cancels and resumes streams. `Host` and `Origin` stay as the browser
 * sent them, so that bluerank's checks of them still hold.
 * @param {URL} serverUrl
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 */
function passOn(serverUrl, request, response) {
  const { method, headers } = request;
  const path = serverUrl.pathname.replace(/\/$/, "") + request.url;
  const upstream = httpRequest(serverUrl, { method, headers, path }, (upstreamResponse) => {
    response.writeHead(upstreamResponse.statusCode, upstreamResponse.rawHeaders);
    // On an error, `pipeline` destroys both streams, which is all that is needed.
    pipeline(upstreamResponse, response, () => {});
  });
  upstream.on("error", (error) => {
    if (response.headersSent) return;
    const detail = `cannot reach ${serverUrl} (${error.code}); start \`bluerank serve\`, or give --server`;
    response.writeHead(502, { "Content-Type": "application/problem+json" });
    response.end(JSON.stringify({ status: 502, detail }));
  });
  response.on("close", () => upstream.destroy());
  request.pipe(upstream);
}

const { serverUrl, port } = parseOptions();
/** @type {Set<import("node:http").ServerResponse>} */
const buildStreams = new Set();
let latestBuild = { id: "", page: "" };

await watchSources((build) => {
  latestBuild = build;
  for (const stream of buildStreams) stream.write(`data: ${build.id}\n\n`);
});

const devServer = createServer((request, response) => {
  const [path] = request.url.split("?");
  if (path === "/") {
    response.writeHead(200, {
      "Content-Type": "text/html; charset=utf-8",
      "Cache-Control": "no-store",
    });
    response.end(latestBuild.page);
  } else if (path === BUILDS_PATH) {
    response.writeHead(200, { "Content-Type": "text/event-stream" });
    response.write(`data: ${latestBuild.id}\n\n`);
    buildStreams.add(response);
    response.on("close", () => buildStreams.delete(response));
  } else {
    passOn(serverUrl, request, response);
  }
});
devServer.on("error", (error) => exitWithError(`${error.message}; choose another --port`));
devServer.listen(port, "127.0.0.1", () => {
  console.log(`the viewer is at http://127.0.0.1:${devServer.address().port}, for ${serverUrl}`);
});
