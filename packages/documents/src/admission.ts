import { Decimal } from "./decimal.js"
import { DocumentError, throwWithin } from "./errors.js"
import { isObject, type Json, type JsonObject, type MutableObject, setOwn } from "./json.js"
import { stringifyJson } from "./json-text.js"

export const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024
export const MAX_DOCUMENT_DEPTH = 128

/** One UTF-16 unit takes at most six bytes of JSON, so smaller estimates cannot be over the limit. */
const SURELY_SMALL = MAX_DOCUMENT_BYTES / 6

/** Estimates a document's size as JSON. Throws if it is too large, too deep or not JSON at all. */
export function measureDocument(document: JsonObject): number {
  if (!isObject(document)) throw new DocumentError("invalidJson", "is not a JSON object")
  const estimate = sizeOf(document)
  if (estimate < SURELY_SMALL) return estimate
  const bytes = estimate > MAX_DOCUMENT_BYTES * 6 ? estimate : Buffer.byteLength(stringifyJson(document))
  if (bytes > MAX_DOCUMENT_BYTES) throw new DocumentError("tooLarge", "is larger than the limit of 16 MiB")
  return bytes
}

/** Estimates any value's size as JSON, for bounding memory. */
export function sizeOf(value: Json, depth = 1): number {
  if (typeof value === "string") return value.length + 2
  if (typeof value === "number" && Number.isFinite(value)) return 8
  if (value === null || typeof value === "boolean") return 5
  const isList = Array.isArray(value)
  if (!isList && !isObject(value)) {
    if (typeof value === "bigint" || value instanceof Decimal) return value.toString().length
    throw notJson(value)
  }
  if (depth > MAX_DOCUMENT_DEPTH) throw tooDeep()
  let size = 2
  let token: string | number = 0
  try {
    if (isList) for (token = 0; token < value.length; token++) size += sizeOfPart(value[token], depth) + 1
    else {
      for (const name in value) {
        token = name
        size += name.length + 4 + sizeOfPart(value[name] as Json, depth)
      }
    }
  } catch (error) {
    throwBelow(token, error)
  }
  return size
}

/** Small enough to be inlined, which spares most values a call. */
const sizeOfPart = (value: Json, depth: number): number =>
  typeof value === "string" ? value.length + 2 : Number.isFinite(value) ? 8 : sizeOf(value, depth + 1)

/** Copies what a user's code produced into a JSON value, leaving out `undefined` properties and refusing the rest. */
export function toJson(value: unknown, depth = 1): Json {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return value
  if (typeof value === "number" && Number.isFinite(value)) return value === 0 ? 0 : value
  if (typeof value === "bigint" || value instanceof Decimal) return Decimal.from(value).simplify()
  if (depth > MAX_DOCUMENT_DEPTH) throw tooDeep()
  const child = (item: unknown, token: string | number): Json => {
    try {
      return toJson(item, depth + 1)
    } catch (error) {
      return throwBelow(token, error)
    }
  }
  if (Array.isArray(value)) return Array.from(value, child)
  if (!isObject(value)) throw notJson(value)
  const copy: MutableObject = {}
  for (const name in value) if (value[name] !== undefined) setOwn(copy, name, child(value[name], name))
  return copy
}

const tooDeep = (): DocumentError => new DocumentError("tooDeep", `is nested more than ${MAX_DOCUMENT_DEPTH} deep`)

/** A pointer of 128 tokens would help nobody, so depth errors keep the root as their place. */
function throwBelow(token: string | number, error: unknown): never {
  if (error instanceof DocumentError && error.kind === "tooDeep") throw error
  return throwWithin(token, error)
}

function notJson(value: unknown): DocumentError {
  const isInstance = typeof value === "object" || typeof value === "function"
  const what = isInstance ? `a ${(value as object).constructor?.name ?? "class instance"}` : String(value)
  return new DocumentError("invalidJson", `is ${what}, which JSON cannot hold`)
}
