// Joins the page, its worker and the WebAssembly module into one file, dist/index.html.

import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, relative } from "node:path";

import { buildSync } from "esbuild";

import { PAGE, inWeb } from "./paths";

function bundle(entry: string, constants: Record<string, string> = {}): string {
  const values = Object.entries(constants).map(([name, value]) => [name, JSON.stringify(value)]);
  const { outputFiles } = buildSync({
    absWorkingDir: inWeb("."),
    entryPoints: [entry],
    bundle: true,
    write: false,
    target: "es2022",
    define: Object.fromEntries(values) as Record<string, string>,
  });
  return outputFiles.map((file) => file.text).join("");
}

function hash(text: string): string {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}

const style = bundle("page/style.css");
const script = bundle("page/main.ts", {
  WORKER_SOURCE: bundle("worker/main.ts"),
  WASM_MODULE: readFileSync(inWeb("generated/zkdl_web_bg.wasm"), "base64"),
});
const policy = [
  "default-src 'none'",
  `script-src ${hash(script)} 'wasm-unsafe-eval'`,
  `style-src ${hash(style)}`,
  "worker-src blob:",
  // The empty icon, without which a browser asks the server for one.
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
];
const parts: Record<string, string> = {
  policy: `<meta http-equiv="Content-Security-Policy" content="${policy.join("; ")}" />`,
  style: `<style>${style}</style>`,
  script: `<script>${script}</script>`,
};
const template = readFileSync(inWeb("page/index.html"), "utf8");
const page = template.replace(/<!-- (\w+) -->/g, (mark, name: string) => parts[name] ?? mark);

mkdirSync(dirname(PAGE), { recursive: true });
writeFileSync(PAGE, page);
const sha256 = createHash("sha256").update(page).digest("hex");
console.log(`Wrote ${relative(inWeb(".."), PAGE)}, with SHA-256 ${sha256}`);
