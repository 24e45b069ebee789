import type { Operation, Publication } from "@tailrace/documents"
import type { StoredState } from "@tailrace/store"

const RECORDS = "tailrace/rejects"
const TOTALS = "tailrace/reject-totals"

/** A change that a task set aside. */
export interface Reject {
  /** Rises within a shard. */
  readonly id: number
  /** The transform or binding that rejected it; for a capture, the collection. */
  readonly read: string
  readonly collection: string
  /** Its packed key. */
  readonly key: string
  readonly op: Operation
  /** As `encodeStored` writes it: a rejected document may be too deep for anything else. */
  readonly document: string
  readonly publication: Publication
  readonly index: number
  readonly reason: string
  readonly superseded: boolean
  /** The round of replay that it is marked for. */
  readonly round?: number
}

export interface RejectTotals {
  readonly count: number
  readonly lastId: number
  /** The latest round that an operator has asked for, and the latest that is done. */
  readonly asked: number
  readonly replayed: number
  /** How many keys have a reject that was dropped, and that still counts. */
  readonly dropped?: number
}

type Readable = Pick<StoredState, "get" | "range">

const idKey = (id: number): string => String(id).padStart(16, "0")

export const totalsIn = (state: Readable): RejectTotals =>
  JSON.parse(state.get(TOTALS, "") ?? "null") ?? { count: 0, lastId: 0, asked: 0, replayed: 0 }

/** Oldest first, a page at a time, so that records may be changed along the way. */
export function* rejectsIn(state: Readable, afterId = 0): Iterable<Reject> {
  for (let above = idKey(afterId); ; ) {
    const page = state.range(RECORDS, { above, below: ":", descending: false, limit: 16 })
    for (const [, text] of page) yield JSON.parse(text) as Reject
    const [last] = page.at(-1) ?? []
    if (last === undefined) return
    above = last
  }
}

/** A shard's rejects, kept in its state and so committed with its transactions. */
export class RejectRecords {
  totals: RejectTotals
  /** Something was written since this was last set to false. */
  isDirty = false

  constructor(private readonly state: StoredState) {
    this.totals = totalsIn(state)
  }

  all(afterId = 0): Iterable<Reject> {
    return rejectsIn(this.state, afterId)
  }

  /** The rejects of one key, or of all a read's keys, that no later change has replaced. */
  waiting(read: string, key?: string): Array<Reject> {
    if (key === undefined) return [...this.all()].filter((reject) => reject.read === read && !reject.superseded)
    const ids = this.state.range(indexOf(read), { above: key, below: `${key}:`, descending: false, limit: -1 })
    return ids.map(([, id]) => JSON.parse(this.state.get(RECORDS, id) as string) as Reject)
  }

  add(reject: Omit<Reject, "id">): void {
    this.setTotals({ count: this.totals.count + 1, lastId: this.totals.lastId + 1 })
    this.save({ ...reject, id: this.totals.lastId })
  }

  save(reject: Reject): void {
    const id = idKey(reject.id)
    this.isDirty = true
    this.state.put(RECORDS, id, JSON.stringify(reject))
    this.state.put(indexOf(reject.read), reject.key + id, reject.superseded ? undefined : id)
  }

  remove({ id, read, key }: Reject): void {
    this.state.put(RECORDS, idKey(id), undefined)
    this.state.put(indexOf(read), key + idKey(id), undefined)
    this.setTotals({ count: this.totals.count - 1 })
  }

  /** Removes a reject, and remembers that its key's row is meant to stay without it. */
  drop(reject: Reject): void {
    this.remove(reject)
    const { read, key, superseded } = reject
    if (superseded || this.state.get(droppedOf(read), key) !== undefined) return
    this.state.put(droppedOf(read), key, "")
    this.setTotals({ dropped: (this.totals.dropped ?? 0) + 1 })
  }

  /** For a key whose row a later change has replaced, or without one, for all of a read's keys. */
  forgetDropped(read: string, key?: string): void {
    if (!this.totals.dropped) return
    const isThere = key !== undefined && this.state.get(droppedOf(read), key) !== undefined
    for (const each of key === undefined ? droppedIn(this.state, read) : isThere ? [key] : []) {
      this.state.put(droppedOf(read), each, undefined)
      this.setTotals({ dropped: (this.totals.dropped ?? 1) - 1 })
    }
  }

  setTotals(totals: Partial<RejectTotals>): void {
    this.totals = { ...this.totals, ...totals }
    this.isDirty = true
    this.state.put(TOTALS, "", JSON.stringify(this.totals))
  }
}

const indexOf = (read: string): string => `${RECORDS}/${read}`
const droppedOf = (read: string): string => `tailrace/dropped-rejects/${read}`

/** The packed keys of a read whose rejects were dropped. */
export function* droppedIn(state: Readable, read: string): Iterable<string> {
  for (let above = ""; ; ) {
    const page = state.range(droppedOf(read), { above, below: undefined, descending: false, limit: 512 })
    for (const [key] of page) yield key
    const [last] = page.at(-1) ?? []
    if (last === undefined) return
    above = last
  }
}
