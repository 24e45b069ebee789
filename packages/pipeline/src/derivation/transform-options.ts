import { isObject } from "@tailrace/documents"
import { isString } from "effect/Predicate"
import * as Schema from "effect/Schema"
import { UNKNOWN_OPTION } from "../config.js"
import { aCollection, aFunction, aList, aRecord, optionProblems, READ_RULES } from "../known-options.js"
import { InvalidPipeline } from "../problem.js"

const { optional, Literal } = Schema

const oneOf = (description: string, ...members: ReadonlyArray<Schema.Schema<unknown>>): Schema.Struct.Field =>
  optional(Schema.declare((value): value is unknown => members.some((one) => Schema.is(one)(value)), { description }))

const [ANY, IGNORE] = [Literal("any"), Literal("ignore")] as [never, never]
const aLambda = Schema.declare((value): value is unknown => isObject(value) && isString(value.lambda))
const aHandler = oneOf('a function, or "ignore"', aFunction, IGNORE)
const FLOW = { ...READ_RULES, source: aCollection, onDelete: optional(Literal("ignore")) }

/** The options of each kind of derivation's transforms. */
export const TRANSFORM_RULES = {
  make: {
    ...READ_RULES,
    source: aCollection,
    shuffle: oneOf('"any", a list of fields, or a function', ANY, aList, aFunction),
    run: aFunction,
    onDelete: aHandler,
    onTruncate: aHandler,
  },
  sql: {
    ...FLOW,
    shuffle: oneOf('"any", a list of fields, or { lambda }', ANY, aList, aLambda),
    lambda: Schema.String,
  },
  flowModule: { ...FLOW, shuffle: oneOf('"any", or a list of fields', ANY, aList) },
}

/**
 * Throws an `InvalidPipeline` unless `transforms` gave the options of each transform by name, with their values of the
 * right kinds. A misspelled option that can be done without is left to `Pipeline.check`.
 */
export function assertTransforms(task: string, rules: Schema.Struct.Fields, transforms: unknown): void {
  const problems = isObject(transforms)
    ? Object.entries(transforms).flatMap(([name, options]) =>
        optionProblems(task, rules, options, ["transforms", name]),
      )
    : optionProblems(task, { transforms: aRecord }, { transforms })
  if (problems.some(({ message }) => message !== UNKNOWN_OPTION)) throw new InvalidPipeline({ problems })
}
