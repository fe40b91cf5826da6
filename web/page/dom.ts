// Builds the page's elements. Text only ever becomes text nodes, and no markup is parsed.

export function byId<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no #${id}`);
  return found;
}

/** Spells out the characters that could hide or reorder text, as the command line does. */
export function printable(text: string): string {
  const spell = (character: string) => `\\u{${character.charCodeAt(0).toString(16)}}`;
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, spell);
}

export type Content = Node | string;

export function element(tag: string, className: string, ...content: Content[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...content.map((part) => (typeof part === "string" ? printable(part) : part)));
  return made;
}
