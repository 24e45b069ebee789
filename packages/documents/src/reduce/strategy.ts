import { isArray, isObject, type Json } from "../json.js"
import { excerpt } from "../json-text.js"
import { compareJson } from "../order.js"
import { isPointer, parsePointer, valueAt } from "../pointer.js"
import type { SchemaNode } from "../schema/graph.js"

/** The options that each strategy takes. */
const OPTIONS = {
  append: [],
  firstWriteWins: [],
  jsonSchemaMerge: [],
  lastWriteWins: ["delete", "associative"],
  maximize: ["key"],
  merge: ["key", "delete"],
  minimize: ["key"],
  set: ["key"],
  sum: [],
} as const satisfies Record<string, ReadonlyArray<string>>

/** A `reduce` annotation with its defaults filled in. */
export interface Strategy {
  readonly name: keyof typeof OPTIONS
  readonly delete: boolean
  readonly associative: boolean
  /** The locations, within an item or value, that it is compared by. Empty if it has no key. */
  readonly key: ReadonlyArray<ReadonlyArray<string>>
  /** Equal for equal strategies. */
  readonly id: string
}

function strategyOf(name: Strategy["name"], deletes: boolean, associative: boolean, key: Array<string>): Strategy {
  const id = JSON.stringify([name, deletes, associative, key])
  return { name, delete: deletes, associative, key: key.map(parsePointer), id }
}

export const LAST_WRITE_WINS: Strategy = strategyOf("lastWriteWins", false, true, [])

export const sameStrategy = (left: Strategy, right: Strategy): boolean => left === right || left.id === right.id

export function parseStrategy(annotation: Json, node: SchemaNode): Strategy {
  const { strategy, ...options } = isObject(annotation) ? annotation : { strategy: null }
  if (typeof strategy !== "string" || !Object.hasOwn(OPTIONS, strategy)) {
    throw node.invalid(
      `has a reduce annotation whose strategy ${excerpt(strategy ?? null)} is not one of ${Object.keys(OPTIONS).join(", ")}`,
    )
  }
  const name = strategy as Strategy["name"]
  const allowed: ReadonlyArray<string> = OPTIONS[name]
  for (const [option, value] of Object.entries(options)) {
    if (!allowed.includes(option)) throw node.invalid(`reduces by ${name}, which has no option "${option}"`)
    if (option !== "key" && typeof value !== "boolean") {
      throw node.invalid(`has the reduce option "${option}", which must be true or false`)
    }
  }
  const { key = [] } = options
  if (!isArray(key) || !key.every((part) => typeof part === "string" && isPointer(part))) {
    throw node.invalid(`has the reduce option "key", which must be a list of JSON pointers`)
  }
  return strategyOf(name, options.delete === true, options.associative !== false, key.map(String))
}

/** Orders two values by a strategy's key, or whole if it has none. */
export function compareBy({ key }: Strategy, left: Json, right: Json): number {
  if (key.length === 0) return compareJson(left, right)
  for (const tokens of key) {
    const order = compareJson(valueAt(left, tokens), valueAt(right, tokens))
    if (order !== 0) return order
  }
  return 0
}
