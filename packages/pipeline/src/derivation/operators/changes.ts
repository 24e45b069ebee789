import { type Document, type Entry, equalJson, type Json } from "@tailrace/documents"
import type { Collection } from "../../collection.js"
import { DerivedCollection, type OperatorOptions, openAs } from "./derived.js"
import { keyClash } from "./fields.js"
import { byOwnKey, follow, NO_OUTPUT } from "./follow.js"
import { keyDocumentOf, keySchemaOf, nullableDocumentSchema, withProperties } from "./schemas.js"

/** One change to a row, under the row's key. `before` is null for an insert, and `after` for a delete. */
export type RowChange<A, K extends string> = Pick<A, K & keyof A> & {
  /** The row as it was; null if it is new. */
  readonly before: A | null
  /** The row as it is now; null if it was deleted. */
  readonly after: A | null
}

/** A collection with a document for every change to a row of the source. It has no deletes of its own. */
export function changes<A, K extends string>(
  name: string,
  source: Collection<A, K>,
  { shards = 1, onError }: OperatorOptions = {},
): Collection<RowChange<A, K>, K> {
  const decodeRow = (row: Json | undefined): A | null => (row ? source.codec.decode(row) : null)
  return new DerivedCollection(name, {
    onError,
    key: source.key,
    schema() {
      const { shape } = source.readSchema
      const row = nullableDocumentSchema(shape)
      // Not associative, so that two changes to a row in one transaction both reach the reader.
      const reduce = { strategy: "lastWriteWins", associative: false }
      return { ...withProperties(keySchemaOf(shape, source.key), { before: row, after: row }), reduce }
    },
    decode: ({ before, after, ...key }) => ({
      ...source.codec.decodeSome(key),
      before: decodeRow(before),
      after: decodeRow(after),
    }),
    task: () => ({
      shards,
      transforms: [{ name: "source", source: { collection: source }, shuffle: byOwnKey(source) }],
      problems: () => ["before", "after"].flatMap((field) => keyClash(name, source, field, [])),
      open: ({ state }) =>
        openAs({ sources: [source], structure: "changes" }, state, () => {
          const rows = state.space<Document>("rows")
          const keyDocument = keyDocumentOf(source.key)
          const update = (id: string, after: Document | undefined): ReadonlyArray<Entry> => {
            const before = rows.get(id)
            if (equalJson(before, after)) return NO_OUTPUT
            if (after === undefined) rows.delete(id)
            else rows.set(id, after)
            const key = keyDocument((after ?? before) as Document)
            return [{ op: "put", document: { ...key, before: before ?? null, after: after ?? null } }]
          }
          const apply = follow(source, state, "source", { rows, update })
          return { transform: ({ change }) => apply(change) }
        }),
    }),
  })
}
