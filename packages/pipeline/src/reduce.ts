import { type JsonObject, toPointer } from "@tailrace/documents"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { aFlag, aList, assertOptions } from "./known-options.js"

/** Annotates a schema whose JSON is a `Stored`, for use in `pipe`. The types stay as they are. */
type Annotator<Stored> = <A, I extends Stored>(schema: Schema.Schema<A, I>) => Schema.Schema<A, I>

export interface KeyOption {
  /** The fields or JSON pointers, within a value or an item, that it is compared by. `""` is the whole item. */
  readonly key?: ReadonlyArray<string> | undefined
}

export interface DeleteOption {
  /** Removes the property, item or document instead. Put it on the member of a union that marks a deletion. */
  readonly delete?: boolean | undefined
}

function annotator<Stored>(keywords: JsonObject): Annotator<Stored> {
  return <A, I>(schema: Schema.Schema<A, I>): Schema.Schema<A, I> => {
    // Effect drops the JSON Schema of a filter that sits on a transformation, but not that of one on a union.
    const carrier = isTransformed(schema.ast) ? Schema.Union(schema, Schema.Never) : schema
    // A filter adds to the JSON Schema, where an annotation would replace the refinements in it.
    return (carrier as Schema.Schema<A, I>).pipe(Schema.filter(() => true, { jsonSchema: keywords }))
  }
}

const isTransformed = (ast: SchemaAST.AST): boolean =>
  SchemaAST.isRefinement(ast) ? isTransformed(ast.from) : SchemaAST.isTransformation(ast) || SchemaAST.isSuspend(ast)

const KEY = { key: Schema.optional(aList) }

function strategy<Stored>(name: string, options: KeyOption & DeleteOption = {}, rules = {}): Annotator<Stored> {
  assertOptions(`Reduce.${name}`, rules, options)
  const { key, ...flags } = options
  const given = Object.entries(flags).filter(([, value]) => value !== undefined)
  const pointers = key?.map((field) => (field === "" ? field : toPointer(field)))
  return annotator({ reduce: { strategy: name, ...Object.fromEntries(given), ...(pointers && { key: pointers }) } })
}

type Members = object | undefined

/**
 * Says how documents with one key fold into one, as in `Schema.Int.pipe(Reduce.sum())`. Annotate inside
 * `Schema.optional`, and give every struct above an annotated field `Reduce.merge()`.
 */
export const Reduce = {
  /** Concatenates arrays. */
  append: (): Annotator<ReadonlyArray<unknown> | null> => strategy("append"),
  /** Keeps the first value. */
  firstWriteWins: (): Annotator<unknown> => strategy("firstWriteWins"),
  /** Keeps the last value, as is the default. With `associative: false`, unequal values are never combined early. */
  lastWriteWins: (options?: DeleteOption & { readonly associative?: boolean }): Annotator<unknown> =>
    strategy("lastWriteWins", options, { delete: aFlag, associative: aFlag }),
  /** Merges objects by property, and arrays by index or, if they are sorted by one, by `key`. */
  merge: (options?: KeyOption & DeleteOption): Annotator<object> =>
    strategy("merge", options, { ...KEY, delete: aFlag }),
  /** Keeps the least value. With a `key`, values that tie are merged. */
  minimize: (options?: KeyOption): Annotator<unknown> => strategy("minimize", options, KEY),
  /** Keeps the greatest value. With a `key`, values that tie are merged. */
  maximize: (options?: KeyOption): Annotator<unknown> => strategy("maximize", options, KEY),
  /** Keeps a set by its `add`, `remove` and `intersect` terms: objects, or arrays sorted by `key`. */
  set: (options?: KeyOption): Annotator<{ add?: Members; remove?: Members; intersect?: Members }> =>
    strategy("set", options, KEY),
  /** Adds numbers, or numbers in text such as those of `Schema.BigDecimal`. */
  sum: (): Annotator<number | string> => strategy("sum"),
  /** Unites JSON Schemas. */
  jsonSchemaMerge: (): Annotator<unknown> => strategy("jsonSchemaMerge"),
  /** Before a document is stored, removes the value (`block`) or replaces it by its salted digest (`sha256`). */
  redact: (how: "block" | "sha256"): Annotator<unknown> => {
    assertOptions("Reduce.redact", { how: Schema.Literal("block", "sha256") }, { how })
    return annotator({ redact: { strategy: how } })
  },
}
