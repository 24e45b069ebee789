import { toJson } from "../admission.js"
import { isObject, type MutableObject } from "../json.js"
import { parsePointer, valueAt } from "../pointer.js"
import { indexSchema, type JsonSchema, type SchemaNode } from "./graph.js"

const DROPPED = ["type", "required", "format", "const", "enum", "minLength", "maxLength"]

/**
 * A self-contained schema without its types, formats and other such constraints, but with its annotations.
 * Conditions stay as they are, since they choose which reductions apply.
 */
export function relaxSchema(schema: JsonSchema): JsonSchema {
  const root = indexSchema(schema)
  const nodes = [...new Set([...root.descendants(), ...root.reachable()])].sort(
    (left, right) => left.pointer.length - right.pointer.length,
  )
  const conditions = new Set(nodes.flatMap(conditionsOf).flatMap((node) => [...node.reachable()]))
  const relaxed = toJson(root.schema)
  // Children go first, while the way to them is still there.
  for (const node of nodes.toReversed()) {
    const found = valueAt(relaxed, parsePointer(node.pointer))
    if (!isObject(found)) continue
    const keywords = found as MutableObject
    delete keywords.redact
    if (conditions.has(node)) continue
    for (const keyword of DROPPED) delete keywords[keyword]
    if (keywords.additionalProperties === false) delete keywords.additionalProperties
    if (keywords.oneOf !== undefined && !choosesReduction(node.list("oneOf"))) {
      // Relaxed branches overlap, and a value that passes two of them would fail `oneOf`.
      keywords.allOf = [keywords.allOf ?? [], { anyOf: keywords.oneOf }].flat()
      delete keywords.oneOf
    }
  }
  return relaxed as JsonSchema
}

const choosesReduction = (branches: ReadonlyArray<SchemaNode>): boolean =>
  branches.some((branch) => [...branch.reachable()].some(({ keywords }) => keywords.reduce !== undefined))

const conditionsOf = (node: SchemaNode): Array<SchemaNode> => [
  ...["if", "not"].flatMap((keyword) => node.child(keyword) ?? []),
  ...[node.list("anyOf"), node.list("oneOf")].filter(choosesReduction).flat(),
]
