import { isNumeric, isObject } from "@tailrace/documents"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import { isFunction, isRecord, isString, isTagged } from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { CollectionOptions } from "./collection.js"
import { faultsOf, STRICTLY } from "./config.js"
import type { BindingOptions, FieldOptions } from "./materialization-task.js"
import { InvalidPipeline, type Problem } from "./problem.js"
import type { ReadOptions } from "./source.js"

/** A rule for each of the options `T`, so that the compiler notices one that is added or renamed. */
export type Rules<T> = Record<keyof T, Schema.Struct.Field>

/** An option whose value `Pipeline.check` judges. */
export const checkedLater = Schema.optional(Schema.Unknown)
const described = (is: (value: unknown) => boolean, description: string): Schema.Schema<unknown> =>
  Schema.declare((value): value is unknown => is(value), { description })

const tagged = (description: string, ...tags: ReadonlyArray<string>): Schema.Schema<unknown> =>
  described((value) => tags.some((tag) => isTagged(value, tag)), description)

export const aFunction = described(isFunction, "a function")
export const aCollection = tagged("a collection", "Collection")
export const aPipeline = tagged("a pipeline, from Pipeline.make", "Pipeline")
export const aStep = tagged("a step, such as Test.ingest gives", "Ingest", "Verify")
export const aRecord = described(isObject, "an object, with an entry for each name")
export const aSchema = described(
  (value) => Schema.isSchema(value) || isObject(value),
  "an Effect Schema or a JSON Schema",
)
export const anyList = described(Array.isArray, "a list")

const isNames = (value: unknown): boolean => Array.isArray(value) && value.every(isString)
const hasValues = (value: unknown, is: (entry: unknown) => boolean): boolean =>
  isObject(value) && Object.values(value).every(is)

const isValues = (value: unknown): boolean =>
  Array.isArray(value) &&
  value.every((item) => item === null || isNumeric(item) || /^(?:string|boolean)$/.test(typeof item))

export const aList = described(isNames, 'a list, such as ["id"]')
const pointersByName = described(
  (value) => hasValues(value, isString),
  'a pointer for each name, such as { city: "/address/city" }',
)
export const measuresByName = described(
  (value) => hasValues(value, (of) => isString(of) || isFunction(of)),
  'a field or a function for each name, such as { total: "cents" }',
)

const { optional } = Schema
export const aFlag = optional(Schema.Boolean)
export const aPolicy = optional(Schema.Literal("abort", "backfill", "disableBinding"))
const valuesByField = optional(described((value) => hasValues(value, isValues), "a list of values for each field"))

export const COLLECTION_RULES = {
  schema: aSchema,
  key: aList,
  readSchema: optional(aSchema),
  projections: optional(pointersByName),
  partitions: optional(aList),
  inferFields: aFlag,
  redactSalt: optional(Schema.String),
  keepHistory: aFlag,
} satisfies Rules<CollectionOptions<unknown, string>>

export const READ_RULES = {
  priority: optional(Schema.Number),
  backfill: optional(Schema.Number),
  readDelay: checkedLater,
  notBefore: checkedLater,
  notAfter: checkedLater,
  partitions: optional(Schema.Struct({ include: valuesByField, exclude: valuesByField })),
} satisfies Rules<ReadOptions>

export const BINDING_RULES = {
  ...READ_RULES,
  source: aCollection,
  fields: optional(
    Schema.Struct({
      recommended: optional(Schema.Union(Schema.Boolean, Schema.Number)),
      include: optional(
        described(
          (value) => isNames(value) || hasValues(value, (config) => isObject(config ?? {})),
          "a list of fields, or options by field",
        ),
      ),
      groupBy: optional(aList),
      exclude: optional(aList),
      metadata: aFlag,
    } satisfies Rules<FieldOptions>),
  ),
  deltaUpdates: aFlag,
  deletes: optional(Schema.Literal("hard", "soft")),
  onIncompatibleSchemaChange: aPolicy,
} satisfies Rules<BindingOptions>

export function optionProblems(
  subject: string,
  rules: Schema.Struct.Fields,
  options: unknown,
  at: Problem["path"] = [],
): Array<Problem> {
  if (options !== undefined && (!isRecord(options) || isTagged(options, "Collection"))) {
    const remedy = `The options are: ${Object.keys(rules).join(", ")}.`
    return [{ subject, path: at, message: "expected an object of options", remedy }]
  }
  const schema = Schema.Struct(rules) as unknown as Schema.Schema<unknown>
  const outcome = ParseResult.decodeUnknownEither(schema, STRICTLY)(options ?? {})
  const faults = Either.isLeft(outcome) ? faultsOf(outcome.left) : []
  return faults.map((fault) => ({ ...fault, subject, path: [...at, ...fault.path] }))
}

/** Refuses the options of a binding that mean nothing for its connector. */
export function assertWithout(task: string, binding: object, index: number, lacked: ReadonlyArray<string>): void {
  const rules = Object.fromEntries(Object.entries(BINDING_RULES).filter(([name]) => !lacked.includes(name)))
  assertOptions(task, rules, binding, ["bindings", index])
}

/**
 * A pipeline runs without being type-checked, and a misspelled option must not be ignored. This throws where the options
 * are given, so that the error has their line.
 */
export function assertOptions(...args: Parameters<typeof optionProblems>): void {
  const problems = optionProblems(...args)
  if (problems.length > 0) throw new InvalidPipeline({ problems })
}

/** `subject` says what is being made, for want of its name. */
export const assertName = (name: unknown, subject: string): void =>
  assertOptions(subject, { name: described(isString, 'a name as the first argument, such as "shop/orders"') }, { name })

const aConnector = described(
  (value) => isRecord(value) && Schema.isSchema(value.config) && Schema.isSchema(value.resource),
  "a connector, with config and resource schemas",
)

/** Has `Capture.make` or `Materialization.make` check its arguments, short of each binding. */
export function checkedTask<Make extends (name: string, connector: never, options: never) => unknown>(
  more: Schema.Struct.Fields,
  make: Make,
): Make {
  const checked = (name: string, connector: never, options: never): unknown => {
    assertName(name, "a task")
    assertOptions(name, { connector: aConnector }, { connector })
    assertOptions(name, { config: checkedLater, bindings: anyList, ...more }, options)
    return make(name, connector, options)
  }
  return checked as Make
}
