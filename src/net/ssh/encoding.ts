/** The data types of RFC 4251, which keys and SFTP packets are made of. */

/** A number is a `uint32`, a bigint a `uint64`, and text or bytes a `string`. */
export type Field = number | bigint | string | Buffer;

export function encode(fields: readonly Field[], reserved = 0): Buffer {
  const sizeOf = (field: Field) =>
    typeof field === 'number' ? 4 : typeof field === 'bigint' ? 8 : 4 + Buffer.byteLength(field);
  const bytes = Buffer.allocUnsafe(fields.reduce<number>((sum, field) => sum + sizeOf(field), reserved));
  let at = reserved;
  for (const field of fields) {
    if (typeof field === 'number') at = bytes.writeUInt32BE(field, at);
    else if (typeof field === 'bigint') at = bytes.writeBigUInt64BE(field, at);
    else {
      const length = typeof field === 'string' ? bytes.write(field, at + 4) : field.copy(bytes, at + 4);
      at = bytes.writeUInt32BE(length, at) + length;
    }
  }
  return bytes;
}

/** Throws a `RangeError` on reading past the end. */
export class Decoder {
  constructor(
    private readonly data: Buffer,
    private at = 0,
  ) {}

  get done(): boolean {
    return this.at >= this.data.length;
  }

  uint32(): number {
    this.at += 4;
    return this.data.readUInt32BE(this.at - 4);
  }

  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Buffer {
    const length = this.uint32();
    this.at += length;
    if (this.at > this.data.length) throw new RangeError('A string runs past the end of its packet.');
    return this.data.subarray(this.at - length, this.at);
  }

  text(): string {
    return this.bytes().toString();
  }
}
