// The form: what the auditor has chosen and typed.

import type { Pins } from "../messages";
import { byId, printable } from "./dom";

/** Far above the verifier's own limit, which it states. This only keeps a huge file unread. */
const LONGEST_SPEC = 1 << 22;

const dataset = byId("dataset", HTMLInputElement);
const model = byId("model", HTMLInputElement);
const seeded = byId("seeded", HTMLInputElement);
const budget = byId("budget", HTMLInputElement);

/** A file that is chosen, dropped or removed. Its name is shown for as long as it is held. */
class Slot {
  file: File | undefined;
  private readonly name: HTMLElement;
  private readonly remove: HTMLButtonElement;

  constructor(id: string, onChange: () => void) {
    const picker = byId(id, HTMLInputElement);
    this.name = byId(`${id}-name`, HTMLElement);
    this.remove = byId(`${id}-remove`, HTMLButtonElement);
    picker.onchange = () => {
      const file = picker.files?.[0];
      // Otherwise a file that has been rewritten could not be chosen again.
      picker.value = "";
      if (!file) return;
      this.hold(file);
      onChange();
    };
    this.remove.onclick = () => {
      this.hold(undefined);
      onChange();
    };
  }

  hold(file: File | undefined): void {
    this.file = file;
    this.name.textContent = printable(file?.name ?? "");
    this.remove.hidden = !file;
  }
}

export class Inputs {
  private readonly proofSlot: Slot;
  private readonly specSlot: Slot;
  /** Why the last drop was refused. It stands until the next change. */
  private refusal: string | undefined;

  constructor(onChange: () => void) {
    const changed = (refusal?: string) => {
      this.refusal = refusal;
      onChange();
    };
    this.proofSlot = new Slot("proof", changed);
    this.specSlot = new Slot("spec", changed);
    for (const field of [dataset, model, seeded, budget]) {
      field.oninput = () => {
        changed();
      };
    }
    document.ondragover = (event) => {
      if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
    };
    document.ondrop = (event) => {
      if (!event.dataTransfer?.files.length) return;
      event.preventDefault();
      changed(this.drop([...event.dataTransfer.files], event.target));
    };
  }

  get proof(): File | undefined {
    return this.proofSlot.file;
  }

  /** Throws if the files or the budget cannot be used. */
  budget(): number {
    if (this.refusal) throw new Error(this.refusal);
    const times = Number(budget.value);
    if (!(times > 0)) throw new Error("the budget: write a number above 0, such as 4");
    return times;
  }

  /** The pins as they are at the call. Throws if one is malformed. */
  async pins(): Promise<Pins> {
    const typed = {
      dataset: digest("data set", dataset.value),
      model: digest("model", model.value),
      seeded: seeded.checked,
    };
    const file = this.specSlot.file;
    return { ...typed, spec: file && { file: file.name, text: await readSpec(file) } };
  }

  /** Takes the files, or says why not. */
  private drop(files: File[], target: EventTarget | null): string | undefined {
    const onSpec = target instanceof Element && target.closest("#spec-field") !== null;
    const isSpec = (file: File) => /\.toml$/i.test(file.name) || (onSpec && files.length === 1);
    const [specs, proofs] = [files.filter(isSpec), files.filter((file) => !isSpec(file))];
    if (specs.length > 1 || proofs.length > 1) {
      return "drop one proof, and at most one spec, whose name ends in .toml";
    }
    if (specs[0]) this.specSlot.hold(specs[0]);
    if (proofs[0]) this.proofSlot.hold(proofs[0]);
    return undefined;
  }
}

function digest(name: string, typed: string): string | undefined {
  const text = typed.trim();
  if (!text) return undefined;
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase();
  throw new Error(
    `the ${name} pin: a digest has 64 hexadecimal digits, as \`zkdl commit\` and \`zkdl prove\` print it`,
  );
}

/** Like the command line, it takes what editors on Windows and word processors write. */
async function readSpec(file: File): Promise<string> {
  if (file.size > LONGEST_SPEC) throw new Error(`${file.name}: this is too long to be a spec`);
  const buffer = await file.arrayBuffer().catch(() => {
    throw new Error(`${file.name}: the file has changed or cannot be read; choose it again`);
  });
  const [first, second] = new Uint8Array(buffer);
  const isLittle = (first === 0xff && second === 0xfe) || second === 0;
  const isBig = (first === 0xfe && second === 0xff) || first === 0;
  const text = new TextDecoder(isLittle ? "utf-16le" : isBig ? "utf-16be" : "utf-8").decode(buffer);
  return text.replace(/\r\n?/g, "\n").replaceAll("\u00a0", " ");
}
