import { createHash } from "node:crypto"
import { toJson } from "../admission.js"
import { type Document, isArray, isObject, type Json, type MutableObject, setOwn } from "../json.js"
import { stringifyJson } from "../json-text.js"
import { parsePointer, valueAt } from "../pointer.js"
import type { RuleBook } from "../reduce/rules.js"
import type { JsonSchema, SchemaNode } from "./graph.js"

const DIGEST = /^sha256:[\da-f]{64}$/

export type Redaction = "block" | "sha256"

/** Throws a `DocumentError` if the annotation is malformed. */
export function redactionOf(node: SchemaNode): Redaction | undefined {
  const { redact } = node.keywords
  if (redact === undefined) return undefined
  const strategy = isObject(redact) && Object.keys(redact).length === 1 ? redact.strategy : undefined
  if (strategy === "block" || strategy === "sha256") return strategy
  throw node.invalid("has a redact annotation that is neither {strategy: block} nor {strategy: sha256}")
}

/** The subschemas that hold for a value, and how to find those of its children. */
type Place = (value: Json) => Subschemas
interface Subschemas {
  readonly nodes: ReadonlyArray<SchemaNode>
  property(name: string): Place
  item(index: number): Place
}

/** Takes every branch to hold, whatever the value. */
function inEveryBranch(start: ReadonlyArray<SchemaNode>): Subschemas {
  const found = new Set(start)
  for (const node of found) {
    const lists = ["allOf", "anyOf", "oneOf"].flatMap((keyword) => node.list(keyword))
    const dependents = node.entries("dependentSchemas").map(([, child]) => child)
    const singles = ["if", "then", "else"].map((keyword) => node.child(keyword))
    for (const next of [node.reference(), ...lists, ...dependents, ...singles]) if (next !== undefined) found.add(next)
  }
  const nodes = [...found]
  // A document that is not valid may have a list where one value belongs, or the reverse.
  const ofProperty = (name: string): Array<SchemaNode> => nodes.flatMap((node) => node.propertySchemas(name))
  const ofItem = (index: number): Array<SchemaNode> => nodes.flatMap((node) => node.itemSchema(index) ?? [])
  const orElse = (own: Array<SchemaNode>, other: () => Subschemas): Subschemas =>
    own.length > 0 ? inEveryBranch(own) : other()
  return {
    nodes,
    property: (name) => () =>
      orElse(ofProperty(name), () => {
        const item = inEveryBranch(ofItem(0)).nodes
        return inEveryBranch([...item.filter(redactionOf), ...item.flatMap((node) => node.propertySchemas(name))])
      }),
    item: (index) => () => orElse(ofItem(index), () => inEveryBranch(nodes)),
  }
}

const leadsToRedaction = (node: SchemaNode): boolean => [...node.reachable()].some(redactionOf)

/** Whether some branch of the schema redacts a part of a top-level property, or without a name, of anything. */
export const mayRedact = (root: SchemaNode, name: string | undefined): boolean =>
  name === undefined ? leadsToRedaction(root) : inEveryBranch([root]).property(name)(null).nodes.some(leadsToRedaction)

/** What `sha256` stores for a value. A digest stays as it is. */
export function digestOf(value: Json, salt: string): Json {
  if (value === null || isDigest(value)) return value
  const text = typeof value === "string" ? value : stringifyJson(value)
  return `sha256:${createHash("sha256").update(salt).update(text).digest("hex")}`
}

export const isDigest = (value: Json | undefined): boolean => typeof value === "string" && DIGEST.test(value)

/**
 * Gives the function that applies a schema's `redact` annotations, or `undefined` if it has none. Without a `book`, it
 * applies those of every branch, as is needed for a document that may pass none.
 */
export function redactorOf(
  root: SchemaNode,
  book: RuleBook | undefined,
  salt: string,
): ((document: Document) => Document) | undefined {
  if (!leadsToRedaction(root)) return undefined
  const relevant = new Set([...root.reachable()].filter(leadsToRedaction))
  const actions = new WeakMap<Subschemas, Redaction | "descend" | "keep">()

  function actionOf(rule: Subschemas): Redaction | "descend" | "keep" {
    let action = actions.get(rule)
    if (action === undefined) {
      const found = rule.nodes.map(redactionOf)
      const otherwise = rule.nodes.some((node) => relevant.has(node)) ? "descend" : "keep"
      action = found.includes("block") ? "block" : found.includes("sha256") ? "sha256" : otherwise
      actions.set(rule, action)
    }
    return action
  }

  function redact(value: Json, place: Place): Json | undefined {
    const rule = place(value)
    const action = actionOf(rule)
    if (action !== "descend") return action === "keep" ? value : action === "sha256" ? digestOf(value, salt) : undefined
    if (isArray(value)) return value.map((item, at) => redact(item, rule.item(at))).filter((item) => item !== undefined)
    if (!isObject(value)) return value
    const copy: MutableObject = {}
    for (const name in value) {
      const child = redact(value[name] as Json, rule.property(name))
      if (child !== undefined) setOwn(copy, name, child)
    }
    return copy
  }

  const whole: Place = book?.place([root]) ?? (() => inEveryBranch([root]))
  return (document) => redact(document, whole) as Document
}

/** The schema without what it asks of redacted values, which a digest cannot be held to. */
export function admittingDigests(root: SchemaNode, json: JsonSchema): JsonSchema {
  const copy = toJson(json)
  const loosened = new Set(root.descendants().flatMap((node) => (isRedactedInPlace(node) ? node : [])))
  for (const { pointer } of loosened) {
    const keywords = valueAt(copy, parsePointer(pointer))
    if (isObject(keywords)) for (const name of VALUE_KEYWORDS) delete (keywords as MutableObject)[name]
  }
  return copy as JsonSchema
}

const isRedactedInPlace = (node: SchemaNode): boolean => inEveryBranch([node]).nodes.some(redactionOf)

const VALUE_KEYWORDS = ["format", "pattern", "const", "enum", "minLength", "maxLength"]
