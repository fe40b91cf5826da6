// The form: what the auditor has chosen and typed.

import type { Job, Pins } from "../messages";
import { byId, printable } from "./dom";

/** Far above the verifier's own limit, which it states. This only keeps a huge file unread. */
const LONGEST_SPEC = 1 << 22;

const kind = byId("kind", HTMLSelectElement);
const dataset = byId("dataset", HTMLInputElement);
const tests = byId("test-dataset", HTMLInputElement);
const model = byId("model", HTMLInputElement);
const from = byId("from", HTMLInputElement);
const seeded = byId("seeded", HTMLInputElement);
const budget = byId("budget", HTMLInputElement);

function onPick(id: string, take: (files: File[]) => void): void {
  const picker = byId(id, HTMLInputElement);
  picker.onchange = () => {
    const files = [...(picker.files ?? [])];
    // Otherwise a file that has been rewritten could not be chosen again.
    picker.value = "";
    if (files.length > 0) take(files);
  };
}

/** Files that are chosen, dropped or removed. Their names are shown for as long as they are held. */
class Slot {
  files: readonly File[] = [];
  private readonly name: HTMLElement;
  private readonly remove: HTMLButtonElement;
  /** Adds files after those that are held. */
  readonly more: HTMLElement;

  constructor(id: string, onChange: () => void) {
    this.name = byId(`${id}-name`, HTMLElement);
    this.remove = byId(`${id}-remove`, HTMLButtonElement);
    this.more = byId(`${id}-more-button`, HTMLElement);
    const replace = (files: File[]) => {
      this.hold(files);
      onChange();
    };
    onPick(id, replace);
    onPick(`${id}-more`, (files) => {
      replace([...this.files, ...files]);
    });
    this.remove.onclick = () => {
      replace([]);
    };
  }

  hold(files: readonly File[]): void {
    this.files = files;
    this.name.textContent = printable(files.map((file) => file.name).join(", "));
    this.more.hidden = this.remove.hidden = files.length === 0;
  }
}

export class Inputs {
  private readonly proofSlot: Slot;
  private readonly baseSlot: Slot;
  private readonly specSlot: Slot;
  /** Why the last drop was refused. It stands until the next change. */
  private refusal: string | undefined;

  constructor(onChange: () => void) {
    const changed = (refusal?: string) => {
      this.refusal = refusal;
      onChange();
    };
    this.proofSlot = new Slot("proof", changed);
    this.baseSlot = new Slot("base", changed);
    this.specSlot = new Slot("spec", changed);
    for (const field of [kind, dataset, tests, model, from, seeded, budget]) {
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

  get proofs(): readonly File[] {
    return this.proofSlot.files;
  }

  /** Throws if the files or the budget cannot be used. */
  job(): Job {
    if (this.refusal) throw new Error(this.refusal);
    const times = Number(budget.value);
    if (!(times > 0)) throw new Error("the budget: write a number above 0, such as 4");
    return { proofs: this.proofs, bases: this.baseSlot.files, budget: times };
  }

  /** The pins as they are at the call. Throws if one is malformed. */
  async pins(): Promise<Pins> {
    const typed = {
      kind: kind.value || undefined,
      datasets: digests("data set", dataset.value),
      testDatasets: digests("test set", tests.value),
      model: digest("model", model.value),
      from: digest("earlier model", from.value),
      seeded: seeded.checked,
    };
    const read = async (file: File) => ({ file: file.name, text: await readSpec(file) });
    return { ...typed, specs: await Promise.all(this.specSlot.files.map(read)) };
  }

  /** Takes the files, or says why not. */
  private drop(files: File[], target: EventTarget | null): string | undefined {
    const isOn = (id: string) => target instanceof Element && target.closest(`#${id}`) !== null;
    const slotOf = ({ name }: File) => {
      if (/\.toml$/i.test(name) || (isOn("spec-field") && files.length === 1)) return this.specSlot;
      const isBase = /\.safetensors$/i.test(name) || (isOn("base-field") && files.length === 1);
      return isBase ? this.baseSlot : this.proofSlot;
    };
    const own = (slot: Slot) => files.filter((file) => slotOf(file) === slot);
    if (own(this.specSlot).length > 1) {
      return "drop at most one spec, as their order counts; add the others one by one";
    }
    for (const slot of [this.specSlot, this.baseSlot, this.proofSlot]) {
      const kept = isOn(slot.more.id) ? slot.files : [];
      if (own(slot).length > 0) slot.hold([...kept, ...own(slot)]);
    }
    return undefined;
  }
}

function digests(name: string, typed: string): string[] {
  return typed.split(/[\s,]+/).flatMap((text) => digest(name, text) ?? []);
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
