import { escapeToken } from "../errors.js"
import { isObject, type Json } from "../json.js"
import type { SchemaNode } from "./graph.js"
import { redactionOf } from "./redact.js"
import type { JsonType, Shape } from "./shape.js"
import type { Validator } from "./validator.js"

/** An annotation that cannot work as it is written. */
export interface SchemaFault {
  readonly message: string
  readonly remedy: string
  /** Where in the schema it is, or would be if no reference or branch led there. */
  readonly pointer?: string
}

/** The types that a strategy works on, and their name in a message. */
const OPERANDS: Readonly<Record<string, readonly [types: ReadonlyArray<JsonType>, described: string]>> = {
  sum: [["integer", "fraction", "string"], "numbers, or strings with the format integer or number"],
  merge: [["object", "array"], "objects or arrays"],
  set: [["object"], "objects"],
  append: [["array"], "arrays"],
}

/** Annotations below these keywords are never collected. */
const UNREAD = ["not", "contains", "propertyNames", "unevaluatedProperties", "unevaluatedItems"]

const nameOf = (annotation: Json | undefined): string => String(isObject(annotation) ? annotation.strategy : "")

export function schemaFaults(root: SchemaNode, shape: Shape, validator: Validator): Array<SchemaFault> {
  // Documents are objects, whatever else the root would allow.
  const faults = locationFaults({ ...shape, types: new Set(["object"]) }, "", false)
  if (shape.facts.redact !== undefined) {
    faults.push({ message: "the whole document is redacted", remedy: "Move the annotation to its properties." })
  }
  for (const node of root.reachable()) {
    const { default: fallback } = node.keywords
    if (fallback !== undefined && !validator.matches(node, fallback)) {
      const message = `the default at ${node.pointer || "the root"} does not match its own schema`
      faults.push({ message, remedy: "Change the default, or widen the schema.", pointer: node.pointer })
    }
    for (const unread of UNREAD.flatMap((keyword) => node.child(keyword) ?? [])) {
      if (!unread.descendants().some((inner) => redactionOf(inner) ?? inner.keywords.reduce)) continue
      const message = `a reduce or redact annotation under ${unread.pointer} would have no effect`
      faults.push({
        message,
        remedy: "Move it under properties, additionalProperties or items.",
        pointer: unread.pointer,
      })
    }
  }
  return faults
}

function locationFaults(shape: Shape, pointer: string, isSetTerm: boolean): Array<SchemaFault> {
  if (shape.types.size === 0) return []
  const place = pointer || "the root"
  const strategies = new Set(shape.reductions.map(nameOf))
  const faults = [...strategies].flatMap((strategy) => operandFault(shape, strategy, place) ?? [])
  const strangers = [...shape.properties.keys()].filter((name) => !["add", "remove", "intersect"].includes(name))
  if (shape.certainStrategies.includes("set") && strangers.length > 0) {
    const message = `${place} is a set, but declares ${strangers.join(", ")}`
    faults.push({ message, remedy: "Declare only add, remove and intersect." })
  }
  if (nameOf(shape.facts.redact) === "sha256" && !shape.types.has("string")) {
    const message = `${place} is redacted to a digest, but does not allow strings`
    faults.push({ message, remedy: "Allow strings there, or block it instead." })
  }
  const children: Array<readonly [string, Shape | undefined]> = [
    ...shape.properties,
    ...shape.tuple.map((item, index) => [String(index), item] as const),
    ["*", shape.additional],
    ["*", shape.items],
  ]
  for (const [token, child] of children) {
    if (child === undefined) continue
    const below = `${pointer}/${escapeToken(token)}`
    if (child.reductions.length > 0 && strategies.size === 0 && !isSetTerm) {
      const message = `${below} has a reduce annotation, but ${place} has none and is replaced whole`
      faults.push({ message, remedy: `Reduce ${place} by merge.` })
    }
    if (nameOf(child.facts.redact) === "block" && shape.required.has(token)) {
      const message = `${below} is required, but redaction removes it`
      faults.push({ message, remedy: "Make it optional, or redact it with sha256." })
    }
    const step = shape.properties.get(token) === child ? `/properties/${escapeToken(token)}` : undefined
    for (const fault of locationFaults(child, below, strategies.has("set"))) {
      faults.push({ ...fault, pointer: step === undefined ? "" : step + (fault.pointer ?? "") })
    }
  }
  return faults
}

/** A strategy that always applies must suit every type of its location; one in a branch, at least one of them. */
function operandFault(shape: Shape, strategy: string, place: string): SchemaFault | undefined {
  const [suitable, described] = OPERANDS[strategy] ?? []
  if (suitable === undefined) return undefined
  const isNumericText = shape.facts.format === "integer" || shape.facts.format === "number"
  const unsuitable = [...shape.types].filter(
    (type) => !suitable.includes(type) || (type === "string" && !isNumericText),
  )
  // An append may meet other types, since a null there has a meaning of its own.
  const mustSuitAll = strategy !== "append" && shape.certainStrategies.includes(strategy)
  if (mustSuitAll ? unsuitable.length === 0 : unsuitable.length < shape.types.size) return undefined
  const allowed = unsuitable.map((type) => (type === "fraction" ? "number" : type)).join(", ")
  return {
    message: `${place} is reduced by ${strategy}, but allows ${allowed}`,
    remedy: `Allow only ${described} there.`,
  }
}
