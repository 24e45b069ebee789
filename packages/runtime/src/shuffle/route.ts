import { type Change, type Document, equalJson, type Json, parsePointer, valueAt } from "@tailrace/documents"
import { Blocked, type Input, messageOf, type Source } from "@tailrace/pipeline"
import type { Batch } from "@tailrace/store"
import type { Lane, Read } from "./plan.js"

/** Picks from a batch what a shard's reads take. It throws a `Blocked` for a document that none of them can. */
export type Router = (lane: Lane, batch: Batch) => Array<Input>

export function routerFor(reads: ReadonlyArray<Read>): Router {
  const filters = reads.map(filterOf)
  return ({ members }, { changes, publication, offset }) => {
    const inputs: Array<Input> = []
    for (let index = 0; index < changes.length; index++) {
      const change = changes[index] as Change
      for (const { read, start } of members.get(change.collection) ?? []) {
        if (offset >= start && filters[read]?.(change, publication.time))
          inputs.push({ read, change, publication, index })
      }
    }
    return inputs
  }
}

function filterOf({ id, source, isOurs }: Read): (change: Change, microseconds: number) => boolean {
  const { collection, notBefore, notAfter } = source
  const earliest = notBefore === undefined ? 0 : notBefore.getTime() * 1000
  const latest = notAfter === undefined ? Number.POSITIVE_INFINITY : notAfter.getTime() * 1000
  const isSelected = partitionFilter(source)
  const readSchema = collection.options.readSchema === undefined ? undefined : collection.readSchema
  return (change, microseconds) => {
    const { op, document } = change
    if (microseconds < earliest || microseconds >= latest) return false
    if (op === "truncate") return true
    if (isSelected !== undefined && !isSelected(document, op === "delete")) return false
    const violation = op === "put" ? readSchema?.check(document) : undefined
    if (violation !== undefined) {
      const remedy = "Widen the read schema to admit the document, and run again. Nothing was skipped."
      throw new Blocked({ place: collection.placeOf(document), message: violation.message, remedy })
    }
    try {
      return isOurs?.(change) ?? true
    } catch (cause) {
      const message = `the shuffle of ${id} threw: ${messageOf(cause)}`
      const remedy = "Mend the function, and run again. Nothing was skipped."
      throw new Blocked({ place: collection.placeOf(document), message, remedy, cause })
    }
  }
}

/** A delete may hold nothing but its key, so a partition field that it lacks does not keep it out. */
export function partitionFilter({
  collection,
  partitions,
}: Source): ((document: Document, isDelete: boolean) => boolean) | undefined {
  if (partitions === undefined) return undefined
  const clauses = (lists: Readonly<Record<string, ReadonlyArray<Json>>> | undefined, wanted: boolean) =>
    Object.entries(lists ?? {}).map(([name, values]) => {
      const projection = collection.projections.find(({ field }) => field === name)
      const tokens = parsePointer(projection?.pointer ?? "")
      return (document: Document, isDelete: boolean): boolean => {
        if (isDelete && valueAt(document, tokens) === undefined) return true
        const value = projection?.extract(document) ?? null
        return values.some((listed) => equalJson(listed, value)) === wanted
      }
    })
  const all = [...clauses(partitions.include, true), ...clauses(partitions.exclude, false)]
  return (document, isDelete) => all.every((clause) => clause(document, isDelete))
}
