import { type Document, type Entry, equalJson, keyExtractor, packKey, toPointer } from "@tailrace/documents"
import type { Collection, FieldOf } from "../../collection.js"
import type { State } from "../../state.js"
import type { Deriver } from "../task.js"
import type { Flat } from "./aggregate.js"
import { DerivedCollection, type OperatorOptions, openAs } from "./derived.js"
import { keyClash, referenceProblems } from "./fields.js"
import { byOwnKey, follow, NO_OUTPUT } from "./follow.js"
import { documentSchema, keyDocumentOf, nullableDocumentSchema, withProperties } from "./schemas.js"

/** The options of `Derivation.join`. */
export interface JoinOptions<A, B, As extends string, Required extends boolean> extends OperatorOptions {
  /** The collection that the rows refer to. Every shard keeps a copy of it. */
  readonly with: Collection<B, string>
  /** The fields of a row that hold that collection's key, in its order. A null among them matches nothing. */
  readonly on: readonly [FieldOf<A>, ...ReadonlyArray<FieldOf<A>>]
  /** The field that gets the referenced row, or null if there is none. */
  readonly as: As
  /** Leaves out the rows that match nothing, as an inner join does. The default is false. */
  readonly required?: Required
}

/** A row of `Derivation.join`: the source's, with its match. */
export type Joined<A, As extends string, Value> = Flat<Omit<A, As> & { readonly [Field in As]: Value }>

/** Each row of a collection, with the row that it refers to. A change to either side updates the result. */
export function join<A, K extends string, B, const As extends string, const Required extends boolean = false>(
  name: string,
  source: Collection<A, K>,
  options: JoinOptions<NoInfer<A>, B, As, Required>,
): Collection<Joined<A, As, Required extends true ? B : B | null>, K> {
  const { with: other, on, as, required = false, shards = 1 } = options
  return new DerivedCollection(name, {
    onError: options.onError,
    key: source.key,
    schema() {
      const referenced = (required ? documentSchema : nullableDocumentSchema)(other.readSchema.shape)
      return withProperties(documentSchema(source.readSchema.shape), { [as]: referenced })
    },
    decode: ({ [as]: match, ...row }) => ({
      ...decodeRest(source, row, as),
      [as]: match ? other.codec.decode(match) : null,
    }),
    decodeKey: (document) => source.codec.decodeSome(document),
    task: () => ({
      lineage: { source, added: [{ name: as, type: undefined }] },
      shards,
      transforms: [
        { name: "source", source: { collection: source }, shuffle: byOwnKey(source) },
        { name: "referenced", source: { collection: other }, shuffle: "everywhere" },
      ],
      problems: () => [...referenceProblems(name, source, on, other), ...keyClash(name, source, as, ["as"])],
      open: ({ state }) =>
        openAs({ sources: [source, other], structure: ["join", on, as, required] }, state, () =>
          deriver(source, options, state),
        ),
    }),
  })
}

/** Decodes a row without the field `as`. If that replaced a field of its own, the row is no longer whole. */
export const decodeRest = <A>(source: Collection<A, string>, row: Document, as: string): Partial<A> =>
  source.readSchema.shape.properties.has(as) ? source.codec.decodeSome(row) : source.codec.decode(row)

function deriver<A, B>(source: Collection, options: JoinOptions<A, B, string, boolean>, state: State): Deriver {
  const { with: other, on, as, required = false } = options
  const rows = state.space<Document>("rows")
  const referenced = state.space<Document>("referenced")
  /** Has a key for each row: the packed key that it refers to, then its own. */
  const referrers = state.space<true>("referrers")
  const extractReference = keyExtractor(source.readSchema.shape, on.map(toPointer))
  const keyDocument = keyDocumentOf(source.key)

  function referenceOf(row: Document | undefined): string | undefined {
    const key = row && extractReference(row)
    return key === undefined || key.includes(null) ? undefined : packKey(key)
  }
  const matchOf = (reference: string | undefined): Document | undefined =>
    reference === undefined ? undefined : referenced.get(reference)
  const joined = (row: Document, match: Document | undefined): Entry => ({
    op: "put",
    document: { ...row, [as]: match ?? null },
  })
  const removed = (row: Document): Entry => ({ op: "delete", document: keyDocument(row) })

  function updateRow(id: string, row: Document | undefined): ReadonlyArray<Entry> {
    const before = rows.get(id)
    const [from, to] = [referenceOf(before), referenceOf(row)]
    if (from !== to && from !== undefined) referrers.delete(from + id)
    if (from !== to && to !== undefined) referrers.set(to + id, true)
    if (row) rows.set(id, row)
    else if (before) rows.delete(id)
    const match = matchOf(to)
    if (row && (match || !required)) return [joined(row, match)]
    return before && (!required || matchOf(from)) ? [removed(before)] : NO_OUTPUT
  }

  function* updateReferenced(reference: string, match: Document | undefined): Iterable<Entry> {
    if (equalJson(referenced.get(reference), match)) return
    if (match) referenced.set(reference, match)
    else referenced.delete(reference)
    for (const [key] of referrers.scan(reference)) {
      const row = rows.get(key.slice(reference.length)) as Document
      yield match || !required ? joined(row, match) : removed(row)
    }
  }

  const applyToRows = follow(source, state, "source", { rows, update: updateRow })
  const applyToReferenced = follow(other, state, "referenced", { rows: referenced, update: updateReferenced })
  return { transform: ({ read, change }) => (read === 0 ? applyToRows(change) : applyToReferenced(change)) }
}
