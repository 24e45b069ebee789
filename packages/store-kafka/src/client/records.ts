import type { RecordsBatch } from "@platformatic/kafka"

/** With its framing, a record of this size stays under the 1 MB that a broker takes by default. */
export const MAX_RECORD_BYTES = 900_000

export interface KafkaRecord {
  readonly key: string | null
  /** `null` deletes the key. */
  readonly value: Buffer | null
  /** Of a value that takes several records: which this is, from 0, and how many there are. */
  readonly part?: readonly [index: number, count: number] | undefined
}

export interface Fetched extends KafkaRecord {
  readonly position: number
}

/** A whole value. Its records lie from `position` up to `after`. */
export interface Entry {
  readonly key: string | null
  readonly value: Buffer | null
  readonly position: number
  readonly after: number
}

export const PART_HEADER = Buffer.from("part")

/** Each part but the last has a key of its own, so that compaction keeps them all. */
export const partKey = (key: string, index: number): string => `${key}\n${index}`

export function split(key: string | null, value: Buffer | null): Array<KafkaRecord> {
  if (value === null || value.length <= MAX_RECORD_BYTES) return [{ key, value }]
  const count = Math.ceil(value.length / MAX_RECORD_BYTES)
  return Array.from({ length: count }, (_, index) => ({
    key: key === null || index === count - 1 ? key : partKey(key, index),
    value: value.subarray(index * MAX_RECORD_BYTES, (index + 1) * MAX_RECORD_BYTES),
    part: [index, count],
  }))
}

/** Joins parts. A value that lacks some was begun before the reading was, or has been replaced by a later one. */
export class Joiner {
  private parts: Array<Fetched> = []

  get isBetweenValues(): boolean {
    return this.parts.length === 0
  }

  take(record: Fetched): Entry | undefined {
    const { key, value, part, position } = record
    const follows = part?.[0] === this.parts.length && this.parts.at(-1)?.position === position - 1
    if (!follows) this.parts = []
    if (part === undefined) return { key, value, position, after: position + 1 }
    if (value === null || part[0] !== this.parts.length || this.parts.push(record) < part[1]) return undefined
    const whole = Buffer.concat(this.parts.splice(0).map((each) => each.value as Buffer))
    return { key, value: whole, position: position + 1 - part[1], after: position + 1 }
  }
}

const [IS_TRANSACTIONAL, IS_CONTROL] = [0x10, 0x20]

interface Aborted {
  readonly producerId: bigint
  readonly firstOffset: bigint
}

/** The records from `from` on that were committed. A broker sends aborted ones too, and says where each run begins. */
export function committedIn(
  batches: ReadonlyArray<RecordsBatch>,
  aborted: ReadonlyArray<Aborted>,
  from: number,
): Array<Fetched> {
  const upcoming = aborted.toSorted((left, right) => Number(right.firstOffset - left.firstOffset))
  const aborting = new Set<bigint>()
  const committed: Array<Fetched> = []
  for (const { firstOffset, lastOffsetDelta, attributes, producerId, records } of batches) {
    const last = firstOffset + BigInt(lastOffsetDelta)
    while (upcoming.length > 0 && (upcoming.at(-1) as Aborted).firstOffset <= last)
      aborting.add((upcoming.pop() as Aborted).producerId)
    if (attributes & IS_CONTROL) {
      if (records[0]?.key?.readInt16BE(2) === 0) aborting.delete(producerId)
      continue
    }
    if (attributes & IS_TRANSACTIONAL && aborting.has(producerId)) continue
    for (const { offsetDelta, key, value, headers } of records) {
      const position = Number(firstOffset) + offsetDelta
      const part = headers[0]?.[1]?.toString().split("/").map(Number) as KafkaRecord["part"]
      if (position >= from) committed.push({ position, key: key?.toString() ?? null, value, part })
    }
  }
  return committed
}
