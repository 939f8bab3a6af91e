/** Version 3 of SFTP (draft-ietf-secsh-filexfer-02), which every server speaks. */
import { type Decoder, encode, type Field } from '../../net/ssh/encoding.ts';
import { statOf } from '../posix-host.ts';
import type { RemoteStat } from '../transport.ts';

const REQUESTS = {
  INIT: 1,
  OPEN: 3,
  CLOSE: 4,
  READ: 5,
  WRITE: 6,
  LSTAT: 7,
  FSTAT: 8,
  SETSTAT: 9,
  FSETSTAT: 10,
  OPENDIR: 11,
  READDIR: 12,
  REMOVE: 13,
  MKDIR: 14,
  RMDIR: 15,
  REALPATH: 16,
  STAT: 17,
  RENAME: 18,
  READLINK: 19,
  SYMLINK: 20,
  EXTENDED: 200,
} as const;
export type RequestName = keyof typeof REQUESTS;

export const REPLIES = { VERSION: 2, STATUS: 101, HANDLE: 102, DATA: 103, NAME: 104, ATTRS: 105 } as const;
export const STATUS = { OK: 0, EOF: 1, NO_SUCH_FILE: 2, FAILURE: 4 } as const;
export const OPEN = { READ: 1, WRITE: 2, CREATE: 8, TRUNCATE: 16 } as const;
const HAS = { SIZE: 1, OWNER: 2, MODE: 4, TIMES: 8, EXTENDED: 0x8000_0000 } as const;

/** The most data that every server takes in one request. */
export const BLOCK_BYTES = 32_768;
const MAX_PACKET_BYTES = 4 * 1024 * 1024;

export const attributes = {
  none: [0] as readonly Field[],
  size: (size: number): Field[] => [HAS.SIZE, BigInt(size)],
  mode: (mode: number): Field[] => [HAS.MODE, mode],
  /** To chown, the highest id means no change. */
  group: (group: string): Field[] => [HAS.OWNER, 0xffff_ffff, Number(group)],
  time: (seconds: number): Field[] => [HAS.TIMES, ...Array(2).fill(Math.min(Math.max(seconds, 0), 2 ** 32 - 1))],
};

export function encodePacket(name: RequestName, fields: readonly Field[]): Buffer {
  const packet = encode(fields, 5);
  packet.writeUInt32BE(packet.length - 4);
  packet[4] = REQUESTS[name];
  return packet;
}

export function readAttributes(fields: Decoder): RemoteStat {
  const flags = fields.uint32();
  const size = flags & HAS.SIZE ? fields.uint64() : 0;
  const group = flags & HAS.OWNER ? [fields.uint32(), fields.uint32()][1] : undefined;
  const mode = flags & HAS.MODE ? fields.uint32() : undefined;
  const mtime = flags & HAS.TIMES ? [fields.uint32(), fields.uint32()][1] : undefined;
  for (let count = flags & HAS.EXTENDED ? fields.uint32() * 2 : 0; count > 0; count--) fields.bytes();
  return mode === undefined ? { kind: 'file', size, mtime } : statOf(mode, size, mtime, group);
}

/** Cuts a stream into packets, each without its length. What a login shell prints before the first is dropped. */
export class PacketSplitter {
  /** What came instead of a packet, so far. */
  greeting = '';
  private buffered: Buffer = Buffer.alloc(0);
  private started = false;

  push(chunk: Buffer): Buffer[] {
    let data = this.buffered.length > 0 ? Buffer.concat([this.buffered, chunk]) : chunk;
    if (!this.started) data = data.subarray(this.findStart(data));
    const packets: Buffer[] = [];
    while (this.started && data.length >= 4) {
      const end = 4 + data.readUInt32BE(0);
      if (end > MAX_PACKET_BYTES) throw new RangeError('A packet is too long.');
      if (end > data.length) break;
      packets.push(data.subarray(4, end));
      data = data.subarray(end);
    }
    this.buffered = data;
    return packets;
  }

  private findStart(data: Buffer): number {
    if (data.length > MAX_PACKET_BYTES) throw new RangeError('The greeting is too long.');
    for (let at = data.indexOf(0); at !== -1 && at + 8 <= data.length; at = data.indexOf(0, at + 1)) {
      this.started = data[at + 1] === 0 && data.readUInt32BE(at + 4) === REPLIES.VERSION << 24;
      if (this.started) return at;
    }
    this.greeting = data.toString('utf8', 0, 500);
    return 0;
  }
}
