import { isObject, type Json } from "../json.js"
import type { SchemaNode } from "../schema/graph.js"

/** The options that each strategy takes. */
const OPTIONS = {
  lastWriteWins: ["delete", "associative"],
  firstWriteWins: [],
  merge: ["delete"],
  sum: [],
} as const satisfies Record<string, ReadonlyArray<string>>

/** A `reduce` annotation with its defaults filled in. */
export interface Strategy {
  readonly name: keyof typeof OPTIONS
  readonly delete: boolean
  readonly associative: boolean
}

export const LAST_WRITE_WINS: Strategy = { name: "lastWriteWins", delete: false, associative: true }

export const sameStrategy = (left: Strategy, right: Strategy): boolean =>
  left === right || (left.name === right.name && left.delete === right.delete && left.associative === right.associative)

export function parseStrategy(annotation: Json, node: SchemaNode): Strategy {
  const { strategy, ...options } = isObject(annotation) ? annotation : { strategy: null }
  if (typeof strategy !== "string" || !Object.hasOwn(OPTIONS, strategy)) {
    throw node.invalid(`has a reduce annotation whose strategy is not one of ${Object.keys(OPTIONS).join(", ")}`)
  }
  const name = strategy as Strategy["name"]
  const allowed: ReadonlyArray<string> = OPTIONS[name]
  for (const [option, value] of Object.entries(options)) {
    if (!allowed.includes(option)) throw node.invalid(`reduces by ${name}, which has no option "${option}"`)
    if (typeof value !== "boolean") throw node.invalid(`has the reduce option "${option}", which must be true or false`)
  }
  return { name, delete: options.delete === true, associative: options.associative !== false }
}
