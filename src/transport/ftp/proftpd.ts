const STRIDE = 10;
const PIECE_BYTES = 8192;

/**
 * Commands as ProFTPD needs them on the wire, in pieces to be written one by one.
 *
 * It speaks Telnet, where the byte 255 (a letter in many code pages) is doubled.
 *
 * It runs two commands into one when a read ends between CR and LF (seen in 1.3.8). Reads end with a packet, whose
 * size is even, or a buffer's length after the start of a line. Where `inBurst`, lines are therefore padded to a
 * multiple of 10 bytes, so that only a buffer whose length ends in 9 could do that.
 */
export function frameForProftpd(lines: readonly Buffer[], inBurst: boolean): Buffer[] {
  const pieces: string[] = [];
  for (const bytes of lines) {
    const escaped = bytes.toString('latin1').replaceAll('\xff', '\xff\xff');
    const line = inBurst ? padded(escaped) : escaped;
    const last = pieces.at(-1);
    if (last !== undefined && last.length + line.length <= PIECE_BYTES) pieces[pieces.length - 1] = last + line;
    else pieces.push(line);
  }
  return pieces.map((piece) => Buffer.from(piece, 'latin1'));
}

/** A path takes more slashes at its start, and a bare command takes spaces. */
function padded(line: string): string {
  const missing = (STRIDE - (line.length % STRIDE)) % STRIDE;
  if (/^(USER|PASS) /.test(line)) return line;
  if (!line.includes(' ')) return line.replace('\r', `${' '.repeat(missing)}\r`);
  return line.replace(/ "?\//, `$&${'/'.repeat(missing)}`);
}

/** A line of a reply, without the padding that it echoes. */
export function unpadded(line: string): string {
  return line.replace(/(?<=[ '"])\/{2,}/, '/');
}
