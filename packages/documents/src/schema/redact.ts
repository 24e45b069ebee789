import { createHash } from "node:crypto"
import { type Document, isArray, isObject, type Json, type MutableObject, setOwn } from "../json.js"
import { stringifyJson } from "../json-text.js"
import type { Place, Rule, RuleBook } from "../reduce/rules.js"
import type { SchemaNode } from "./graph.js"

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

/** Gives the function that applies a schema's `redact` annotations, or `undefined` if it has none. */
export function redactorOf(
  root: SchemaNode,
  book: RuleBook,
  salt: string,
): ((document: Document) => Document) | undefined {
  if (![...root.reachable()].some(redactionOf)) return undefined
  const leadsToRedaction = (node: SchemaNode): boolean => [...node.reachable()].some(redactionOf)
  const relevant = new Set([...root.reachable()].filter(leadsToRedaction))
  const actions = new WeakMap<Rule, Redaction | "descend" | "keep">()

  function actionOf(rule: Rule): Redaction | "descend" | "keep" {
    let action = actions.get(rule)
    if (action === undefined) {
      const found = rule.nodes.map(redactionOf)
      const otherwise = rule.nodes.some((node) => relevant.has(node)) ? "descend" : "keep"
      action = found.includes("block") ? "block" : found.includes("sha256") ? "sha256" : otherwise
      actions.set(rule, action)
    }
    return action
  }

  function digest(value: Json): Json {
    if (value === null || (typeof value === "string" && DIGEST.test(value))) return value
    const text = typeof value === "string" ? value : stringifyJson(value)
    return `sha256:${createHash("sha256").update(salt).update(text).digest("hex")}`
  }

  function redact(value: Json, place: Place): Json | undefined {
    const rule = place(value)
    const action = actionOf(rule)
    if (action !== "descend") return action === "keep" ? value : action === "sha256" ? digest(value) : undefined
    if (isArray(value)) return value.map((item, at) => redact(item, rule.item(at))).filter((item) => item !== undefined)
    if (!isObject(value)) return value
    const copy: MutableObject = {}
    for (const name in value) {
      const child = redact(value[name] as Json, rule.property(name))
      if (child !== undefined) setOwn(copy, name, child)
    }
    return copy
  }

  const whole = book.place([root])
  return (document) => redact(document, whole) as Document
}
