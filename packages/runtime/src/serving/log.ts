import { hashKey } from "@tailrace/documents"
import { type Binding, Blocked, type LogLayout, type LogRecord } from "@tailrace/pipeline"
import type { StoredState } from "@tailrace/store"
import type { Cursor, Lane, ReadPlan } from "../shuffle/plan.js"
import type { Arrival } from "../shuffle/route.js"
import { type Extent, Partition } from "./partition.js"
import type { Numbered } from "./span.js"
import { type Remains, SpanReader } from "./span-reader.js"

const SPACE = "tailrace/logs"

type SavedLog = {
  readonly partitions: number
  /** Only ever added to, as spans name journals by their place here. */
  readonly journals: ReadonlyArray<string>
  /** Also of partitions that are no more, so that offsets do not go back if they return. */
  readonly extents: ReadonlyArray<Extent>
}

/** Numbers one binding's changes, in the order that the shard reads them. It keeps no document. */
export class BindingLog {
  readonly partitions: ReadonlyArray<Partition>
  readonly readers: ReadonlyArray<SpanReader | undefined>
  /** For each of its journals, the lane that reads it, or -1. */
  private readonly lanes: ReadonlyArray<number>
  private readonly saved: SavedLog
  private isDirty = true

  constructor(
    readonly binding: Binding,
    read: number,
    private readonly layout: LogLayout,
    plan: ReadPlan,
    private readonly stored: StoredState,
    onHold: () => void,
  ) {
    const text = stored.get(SPACE, binding.id)
    const last: SavedLog = text ? JSON.parse(text) : { partitions: layout.partitionCount, journals: [], extents: [] }
    const isFresh = plan.fresh.includes(read)
    if (!isFresh && last.partitions !== layout.partitionCount) {
      throw new Blocked({
        place: binding.id,
        message: `its keys were spread over ${last.partitions} partitions`,
        remedy: `Set partitionCount back to ${last.partitions}, or run tailrace backfill to serve it all again.`,
      })
    }
    const own = plan.lanes.filter(({ members }) => members.get(binding.collection.name)?.some((m) => m.read === read))
    const journals = [...new Set([...last.journals, ...own.map(({ journal }) => journal.id)])]
    const extents = last.extents.map((extent) => (isFresh ? { ...extent, start: extent.end } : extent))
    this.saved = { partitions: layout.partitionCount, journals, extents }
    this.lanes = journals.map((id) => plan.lanes.findIndex((lane) => own.includes(lane) && lane.journal.id === id))
    this.readers = this.lanes.map((lane) => (lane < 0 ? undefined : new SpanReader((plan.lanes[lane] as Lane).journal)))
    const context = { stored, readers: this.readers, onHold, records: (found: Remains) => this.recordsOf(found) }
    this.partitions = Array.from({ length: layout.partitionCount }, (_, index) => {
      const extent = extents[index] ?? { start: 0, end: 0, latest: 0 }
      return new Partition(JSON.stringify([binding.id, index]), extent, context)
    })
  }

  /** Takes the binding's share of the batch that moved `lane` from `before` to `next`. */
  append(arrivals: ReadonlyArray<Arrival>, lane: number, before: ReadonlyArray<Cursor>, next: number): void {
    const { partitions } = this
    const { keyOf } = this.binding.collection
    const shares = partitions.map((): Array<Numbered> => [])
    const add = (partition: number, { publication, index }: Arrival): void => {
      const share = shares[partition] as Array<Numbered>
      const offset = (partitions[partition] as Partition).extent.end + share.length
      share.push({ time: publication.time, index, offset })
    }
    for (const arrival of arrivals) {
      const { change, fault } = arrival
      if (fault !== undefined) throw fault
      if (change.op !== "truncate") {
        add(partitions.length === 1 ? 0 : hashKey(keyOf(change.document)) % partitions.length, arrival)
      } else if (partitions.some(({ extent }, index) => extent.end > extent.start || shares[index]?.length)) {
        if (this.layout.onTruncate === "stop") throw truncated(this.binding)
        for (const partition of partitions.keys()) add(partition, arrival)
      }
    }
    const place = { journal: this.lanes.indexOf(lane), from: this.lanes.map((at) => before[at]?.offset ?? 0), next }
    for (const [index, share] of shares.entries()) if (share.length > 0) partitions[index]?.append(place, share)
    this.isDirty = true
  }

  /** As `Partition.flush`. */
  flush(): Array<() => void> {
    if (!this.isDirty) return []
    this.isDirty = false
    const extents = [
      ...this.partitions.map(({ extent }) => extent),
      ...this.saved.extents.slice(this.partitions.length),
    ]
    this.stored.put(SPACE, this.binding.id, JSON.stringify({ ...this.saved, extents }))
    return this.partitions.map((partition) => partition.flush())
  }

  /** How far the holds on its partitions let a lane's journal be compacted. */
  compactableIn(lane: number): number {
    const journal = this.lanes.indexOf(lane)
    const holds = journal < 0 ? [] : this.partitions.map(({ heldFrom }) => heldFrom)
    return Math.min(...holds.flatMap((from) => (from === undefined ? [] : (from[journal] ?? 0))))
  }

  private recordsOf({ survivors, isCompacted, producer }: Remains): Array<LogRecord> {
    const { readSchema, options } = this.binding.collection
    const isReduced = isCompacted && readSchema.reducer.dependsOnHistory && options.keepHistory !== true
    return survivors.map(({ offset, time, index, change }) => {
      const { document, isNew } = change
      const op = change.op === "put" && readSchema.reducer.deletes(document) ? "delete" : change.op
      return { offset, time, producer, index, op, isNew, document, isReduced }
    })
  }
}

const truncated = ({ id, collection }: Binding): Blocked =>
  new Blocked({
    place: id,
    message: `${collection.name} was truncated, and its consumers would go on holding the rows that are gone`,
    remedy:
      "Set the binding's onTruncate to mark, which puts a marker record in every partition, and have the consumers " +
      "clear their copies there. Nothing was skipped.",
  })
