import * as Schema from "effect/Schema"
import {
  aCollection,
  aFunction,
  aList,
  aSchema,
  assertName,
  assertOptions,
  COLLECTION_RULES,
  checkedLater,
  measuresByName,
  type Rules,
} from "../known-options.js"
import { flowModule } from "./flow-module.js"
import { make } from "./make.js"
import { aggregate } from "./operators/aggregate.js"
import { changes } from "./operators/changes.js"
import { join } from "./operators/join.js"
import { filter, map } from "./operators/map.js"
import { nest } from "./operators/nest.js"
import { sql } from "./sql/index.js"

const { optional } = Schema

type OptionsOf<F> = F extends (...args: [...infer _, infer Last]) => unknown
  ? Last
  : F extends (name: never, source: never, options?: infer Last) => unknown
    ? Last
    : never

function checked<F extends (name: string, ...rest: Array<never>) => unknown>(
  derive: F,
  rules: Rules<NonNullable<OptionsOf<F>>>,
): F {
  const withChecks = (name: string, ...rest: Array<never>): unknown => {
    assertName(name, "a derivation")
    // Only operators have a source before their options; the others have transforms.
    const hasSource = !("transforms" in rules)
    if (hasSource) assertOptions(name, { source: aCollection }, { source: rest[0] })
    assertOptions(name, rules, rest[hasSource ? 1 : 0])
    return hasSource ? derive(name, rest[0] as never, rest[1] ?? ({} as never)) : derive(name, ...rest)
  }
  return withChecks as F
}

const TASK = { shards: checkedLater, onError: checkedLater }
const WITH_TRANSFORMS = { ...COLLECTION_RULES, ...TASK, transforms: aFunction }
const backfill = optional(Schema.Number)
const measures = optional(measuresByName)

/** Ways to derive a collection from others. */
export const Derivation = {
  make: checked(make, { ...WITH_TRANSFORMS, state: optional(aSchema) }),
  map: checked(map, { ...COLLECTION_RULES, ...TASK, to: aFunction, backfill }),
  filter: checked(filter, { ...TASK, where: aFunction, backfill }),
  changes: checked(changes, TASK),
  aggregate: checked(aggregate, {
    ...TASK,
    by: optional(aList),
    window: optional(Schema.Struct({ of: Schema.String, size: checkedLater, as: Schema.String })),
    where: optional(aFunction),
    count: optional(Schema.String),
    sum: measures,
    average: measures,
    min: measures,
    max: measures,
    revision: optional(Schema.Number),
  }),
  join: checked(join, {
    ...TASK,
    with: aCollection,
    on: aList,
    as: Schema.String,
    required: optional(Schema.Boolean),
  }),
  nest: checked(nest, { ...TASK, children: aCollection, on: aList, as: Schema.String }),
  sql: checked(sql, { ...WITH_TRANSFORMS, migrations: optional(aList) }),
  flowModule: checked(flowModule, { ...WITH_TRANSFORMS, load: aFunction }),
}
