import { inBackground, mapLimit, together } from '../../base/concurrency.ts';
import { type SftpClient, SftpRefusal } from './client.ts';
import { attributes, BLOCK_BYTES, OPEN, STATUS } from './packets.ts';

/** Since OpenSSH 9.0. */
const COPY_DATA = 'copy-data';
const BLOCKS_AT_ONCE = 32;
const FILES_AT_ONCE = 200;

/** Copies files on the server, a few at a time, since each needs two handles. */
export class Copier {
  private readonly lanes: Promise<unknown>[] = [];
  private count = 0;

  constructor(private readonly client: SftpClient) {}

  copy(from: string, to: string): Promise<void> {
    const lane = this.count++ % (this.client.extensions.has(COPY_DATA) ? FILES_AT_ONCE : BLOCKS_AT_ONCE);
    const done = Promise.resolve(this.lanes[lane]).then(() => this.copyNow(from, to));
    this.lanes[lane] = done.catch(() => {});
    return done;
  }

  private async copyNow(from: string, to: string): Promise<void> {
    const { client } = this;
    const opening = [
      client.open('OPEN', from, OPEN.READ, ...attributes.none),
      client.open('OPEN', to, OPEN.WRITE | OPEN.CREATE | OPEN.TRUNCATE, ...attributes.mode(0o600)),
    ] as const;
    try {
      const [source, copy, { size, mode = 0o644, mtime = 0 }] = await together([
        ...opening,
        client.attributes('STAT', from),
      ]);
      const onServer = client.extensions.has(COPY_DATA);
      if (!onServer) await this.relay(source, copy, size);
      // Only OpenSSH gets here, and it works in order.
      await together([
        onServer && client.run('EXTENDED', COPY_DATA, source, 0n, 0n, copy, 0n),
        client.run('FSETSTAT', copy, ...attributes.mode(mode)),
        client.run('FSETSTAT', copy, ...attributes.time(mtime)),
      ]);
    } finally {
      for (const handle of opening) inBackground(handle.then((opened) => client.run('CLOSE', opened)));
    }
  }

  private async relay(source: Buffer, copy: Buffer, size: number): Promise<void> {
    const positions = Array.from({ length: Math.ceil(size / BLOCK_BYTES) }, (_, index) => index * BLOCK_BYTES);
    await mapLimit(positions, BLOCKS_AT_ONCE, async (position) => {
      const block = await this.client.read(source, position, BLOCK_BYTES);
      if (block?.length !== Math.min(BLOCK_BYTES, size - position)) {
        throw new SftpRefusal(STATUS.FAILURE, 'The file changed while it was copied.');
      }
      await this.client.run('WRITE', copy, BigInt(position), block);
    });
  }
}
