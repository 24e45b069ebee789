import {
  type Document,
  type Entry,
  equalJson,
  type Json,
  type JsonObject,
  type Key,
  keyExtractor,
  type Numeric,
  packKey,
  project,
  toJson,
  toPointer,
} from "@tailrace/documents"
import * as Effect from "effect/Effect"
import { keyLocationFault } from "../check-collection.js"
import { Collection } from "../collection.js"
import { schemaOfScalar } from "./schema-of-shape.js"
import type { Deriver, DeriverContext } from "./task.js"
import { addToTotal, type Total, valueOfTotal } from "./total.js"

/** A number, or a decimal as text. As in SQL, null counts for nothing. */
type Summand = Numeric | string | null | undefined

type Sum<Value> =
  | (Value extends string ? string : Value extends Numeric ? Value : never)
  | (Value extends null | undefined ? null : never)

export interface AggregateOptions<A, By, Count, Sums> {
  /** The fields to group by. They become the key. */
  readonly by: readonly [By, ...ReadonlyArray<By>]
  /** The name of a field that counts each group's documents. */
  readonly count?: Count
  /** Fields that sum a value of each document, exactly. */
  readonly sum?: Sums & Readonly<Record<string, (document: A) => Summand>>
}

export type Aggregate<A, By extends keyof A, Count extends string, Sums> = {
  readonly [Field in By | Count | keyof Sums]: Field extends keyof Sums
    ? Sums[Field] extends (document: A) => infer Value
      ? Sum<Value>
      : never
    : Field extends By
      ? A[Field]
      : number
}

/** What one source document adds: its group, and a value for each sum. */
type Contribution = readonly [group: Key, values: ReadonlyArray<Json>]

type Group = readonly [count: number, totals: ReadonlyArray<Total>]

/**
 * Groups a collection as SQL's GROUP BY would, and stays right when documents are updated, moved or deleted.
 * It remembers what each document contributed, so the source need not send old values.
 */
export function aggregate<
  A,
  const By extends keyof A & string,
  const Count extends string = never,
  Sums = Record<never, never>,
>(
  name: string,
  source: Collection<A, string>,
  options: AggregateOptions<A, By, Count, Sums>,
): Collection<Aggregate<A, By, Count, Sums>, By> {
  const { by, count } = options
  const sums = Object.entries<(document: A) => Summand>(options.sum ?? {})
  const schema = {
    type: "object",
    required: [...by, ...(count === undefined ? [] : [count]), ...sums.map(([field]) => field)],
    get properties(): JsonObject {
      return Object.fromEntries([
        ...by.map((field) => [field, groupSchema(source, toPointer(field))]),
        ...(count === undefined ? [] : [[count, { type: "integer" }]]),
        ...sums.map(([field]) => [field, { type: ["number", "string", "null"], format: "number" }]),
      ])
    },
  }

  function open({ state }: DeriverContext): Deriver {
    const contributions = state.space<Contribution>("contributions")
    const groups = state.space<Group>("groups")
    const groupOf = keyExtractor(source.readSchema.shape, by.map(toPointer))
    const touched = new Map<string, Key>()

    function tally(contribution: Contribution, sign: 1 | -1): void {
      const [key, values] = contribution
      const packed = packKey(key)
      const [size, totals] = groups.get(packed) ?? [0, []]
      if (size + sign === 0) groups.delete(packed)
      else groups.set(packed, [size + sign, values.map((value, index) => addToTotal(totals[index], value, sign))])
      touched.set(packed, key)
    }

    function* flush(): Iterable<Entry> {
      for (const [packed, key] of touched) {
        touched.delete(packed)
        const group = groups.get(packed)
        const fields: Array<readonly [string, Json]> = by.map((field, index) => [field, key[index] ?? null])
        if (group !== undefined) {
          if (count !== undefined) fields.push([count, group[0]])
          fields.push(...sums.map(([field], index) => [field, valueOfTotal(group[1][index])] as const))
        }
        yield { op: group === undefined ? "delete" : "put", document: Object.fromEntries(fields) }
      }
    }

    function* retractAll(): Iterable<Entry> {
      for (const [id, contribution] of contributions.scan()) {
        tally(contribution, -1)
        contributions.delete(id)
        yield* flush()
      }
    }

    const contributionOf = (document: Document): Contribution => {
      const decoded = source.codec.decode(document)
      return [groupOf(document), sums.map(([, select]) => toJson(select(decoded) ?? null))]
    }

    return {
      flush,
      transform({ change: { op, document } }) {
        if (op === "truncate") return retractAll()
        const id = packKey(source.keyOf(document))
        const before = contributions.get(id)
        const after = op === "put" ? contributionOf(document) : undefined
        if (equalJson(before, after)) return []
        if (before !== undefined) tally(before, -1)
        if (after === undefined) contributions.delete(id)
        else {
          tally(after, 1)
          contributions.set(id, after)
        }
        return []
      },
    }
  }

  const self: Collection<Aggregate<A, By, Count, Sums>, By> = new Collection(name, { schema, key: by }, () => ({
    _tag: "Derivation",
    name,
    target: self,
    shards: 1,
    transforms: [{ name: "source", source: { collection: source }, shuffle: "everywhere" }],
    open: (context) => Effect.sync(() => open(context)),
  }))
  return self
}

/** A field that is unfit to group by is left untyped, for the check of the key to report. */
function groupSchema(source: Collection, pointer: string): JsonObject {
  const { shape } = source.readSchema
  return keyLocationFault(shape, pointer) === undefined ? schemaOfScalar(project(shape, pointer)) : {}
}
