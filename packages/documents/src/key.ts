import { Decimal, isNumeric } from "./decimal.js"
import type { Json } from "./json.js"
import { stringifyJson } from "./json-text.js"

/** The values of a document's key locations, in order. */
export type Key = ReadonlyArray<Json>

/** One text for all equal keys, and never a prefix of another key's text. Stored state and shard routing rest on it. */
export function packKey(key: Key): string {
  if (key.length === 1 && Number.isSafeInteger(key[0])) return `[${key[0]}]`
  let packed = "["
  for (let index = 0; index < key.length; index++) packed += (index === 0 ? "" : ",") + packPart(key[index] ?? null)
  return `${packed}]`
}

/** Equal for equal keys, in a `Map`. A lone integer is the usual key, and is much cheaper to look up than its text. */
export function lookupKey(key: Key): string | number {
  const first = key[0] ?? null
  if (key.length !== 1 || !isNumeric(first)) return packKey(key)
  const simplest = typeof first === "number" ? first : Decimal.from(first).simplify()
  return Number.isSafeInteger(simplest) ? (simplest as number) : packKey(key)
}

function packPart(part: Json): string {
  if (typeof part === "number" && Number.isSafeInteger(part)) return String(part)
  return isNumeric(part) ? Decimal.from(Decimal.from(part).simplify()).toString() : stringifyJson(part)
}

/** A key's 32-bit hash: FNV-1a over the packed text, then MurmurHash3's finalizer to spread consecutive ids. */
export function hashKey(key: Key): number {
  const packed = packKey(key)
  let hash = 0x811c9dc5
  for (let index = 0; index < packed.length; index++) hash = Math.imul(hash ^ packed.charCodeAt(index), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35)
  return (hash ^ (hash >>> 16)) >>> 0
}

/** The key hashes that a shard owns, both ends included. */
export interface KeyRange {
  /** The least hash. */
  readonly begin: number
  /** The greatest hash. */
  readonly end: number
}

export const FULL_RANGE: KeyRange = { begin: 0, end: 0xffffffff }

export const isFullRange = (range: KeyRange): boolean => range.begin === 0 && range.end === FULL_RANGE.end

export const rangeHolds = (range: KeyRange, hash: number): boolean => hash >= range.begin && hash <= range.end

/** Cuts the hash space into equal ranges. */
export function splitRange(count: number): Array<KeyRange> {
  const edge = (index: number): number => Math.floor((2 ** 32 * index) / count)
  return Array.from({ length: count }, (_, index) => ({ begin: edge(index), end: edge(index + 1) - 1 }))
}
