/**
 * OpenSearch's `flat_object` has no `ignore_above`, so it refuses a document that has a long text anywhere in it. Once
 * that happens, the objects on the way to that text are mapped property by property, from the schema.
 */
import { isArray, isObject, type Json } from "@tailrace/documents"

/** The names that lead from a document's top to a text. Arrays do not count. */
export type TextPath = ReadonlyArray<string>

/** Lucene's limit on a term, which in a `flat_object` also holds the path. */
const LONGEST_TERM_BYTES = 32_766

export const isTermTooLong = (reason: string): boolean => reason.includes("immense term")

export function longTextsIn(value: Json, path: TextPath = []): Array<TextPath> {
  if (isArray(value)) return value.flatMap((item) => longTextsIn(item, path))
  if (isObject(value)) return Object.entries(value).flatMap(([name, child]) => longTextsIn(child, [...path, name]))
  if (typeof value !== "string") return []
  return Buffer.byteLength(value) + 2 * Buffer.byteLength(`${path.join(".")}=`) > LONGEST_TERM_BYTES ? [path] : []
}

/** What remains of the paths that start with `name`. */
export const below = (paths: ReadonlyArray<TextPath>, name: string): Array<TextPath> =>
  paths.flatMap(([first, ...rest]) => (first === name ? [rest] : []))
