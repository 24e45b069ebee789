import { type Change, type Document, equalJson, type Json, type Key, parsePointer, valueAt } from "@tailrace/documents"
import { Blocked, type Input, messageOf, type Source } from "@tailrace/pipeline"
import type { Batch, Picks } from "@tailrace/store"
import type { Lane, Read } from "./plan.js"
import { readName } from "./shares.js"

/** An input on its way to a shard. */
export interface Arrival extends Input {
  /** Why it cannot be read. The shard then stops or rejects it, when its turn comes. */
  readonly fault?: Blocked | undefined
  /** It comes from the shard's rejects, not from a journal. */
  readonly isReplay?: boolean
}

/** Picks from a batch what a shard's reads take. `undefined` for a share that was made without one of them in mind. */
export type Router = (lane: Lane, batch: Batch) => Array<Arrival> | undefined

export function routerFor(reads: ReadonlyArray<Read>): Router {
  const [whole, shared] = [wholeRouter(reads), shareRouter(reads)]
  return (lane, batch) => (batch.picks === undefined ? whole(lane, batch) : shared(lane, batch))
}

/** The writer has chosen the shard, and its word holds, so that no edit of a shuffle can make two shards disagree. */
function shareRouter(reads: ReadonlyArray<Read>): Router {
  const filters = reads.map((read) => filterOf(read, true))
  const names = reads.map(({ id, source }) => readName(id, source))
  return ({ members }, { changes, picks, offset, publication }) => {
    const { reads: considered, places, takers } = picks as Picks
    const own = [...members.values()].flat().filter(({ start }) => offset >= start)
    if (!own.every(({ read }) => considered.includes(names[read] as string))) return undefined
    const byTaker = considered.map((name) => own.find(({ read }) => names[read] === name)?.read)
    const arrivals: Array<Arrival> = []
    changes.forEach((change, at) => {
      const [read, index] = [byTaker[takers[at] as number], places[at] as number]
      const verdict = read !== undefined && filters[read]?.(change, publication.time)
      if (verdict === true) arrivals.push({ read: read as number, change, publication, index })
      else if (verdict) arrivals.push({ read: read as number, change, publication, index, fault: verdict })
    })
    return arrivals
  }
}

function wholeRouter(reads: ReadonlyArray<Read>): Router {
  const filters = reads.map((read) => filterOf(read, false))
  return ({ members }, batch) => {
    const { changes, origins } = batch
    const arrivals: Array<Arrival> = []
    for (let place = 0; place < changes.length; place++) {
      const change = changes[place] as Change
      const { offset, publication } = origins?.[place] ?? batch
      const index = origins?.[place]?.index ?? place
      for (const { read, start } of members.get(change.collection) ?? []) {
        const verdict = offset >= start && filters[read]?.(change, publication.time)
        if (verdict === true) arrivals.push({ read, change, publication, index })
        else if (verdict) arrivals.push({ read, change, publication, index, fault: verdict })
      }
    }
    return arrivals
  }
}

/** Whether a read takes a change; or, if it would but cannot, why not. */
function filterOf(read: Read, isRouted: boolean): (change: Change, microseconds: number) => boolean | Blocked {
  const { source } = read
  const { notBefore, notAfter } = source
  const earliest = notBefore === undefined ? 0 : notBefore.getTime() * 1000
  const latest = notAfter === undefined ? Number.POSITIVE_INFINITY : notAfter.getTime() * 1000
  const isSelected = partitionFilter(source)
  return (change, microseconds) => {
    const { op, document } = change
    if (microseconds < earliest || microseconds >= latest) return false
    if (op === "truncate") return true
    if (isSelected !== undefined && !isSelected(document, op === "delete")) return false
    return verdictOn(read, change, isRouted)
  }
}

/** Whether a put or a delete is this shard's; or, if it is but cannot be read, why. `isRouted`: it came in its share. */
export function verdictOn(read: Read, change: Change, isRouted = false): boolean | Blocked {
  const { id, source, shuffle, ownsKey } = read
  const { collection } = source
  const { op, document } = change
  let key: Key | undefined
  let fault: Blocked | undefined
  try {
    key = ownsKey && shuffle?.(change)
  } catch (cause) {
    const message = `the shuffle of ${id} threw: ${messageOf(cause)}`
    const remedy = "Mend the function, and run again. Nothing was skipped."
    fault = new Blocked({ place: collection.placeOf(document), message, remedy, cause })
  }
  if (key !== undefined && !isRouted && !ownsKey?.(key)) return false
  const hasOwnSchema = op === "put" && collection.options.readSchema !== undefined
  const violation = hasOwnSchema ? collection.readSchema.check(document) : undefined
  if (violation !== undefined) {
    const remedy = "Widen the read schema to admit the document, and run again. Nothing was skipped."
    fault = new Blocked({ place: collection.placeOf(document), message: violation.message, remedy })
  }
  if (fault === undefined) return true
  // Without a shuffle key it goes by its own, as it does into a share, so that just one shard rejects it.
  const isPlaced = ownsKey === undefined || key !== undefined || (isRouted && shuffle !== undefined)
  return (isPlaced || ownsKey(collection.keyOf(document))) && fault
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
