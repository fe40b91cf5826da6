import { fileURLToPath } from "node:url";

export function inWeb(path: string): string {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

export const PAGE = inWeb("dist/index.html");
