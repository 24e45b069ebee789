/** A frame that does not follow the protocol. Its connection is closed. */
export class Malformed extends Error {}

/** A frame of two megabytes could otherwise become two million objects. */
const MAX_ITEMS = 65_536

/** A flexible version of a message has varint lengths and tagged fields. */
export class Reader {
  version = 0
  flexible = false
  private at = 0
  private items = 0

  constructor(private readonly frame: Buffer) {}

  take(length: number): Buffer {
    if (length < 0 || length > this.frame.length - this.at) throw new Malformed("it ends too soon")
    this.at += length
    return this.frame.subarray(this.at - length, this.at)
  }

  varint(): number {
    let value = 0
    for (let shift = 0; shift < 35; shift += 7) {
      const byte = this.take(1).readUInt8()
      value += (byte & 0x7f) * 2 ** shift
      if (byte < 0x80) return value
    }
    throw new Malformed("a varint is too long")
  }

  /** Negative for null. `width` is its size in bytes where it is no varint. */
  length(width: 2 | 4): number {
    return this.flexible ? this.varint() - 1 : this.take(width).readIntBE(0, width)
  }

  count(items: number): number {
    this.items += items
    if (this.items > MAX_ITEMS) throw new Malformed("it has too many items")
    return items
  }

  skipTags(): void {
    for (let left = this.flexible ? this.count(this.varint()) : 0; left > 0; left--) {
      this.varint()
      this.take(this.varint())
    }
  }
}

/** Gathers a message in pieces, so that record batches are sent without being copied. */
export class Writer {
  readonly pieces: Array<Buffer> = []

  constructor(
    readonly version: number,
    readonly flexible: boolean,
  ) {}

  int(value: number, width: number): void {
    const piece = Buffer.allocUnsafe(width)
    if (width === 8) piece.writeBigInt64BE(BigInt(value))
    else piece.writeIntBE(value, 0, width)
    this.pieces.push(piece)
  }

  length(length: number, width: 2 | 4): void {
    if (!this.flexible) {
      this.int(length, width)
      return
    }
    let rest = length + 1
    for (; rest >= 0x80; rest >>>= 7) this.pieces.push(Buffer.of((rest & 0x7f) | 0x80))
    this.pieces.push(Buffer.of(rest))
  }

  noTags(): void {
    if (this.flexible) this.int(0, 1)
  }
}
