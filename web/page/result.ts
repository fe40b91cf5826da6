// The part of the page that answers. It shows one thing at a time, which `data-state` names.

import type { Progress, Report } from "../messages";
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
  bar.ariaLabel = words;
  show("working", element("div", "waiting", element("p", "", words), bar));
}

export function showProblem(problem: string): void {
  const note = "The proof may be valid or not.";
  show("problem", banner("unknown", "NO VERDICT", note, [problem]));
}

export function showReport(file: File, report: Report): void {
  const { accepted, word, sentence, reasons, statement } = report;
  const pins = report.pins.map(({ name, state, expected }) => {
    const tone = { matches: "valid", differs: "rejected" }[state] ?? "";
    return row(`The ${name}`, element("span", `pin ${tone}`, state), " ", code(expected ?? ""));
  });
  const about = [
    row("File", file.name),
    row("Size", `${count(file.size)} ${file.size === 1 ? "byte" : "bytes"}`),
    row("SHA-256", code(report.sha256)),
  ];
  const parts = [
    banner(accepted ? "valid" : "rejected", word, sentence, reasons),
    section("Proof file", element("dl", "", ...about)),
    section("Pins", element("dl", "", ...pins)),
  ];
  if (statement) {
    const facts = [
      row("Network", statement.network),
      row("Data set digest", code(statement.datasetDigest)),
      row("Model digest", code(statement.modelDigest)),
      row("Format", String(statement.version)),
    ];
    const lines = statement.spec
      .trimEnd()
      .split("\n")
      .flatMap((line) => [line, new Text("\n")]);
    // A long spec scrolls, so the keyboard must reach it.
    const spec = Object.assign(element("pre", "", ...lines), { tabIndex: 0 });
    parts.push(
      section("Proved", list(statement.proved)),
      section("Not proved", list(statement.notProved)),
      section("Statement", element("dl", "", ...facts), spec),
    );
  }
  show("verdict", ...parts);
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
