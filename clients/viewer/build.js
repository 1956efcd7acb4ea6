// Builds the viewer as one page, so that it loads with one request: node build.js FOLDER

import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

const VIEWER_FOLDER = fileURLToPath(new URL(".", import.meta.url));
export const TEMPLATE_PATH = join(VIEWER_FOLDER, "src/index.html");

/** @type {import("esbuild").BuildOptions} */
export const BUNDLE_OPTIONS = {
  absWorkingDir: VIEWER_FOLDER,
  entryPoints: ["src/prefetch.ts", "src/main.tsx", "src/style.css"],
  // The bundles stay in memory, but esbuild needs a folder to name them.
  outdir: "dist",
  write: false,
  bundle: true,
  minify: true,
  format: "iife",
  target: "es2022",
  loader: { ".glsl": "text" },
  legalComments: "none",
  metafile: true,
};

/**
 * The source expression with which a Content Security Policy allows one inline script or style.
 * @param {string} text
 */
const policyHash = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/**
 * The licences of the bundled libraries, which must be distributed with their code.
 * @param {import("esbuild").Metafile} metafile
 */
function licenceTexts(metafile) {
  const inputs = Object.values(metafile.outputs).flatMap((file) => Object.keys(file.inputs));
  const packages = inputs.flatMap((path) => path.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []);
  const texts = [...new Set(packages)].sort().map((path) => {
    const folder = join(VIEWER_FOLDER, path);
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    const text = file ? readFileSync(join(folder, file), "utf8") : "";
    return `${path.split("node_modules/").pop()}\n\n${text}`;
  });
  // The texts go into an HTML comment, which a double hyphen could end.
  return texts.join("\n\n").replaceAll("--", "- ");
}

/**
 * Fills the page's template with the bundles.
 * @param {import("esbuild").BuildResult} bundles the result of a build with `BUNDLE_OPTIONS`
 * @param {string} extraScript code that runs at the top of the page
 * @returns {string}
 */
export function assemblePage({ outputFiles, metafile }, extraScript = "") {
  const bundleText = (name) => outputFiles.find((file) => file.path.endsWith(name)).text;
  const prefetch = extraScript + bundleText("prefetch.js");
  const main = bundleText("main.js");
  const style = bundleText("style.css");
  const parts = {
    POLICY: `script-src ${policyHash(prefetch)} ${policyHash(main)}; style-src ${policyHash(style)}`,
    PREFETCH: `<script>${prefetch}</script>`,
    STYLE: `<style>${style}</style>`,
    SCRIPT: `<script type="module">${main}</script>\n<!--\n${licenceTexts(metafile)}\n-->`,
  };
  return readFileSync(TEMPLATE_PATH, "utf8").replace(/<!--([A-Z]+)-->/g, (_, name) => parts[name]);
}

// `dev.js` imports this file, and writes no page.
if (realpathSync(process.argv[1]) === realpathSync(fileURLToPath(import.meta.url))) {
  const folder = process.argv[2];
  const page = assemblePage(await build(BUNDLE_OPTIONS));
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "index.html.gz"), gzipSync(page, { level: 9 }));
}
