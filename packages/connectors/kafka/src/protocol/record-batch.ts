import { crc32c } from "./crc32c.js"

/** Text travels as UTF-8. */
export type Payload = Buffer | string | null

export interface KafkaRecord {
  readonly offset: number
  readonly millis: number
  readonly key: Payload
  readonly value: Payload
  /** The name of its one header, whose value is `true`. */
  readonly flag: string | undefined
}

export interface RecordBatch {
  readonly lastOffset: number
  readonly bytes: Buffer
}

const HEADER_BYTES = 61
/** A batch is sent whole, so this is how closely a fetch can keep to its limits. */
const BATCH_BYTES = 16 * 1024
/** The most that a record takes beside its key and value. */
const RECORD_OVERHEAD = 96
/** Offsets within a batch are 32-bit steps from its first. */
const LONGEST_STEP = 2 ** 30

const lengthOf = (payload: Payload): number =>
  payload === null ? -1 : typeof payload === "string" ? Buffer.byteLength(payload) : payload.length

const zigzag = (value: number): number => (value < 0 ? -2 * value - 1 : 2 * value)

function varintSize(value: number): number {
  let size = 1
  for (let rest = zigzag(value); rest >= 128; rest = Math.floor(rest / 128)) size++
  return size
}

const fieldSize = (length: number): number => varintSize(length) + Math.max(0, length)

/** Writes records in Kafka's second format, uncompressed, cutting them into batches. */
export class BatchWriter {
  private readonly batches: Array<RecordBatch> = []
  private buffer = Buffer.allocUnsafeSlow(2 * BATCH_BYTES)
  private at = HEADER_BYTES
  private count = 0
  private first = { offset: 0, millis: 0 }
  private lastOffset = 0
  private latest = 0

  add({ offset, millis, key, value, flag }: KafkaRecord): void {
    const [keyLength, valueLength] = [lengthOf(key), lengthOf(value)]
    const room = keyLength + valueLength + RECORD_OVERHEAD
    if (this.at + room > BATCH_BYTES || offset - this.first.offset > LONGEST_STEP) this.seal()
    if (this.at + room > this.buffer.length) this.buffer = Buffer.allocUnsafeSlow(this.at + room)
    if (this.count++ === 0) this.first = { offset, millis }
    this.lastOffset = offset
    this.latest = Math.max(this.latest, millis)
    const [timeStep, offsetStep] = [millis - this.first.millis, offset - this.first.offset]
    const headers = flag === undefined ? 1 : 1 + fieldSize(flag.length) + fieldSize(4)
    const steps = varintSize(timeStep) + varintSize(offsetStep)
    this.varint(1 + steps + fieldSize(keyLength) + fieldSize(valueLength) + headers)
    this.buffer[this.at++] = 0
    this.varint(timeStep)
    this.varint(offsetStep)
    this.field(key, keyLength)
    this.field(value, valueLength)
    this.varint(flag === undefined ? 0 : 1)
    if (flag === undefined) return
    this.field(flag, flag.length)
    this.field("true", 4)
  }

  finish(): Array<RecordBatch> {
    this.seal()
    return this.batches
  }

  private seal(): void {
    if (this.count === 0) return
    const bytes = Buffer.allocUnsafeSlow(this.at)
    this.buffer.copy(bytes, HEADER_BYTES, HEADER_BYTES, this.at)
    writeHeader(bytes, this.first, { offset: this.lastOffset, millis: this.latest }, this.count)
    this.batches.push({ lastOffset: this.lastOffset, bytes })
    this.at = HEADER_BYTES
    this.count = 0
    this.latest = 0
  }

  private varint(value: number): void {
    let rest = zigzag(value)
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.buffer[this.at++] = (rest % 128) | 128
    this.buffer[this.at++] = rest
  }

  private field(payload: Payload, length: number): void {
    this.varint(length)
    if (payload === null) return
    if (typeof payload === "string") this.buffer.write(payload, this.at)
    else this.buffer.set(payload, this.at)
    this.at += length
  }
}

/** Carries a consumer over offsets whose records are all gone. */
export function emptyBatch(firstOffset: number, lastOffset: number): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES)
  const offset = Math.min(lastOffset, firstOffset + LONGEST_STEP)
  writeHeader(bytes, { offset: firstOffset, millis: -1 }, { offset, millis: -1 }, 0)
  return bytes
}

type Edge = Pick<KafkaRecord, "offset" | "millis">

function writeHeader(batch: Buffer, first: Edge, last: Edge, count: number): void {
  batch.writeBigInt64BE(BigInt(first.offset), 0)
  batch.writeInt32BE(batch.length - 12, 8)
  batch.writeInt32BE(-1, 12) // no leader epoch
  batch.writeInt8(2, 16) // the format
  batch.writeInt16BE(0, 21) // no attributes
  batch.writeInt32BE(last.offset - first.offset, 23)
  batch.writeBigInt64BE(BigInt(first.millis), 27)
  batch.writeBigInt64BE(BigInt(last.millis), 35)
  batch.fill(0xff, 43, 57) // no producer, epoch or sequence
  batch.writeInt32BE(count, 57)
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17)
}
