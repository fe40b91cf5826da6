// The part of the page that answers. It shows one thing at a time, which `data-state` names.

import type { Progress, Report, Statement } from "../messages";
import { type Content, byId, element } from "./dom";

const result = byId("result", HTMLElement);
/** Screen readers announce this, rather than each step of the bar or the whole report. */
const announcement = byId("announcement", HTMLElement);

function show(state: "idle" | "working" | "verdict" | "problem", ...content: Node[]): void {
  result.dataset.state = state;
  result.replaceChildren(...content);
  announcement.textContent = result.querySelector(".banner")?.textContent ?? "";
}

/** On a narrow screen the result stands below the form. */
export function reveal(): void {
  result.firstElementChild?.scrollIntoView({ block: "nearest" });
}

export function showIdle(): void {
  show("idle", element("p", "waiting", "The verdict will appear here."));
}

export function showProgress(progress: Progress | undefined): void {
  const bar = document.createElement("progress");
  // It always has a value: a bar without one is animated, which takes time from the verifier.
  [bar.max, bar.value] = [(progress?.steps ?? 0) + 1, progress?.done ?? 0];
  let words = "Reading the proof";
  if (progress && progress.done < progress.steps) {
    words = `Verifying: ${count(progress.done)} of ${count(progress.steps)} steps`;
  } else if (progress) {
    words = "Making the checks that all steps share. The first time, this takes longer.";
  }
  if (progress?.proof) words = `${progress.proof}. ${words}`;
  bar.ariaLabel = words;
  show("working", element("div", "waiting", element("p", "", words), bar));
}

export function showProblem(problem: string): void {
  const note = "The proof may be valid or not.";
  show("problem", banner("unknown", "NO VERDICT", note, [problem]));
}

export function showReport(report: Report): void {
  const { files, word, sentence, reasons, proved } = report;
  const pins = report.pins.map(({ name, state, expected }) =>
    row(`The ${name}`, badge(state), " ", code(expected ?? "")),
  );
  const about = files.map(({ name, size, sha256 }) =>
    table(
      row("File", name),
      row("Size", `${count(size)} ${size === 1 ? "byte" : "bytes"}`),
      row("SHA-256", code(sha256)),
    ),
  );
  const tone = { VALID: "valid", REJECTED: "rejected" }[word] ?? "unknown";
  const words = proved
    ? [section("Proved", list(proved.proved)), section("Not proved", list(proved.notProved))]
    : [];
  const pinned = section("Pins", table(...pins));
  const statements = (proved?.statements ?? []).map((it) => section("Statement", ...describe(it)));
  const parts =
    files.length === 1
      ? [section("Proof file", ...about), pinned, ...words, ...statements]
      : [...words, chain(report), pinned, section("Proof files", ...about)];
  show("verdict", banner(tone, word, sentence, reasons), ...parts);
}

/** A box for each proof. Arrows join them only if their digests link up. */
function chain({ links, isLinked, proved }: Report): Node {
  const boxes = links.map(({ name, kind, standing }, index) => {
    const title = element("b", "", `Proof ${String(index + 1)}: ${kind}`);
    const box = element("li", "", element("p", "", title, " ", code(name), " ", badge(standing)));
    const statement = proved?.statements[index];
    if (statement) {
      const [facts, spec] = describe(statement);
      const summary = element("summary", "", kind === "training" ? "Spec" : "Model");
      box.append(facts, element("details", "", summary, spec));
    }
    return box;
  });
  const boxed = element("ol", isLinked ? "chain linked" : "chain", ...boxes);
  return section(isLinked ? "The chain" : "The files", boxed);
}

function describe(statement: Statement): [facts: Node, spec: Node] {
  const facts = table(
    row("Network", statement.network),
    ...statement.digests.map(([label, digest]) => row(label, code(digest))),
    row("Format", String(statement.version)),
  );
  const lines = statement.spec
    .trimEnd()
    .split("\n")
    .flatMap((line) => [line, new Text("\n")]);
  // A long spec scrolls, so the keyboard must reach it.
  return [facts, Object.assign(element("pre", "", ...lines), { tabIndex: 0 })];
}

/** The state of a pin or of a proof. */
function badge(state: string): Node {
  const isGood = /^(matches|holds)/.test(state);
  const tone = isGood ? "valid" : /^(differs|invalid)/.test(state) ? "rejected" : "";
  return element("span", `pin ${tone}`, state);
}

function table(...rows: Node[]): Node {
  return element("dl", "", ...rows);
}

function banner(tone: string, word: string, sentence: string, reasons: readonly string[]): Node {
  return element(
    "div",
    `banner ${tone}`,
    element("strong", "", word),
    " ",
    element("p", "sentence", sentence),
    ...reasons.map((reason) => element("p", "reason", `Reason: ${reason}.`)),
  );
}

function section(heading: string, ...content: Node[]): Node {
  return element("section", "", element("h2", "", heading), ...content);
}

function row(label: string, ...content: Content[]): Node {
  return element("div", "", element("dt", "", label), element("dd", "", ...content));
}

function list(items: readonly string[]): Node {
  const pieces = (item: string) =>
    item.split("`").map((piece, index) => (index % 2 ? code(piece) : piece));
  return element("ul", "", ...items.map((item) => element("li", "", ...pieces(item))));
}

function code(text: string): Node {
  return element("code", "", text);
}

function count(number: number): string {
  return number.toLocaleString("en-US");
}
