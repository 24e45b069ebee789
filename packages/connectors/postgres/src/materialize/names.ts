import { createHash } from "node:crypto"

/** Postgres cuts longer names without a word. */
const MAX_NAME_BYTES = 63
const HASH_LENGTH = 8

/** A name that Postgres keeps whole. A long one is cut and ends in a hash, so that no two of them meet. */
export function storedName(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_BYTES - HASH_LENGTH - 1))
  return `${name.slice(0, read)}_${createHash("sha256").update(name).digest("hex").slice(0, HASH_LENGTH)}`
}

export const SYSTEM_COLUMNS = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"]

/** A field's column, or `undefined` if no column can have its name. */
export const columnName = (field: string): string | undefined =>
  field === "" || field.includes("\0") || !field.isWellFormed() || SYSTEM_COLUMNS.includes(field)
    ? undefined
    : storedName(field)
