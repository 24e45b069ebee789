import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import { isFunction, isTagged } from "effect/Predicate"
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
export const aFunction = Schema.declare(isFunction, { description: "a function" })
export const aCollection = Schema.declare((value): value is unknown => isTagged(value, "Collection"), {
  description: "a collection",
})
export const aList = Schema.declare(Array.isArray, { description: 'a list, such as ["id"]' })
export const anObject = Schema.Object.annotations({ description: "an object", title: "an object" })

const { optional } = Schema
const aFlag = optional(Schema.Boolean)

export const COLLECTION_RULES = {
  schema: anObject,
  key: aList,
  readSchema: optional(anObject),
  projections: optional(anObject),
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
  partitions: optional(Schema.Struct({ include: optional(anObject), exclude: optional(anObject) })),
} satisfies Rules<ReadOptions>

export const BINDING_RULES = {
  ...READ_RULES,
  source: aCollection,
  fields: optional(
    Schema.Struct({
      recommended: optional(Schema.Union(Schema.Boolean, Schema.Number)),
      include: optional(anObject),
      exclude: optional(aList),
      metadata: aFlag,
    } satisfies Rules<FieldOptions>),
  ),
  deltaUpdates: aFlag,
  deletes: optional(Schema.Literal("hard", "soft")),
  onIncompatibleSchemaChange: optional(Schema.Literal("abort", "backfill", "disableBinding")),
} satisfies Rules<BindingOptions>

export function optionProblems(
  subject: string,
  rules: Schema.Struct.Fields,
  options: unknown,
  at: Problem["path"] = [],
): Array<Problem> {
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
