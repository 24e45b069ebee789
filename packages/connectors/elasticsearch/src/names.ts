import { createHash } from "node:crypto"
import { type Json, type Key, packKey } from "@tailrace/documents"

/** Leaves room, within the server's 255, for what the real index and its write alias add. */
export const LONGEST_INDEX_NAME = 230
const LONGEST_ID = 512

const RESERVED = new Set(
  ["id", "index", "source", "size", "doc_count", "field_names", "ignored", "ignored_source", "routing", "tier", "type"]
    .concat(
      "version",
      "seq_no",
      "primary_term",
      "nested_path",
      "data_stream_timestamp",
      "feature",
      "tsid",
      "index_mode",
    )
    .map((name) => `_${name}`),
)

/** The nearest name that the server accepts. It may be empty. */
export const indexName = (name: string): string =>
  name
    .toLowerCase()
    .replace(/[\s\p{Cc}*<>"\\/,|?:#]/gu, "_")
    .replace(/^[_\-+.]+/, "")

/** A dot would make an object of the field, and the server keeps some names for itself. */
export const fieldName = (field: string): string => (RESERVED.has(field) ? `${field}_flow` : field.replaceAll(".", "_"))

/** A field's name in the index, or `undefined` if the server takes none like it. */
export const storedName = (field: string): string | undefined =>
  /^[\s\p{Cc}]*$/u.test(field) || !field.isWellFormed() ? undefined : fieldName(field)

/** A value as an id or a routing spells it. */
export const plainText = (value: Json): string =>
  typeof value === "string" && value !== "" ? value : packKey([value]).slice(1, -1)

/**
 * A key of one part is its own `_id`, and any other is its JSON. So is one that could be taken for another key: in a
 * key that `admitsText`, whatever is not text, and text that looks like JSON of ours.
 */
export function documentId(key: Key, admitsText: boolean): string {
  const [only = null] = key
  const isPlain = typeof only === "string" ? only !== "" && only[0] !== "[" && only.isWellFormed() : !admitsText
  const id = key.length === 1 && isPlain ? plainText(only) : packKey(key)
  return id.length <= LONGEST_ID / 3 || Buffer.byteLength(id) <= LONGEST_ID
    ? id
    : `[sha256:${createHash("sha256").update(id).digest("hex")}]`
}
