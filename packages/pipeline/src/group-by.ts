import { createHash } from "node:crypto"
import { stringifyJson, toJson } from "@tailrace/documents"
import type { Collection } from "./collection.js"
import { Regrouped } from "./derivation/operators/regroup.js"
import type { Source } from "./source.js"

/** A field's location. It needs no compiled schema, so that `Pipeline.check` can report a field that has none. */
function pointerOf({ options: { projections = {} } }: Collection, field: string): string {
  if (Object.hasOwn(projections, field)) return projections[field] as string
  return field.startsWith("/") ? field : `/${field}`
}

/**
 * Gives the function that turns a binding's source and its `fields.groupBy` into what the binding reads: a derived
 * collection with that key. The task's bindings share one where they can.
 */
export function grouper(task: string): (source: Source, groupBy: ReadonlyArray<string> | undefined) => Source {
  const made = new Map<string, Regrouped>()
  return (source, groupBy = []) => {
    const { collection, partitions, notBefore, notAfter, ...read } = source
    const key = groupBy.map((field) => pointerOf(collection, field))
    if (key.length === 0 || stringifyJson(key) === stringifyJson(collection.key)) return source
    // Another key or filter must be derived afresh, and so needs another name.
    const isPlain = key.every((pointer) => /^\/\w+$/.test(pointer)) && !(partitions ?? notBefore ?? notAfter)
    const definition = [key, partitions ?? null, ...[notBefore, notAfter].map((bound) => String(Number(bound)))]
    const digest = createHash("sha256")
      .update(stringifyJson(toJson(definition)))
      .digest("hex")
    const grouping = isPlain ? key.map((pointer) => pointer.slice(1)).join("-") : digest.slice(0, 8)
    const name = `${task}/${collection.name}/by-${grouping}`
    const grouped = made.get(name) ?? new Regrouped(name, collection, key, { partitions, notBefore, notAfter })
    made.set(name, grouped)
    return { ...read, collection: grouped }
  }
}
