import {
  type Document,
  type JsonObject,
  keyExtractor,
  kindOf,
  type Numeric,
  project,
  toPointer,
} from "@tailrace/documents"
import type { BigDecimal } from "effect/BigDecimal"
import type { Collection } from "../../collection.js"
import { type DurationLike, millisOf } from "../../duration.js"
import type { Problem } from "../../problem.js"
import { DerivedCollection, type OperatorOptions } from "./derived.js"
import { valueFault } from "./fields.js"
import { groupingTask, type Membership } from "./grouping.js"
import { isExtreme, MEASURE_KINDS, type Measure, measureProblems, measureSchema, selectorOf } from "./measures.js"
import { schemaOfLocation, withProperties } from "./schemas.js"
import { tallies, type Values } from "./tallies.js"
import { windowOf } from "./time.js"

/** A number, or a decimal as text. As in SQL, null counts for nothing. */
type Summand = Numeric | string | null | undefined

/** By the name of the result: a field of the source, or a function that gives a number. */
type Measures<A, Field = keyof A & string> = { readonly [result: string]: Field | ((document: A) => Summand) }

/** The fields that may hold a number. */
type NumberField<A> = {
  [Field in keyof A & string]: [Extract<A[Field], NonNullable<Summand> | BigDecimal>] extends [never] ? never : Field
}[keyof A & string]

type NullFor<Value> = Value extends null | undefined ? null : never

type Measured<A, Of> = Of extends (document: A) => infer Value ? Value : Of extends keyof A ? A[Of] : never

/** A value that is copied, with null where it is missing. */
type Copy<Value> = Exclude<Value, undefined> | NullFor<Value>

type Sum<Value> = Value extends null | undefined
  ? null
  : Value extends number
    ? number
    : Value extends Numeric
      ? Numeric
      : string

type Average<Value> = Value extends null | undefined ? null : Value extends Numeric ? number : string

/** A field that decodes to a `bigint` is text in its document, and so are its sum and its average. */
type Operand<A, Of> = Of extends string
  ? Measured<A, Of> extends infer V
    ? V extends bigint
      ? string
      : V
    : never
  : Measured<A, Of>

/** The options of `Derivation.aggregate`. */
export interface AggregateOptions<A, By, Window, Count, Sums, Averages, Minima, Maxima> extends OperatorOptions {
  /** The fields to group by. They become the key. */
  readonly by?: ReadonlyArray<By>
  /** Groups by tumbling windows of a date or date-time field too. A window's start becomes the key's last field. */
  readonly window?: { readonly of: keyof A & string; readonly size: DurationLike; readonly as: Window }
  /** Leaves out the rows that fail it. */
  readonly where?: (document: A) => boolean
  /** The name of a field that counts each group's rows. */
  readonly count?: Count
  /** Exact sums. */
  readonly sum?: Sums & Measures<A, NumberField<A>>
  /** Averages of the values that are not null. */
  readonly average?: Averages & Measures<A, NumberField<A>>
  /** Least values. A field may also hold text, a boolean or a time. */
  readonly min?: Minima & Measures<A>
  /** Greatest values. A field may also hold text, a boolean or a time. */
  readonly max?: Maxima & Measures<A>
  /** Raise it to say that an edited function gives the same values as before. Without that, an edit stops the task. */
  readonly revision?: number | undefined
}

/** A row of `Derivation.aggregate`: its group's fields, and what was computed for it. */
export type Aggregate<
  A,
  By extends keyof A,
  Window extends string,
  Count extends string,
  Sums,
  Averages,
  Minima,
  Maxima,
> = Flat<
  { [Field in By]-?: Copy<A[Field]> } & { [Field in Window]: string | null } & { [Field in Count]: number } & {
    [Field in keyof Sums]: Sum<Operand<A, Sums[Field]>>
  } & { [Field in keyof Averages]: Average<Operand<A, Averages[Field]>> } & {
    [Field in keyof Minima]: Copy<Measured<A, Minima[Field]>>
  } & { [Field in keyof Maxima]: Copy<Measured<A, Maxima[Field]>> }
>

export type Flat<Fields> = { readonly [Field in keyof Fields]: Fields[Field] } & {}

type None = Record<never, never>

type AnyOptions = AggregateOptions<Record<string, unknown>, string, string, string, None, None, None, None>

/** Groups a collection as SQL's GROUP BY would, and stays right when rows are updated, moved or deleted. */
export function aggregate<
  A,
  const By extends keyof A & string = never,
  const Window extends string = never,
  const Count extends string = never,
  const Sums = None,
  const Averages = None,
  const Minima = None,
  const Maxima = None,
>(
  name: string,
  source: Collection<A, string>,
  typedOptions: AggregateOptions<A, By, Window, Count, Sums, Averages, Minima, Maxima>,
): Collection<Aggregate<A, By, Window, Count, Sums, Averages, Minima, Maxima>, By | Window> {
  const options = typedOptions as unknown as AnyOptions
  const { by = [], window, where, count, shards = 1, revision } = options
  const measures = MEASURE_KINDS.flatMap((kind) =>
    Object.entries<Measure["of"]>(options[kind] ?? {}).map(([field, of]): Measure => ({ kind, field, of })),
  )
  const keyFields = window ? [...by, window.as] : by
  const sizeMillis = window ? millisOf(window.size) : 0
  const functions = [...(where ? [where] : []), ...measures.flatMap(({ of }) => (typeof of === "function" ? [of] : []))]
  const structure = [
    by,
    window ? [window.of, window.as, sizeMillis] : null,
    count ?? null,
    where !== undefined,
    measures.map(({ kind, field, of }) => [kind, field, typeof of === "string" ? of : null]),
  ]

  function membership(): (document: Document) => Membership<Values> | undefined {
    const groupOf = keyExtractor(source.readSchema.shape, (window ? [...by, window.of] : by).map(toPointer))
    const selectors = measures.map((measure) => selectorOf(source, measure))
    return (document) => {
      const decoded = functions.length > 0 ? source.codec.decode(document) : undefined
      if (where && !where(decoded as never)) return undefined
      const parts = groupOf(document)
      const group = window ? parts.with(-1, windowOf(parts.at(-1) ?? null, sizeMillis)) : parts
      return [group, selectors.map((select) => select(document, decoded))]
    }
  }

  const copied = [...by.map((field) => ({ field, of: field })), ...measures.filter(isExtreme)]
  function decode(document: Document): unknown {
    const decoded = copied.flatMap(({ field, of }) => {
      const value = document[field] ?? null
      if (typeof of !== "string" || value === null) return []
      return [[field, source.codec.decodeSome({ [of]: value })[of as keyof A]]]
    })
    return { ...document, ...Object.fromEntries(decoded) }
  }

  return new DerivedCollection(name, {
    onError: options.onError,
    key: keyFields,
    schema: () => schemaOf(source, options, measures),
    decode,
    decodeKey: decode,
    task: () => ({
      ...groupingTask({
        onError: options.onError,
        name,
        source,
        shards,
        definition: { sources: [source], structure, functions, revision },
        membership,
        groups: (state) => tallies({ source, keyFields, count, measures }, state),
      }),
      lineage: { source, fields: by, added: window ? [{ name: window.as, type: "timestamp with time zone" }] : [] },
      problems: () => problemsOf(name, source, options, measures, sizeMillis),
    }),
  })
}

function schemaOf(
  source: Collection,
  { by = [], window, count }: AnyOptions,
  measures: ReadonlyArray<Measure>,
): JsonObject {
  const { shape } = source.readSchema
  // A field that is unfit is reported once, by `problemsOf`, and not again as a fault of the key.
  const copy = (field: string): JsonObject =>
    valueFault(source, field) ? { type: "string" } : schemaOfLocation(project(shape, toPointer(field)))
  const fields = [
    ...by.map((field) => [field, copy(field)]),
    ...(window ? [[window.as, { type: copy(window.of).type, format: "date-time" }]] : []),
    ...(count === undefined ? [] : [[count, { type: "integer" }]]),
    ...measures.map((measure) => [measure.field, measureSchema(source, measure)]),
  ]
  return withProperties({ type: "object" }, Object.fromEntries(fields))
}

function problemsOf(
  subject: string,
  source: Collection,
  { by = [], window, count }: AnyOptions,
  measures: ReadonlyArray<Measure>,
  sizeMillis: number,
): Array<Problem> {
  const problems = measures.flatMap((measure) => measureProblems(subject, source, measure))
  const report = (path: Problem["path"], fault: Pick<Problem, "message" | "remedy"> | undefined): void => {
    if (fault) problems.push({ subject, path, ...fault })
  }
  for (const [index, field] of by.entries()) report(["by", index], valueFault(source, field))
  if (window) {
    const isText = (): boolean => kindOf(project(source.readSchema.shape, toPointer(window.of)).shape) === "string"
    const notATime = { message: `${window.of} is not a time`, remedy: "Name a field that holds a date or a date-time." }
    report(["window", "of"], valueFault(source, window.of) ?? (isText() ? undefined : notATime))
    if (!Number.isSafeInteger(sizeMillis) || sizeMillis < 1) {
      report(["window", "size"], {
        message: "this is no window size",
        remedy: 'Give whole milliseconds, as in "5 minutes".',
      })
    }
  }
  const names = [...by, window?.as, count, ...measures.map(({ field }) => field)].filter((name) => name !== undefined)
  for (const name of new Set(names.filter((name, index) => names.indexOf(name) !== index))) {
    report([], { message: `two of its fields are named "${name}"`, remedy: "Rename one." })
  }
  return problems
}
