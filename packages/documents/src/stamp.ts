import { type Document, isObject, type JsonObject } from "./json.js"

/** When and by whom a batch was published. Its documents are told apart by their index. */
export interface Publication {
  /** Microseconds since 1970, rising within a journal. */
  readonly time: number
  /** Twelve hex digits naming the journal. */
  readonly producer: string
}

/** A UUID has ten ticks a microsecond, and a four-bit counter within each. */
export const STAMPS_PER_MICROSECOND = 160

const TICKS_BEFORE_1970 = 122_192_928_000_000_000n

/** The version-1 UUID of a batch's `index`th document. */
export function stampUuid({ time, producer }: Publication, index: number): string {
  const ticks = (BigInt(time) * 10n + BigInt(index >>> 4) + TICKS_BEFORE_1970).toString(16).padStart(15, "0")
  const counter = (0x8000 | ((index & 15) << 10)).toString(16)
  const multicast = (Number.parseInt(producer.slice(0, 2), 16) | 1).toString(16).padStart(2, "0")
  return `${ticks.slice(7)}-${ticks.slice(3, 7)}-1${ticks.slice(0, 3)}-${counter}-${multicast}${producer.slice(2)}`
}

/** A stamp's time in UTC with nine fractional digits, or `undefined` for any other text. */
export function publishedAt(uuid: string): string | undefined {
  const match = /^([\da-f]{8})-([\da-f]{4})-1([\da-f]{3})-([\da-f]{4})-[\da-f]{12}$/.exec(uuid)
  if (match === null) return undefined
  const ticks = BigInt(`0x${match[3]}${match[2]}${match[1]}`) - TICKS_BEFORE_1970
  if (ticks < 0n) return undefined
  const nanoseconds = Number(ticks % 10_000_000n) * 100 + ((Number(`0x${match[4]}`) >>> 10) & 15) * 4
  const second = new Date(Number(ticks / 10_000_000n) * 1000).toISOString().slice(0, 19)
  return `${second}.${String(nanoseconds).padStart(9, "0")}Z`
}

/** Adds to a document's `_meta`. A `_meta` that is not an object is the user's own value, and stays as it is. */
export function withMeta(document: Document, meta: JsonObject): Document {
  const present = document._meta
  if (present === undefined) return { ...document, _meta: meta }
  return isObject(present) ? { ...document, _meta: { ...present, ...meta } } : document
}

/** Takes properties out of `_meta` again, and `_meta` itself if nothing else is in it. */
export function withoutMeta(document: Document, names: ReadonlyArray<string>): Document {
  const { _meta: meta, ...rest } = document
  if (!isObject(meta) || !names.some((name) => name in meta)) return document
  const kept = Object.entries(meta).filter(([name]) => !names.includes(name))
  return kept.length === 0 ? rest : { ...rest, _meta: Object.fromEntries(kept) }
}
