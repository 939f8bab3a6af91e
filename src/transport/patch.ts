/** The patch file that `Transport.assemble` reads, as docs/deltas.md specifies it. */
import type { Content } from '../base/content.ts';

export const PATCH_FORMAT = 1;

/** A run of the new file: bytes of the base from `base` on, or else the next of the patch's own. */
export interface Piece {
  readonly length: number;
  readonly base?: number;
}

/** Lines are padded, since they give places in the file that they are part of. */
const LINE_BYTES = 40;

/** A table of pieces, which `sh` can read as well as PHP, an empty line, and the bytes that the base lacks. */
export function patchOf(pieces: readonly Piece[], fresh: Content): Content {
  let next = pieces.length * LINE_BYTES + 1;
  const lines = pieces.map(({ length, base }) => {
    const line = base === undefined ? `patch ${next} ${length}` : `base ${base} ${length}`;
    if (base === undefined) next += length;
    return `${line.padEnd(LINE_BYTES - 1)}\n`;
  });
  const table = Buffer.from(`${lines.join('')}\n`);
  return {
    size: table.length + fresh.size,
    async *open(start = 0) {
      if (start < table.length) yield table.subarray(start);
      yield* fresh.open(Math.max(0, start - table.length));
    },
  };
}

/** Where the host builds the file, until its hash is checked. */
export function draftOf(patch: string): string {
  return `${patch}.new`;
}
