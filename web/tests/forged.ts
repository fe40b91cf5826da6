// Files that have a well-formed statement, and prove nothing.

import { write } from "./harness";

export interface Declaration {
  readonly version: 1 | 2;
  readonly spec: string;
  readonly examples: number;
  readonly features: number;
  /** The model's weights and biases, which only format 2 lists. All are seeded. */
  readonly tensors?: number;
}

/** The identity of G1. Any 32 of these bytes are also a scalar. */
const IDENTITY = Buffer.concat([Buffer.of(0xc0)], 48);

function number(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes;
}

function block(bytes: Buffer): Buffer {
  return Buffer.concat([number(bytes.length), bytes]);
}

/** The preamble of docs/format.md, and then the identity until the file has `size` bytes. */
export function forged(name: string, declaration: Declaration, size?: number): string {
  const { version, spec, examples, features, tensors = 0 } = declaration;
  const [training, no, yes] = [Buffer.of(0), Buffer.of(0), Buffer.of(1)];
  const [text, meaning] = [block(Buffer.from(spec)), Buffer.alloc(32)];
  const data = [number(examples), number(features), no];
  const oneTarget = [number(1), no];
  const preamble = Buffer.concat([
    Buffer.from("ZKDLPROF"),
    Buffer.of(version, 0, 0, 0),
    ...(version === 1
      ? [text, no, ...data]
      : [training, text, block(Buffer.alloc(tensors)), yes, ...data, ...oneTarget, meaning]),
  ]);
  const rest = Buffer.alloc(size ? size - preamble.length : 0, IDENTITY);
  return write(name, Buffer.concat([preamble, rest]));
}
