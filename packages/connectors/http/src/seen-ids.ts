import { randomUUID } from "node:crypto"
import type { State, StateSpace } from "@tailrace/pipeline"

/** How many old ids one commit forgets beyond as many as it adds, so that a backlog shrinks without a stall. */
const EXTRA_FORGOTTEN = 1000

const sortable = (time: number): string => String(time).padStart(15, "0")

/** The ids that arrived within the window. They commit with their documents, so a restart forgets none. */
export class SeenIds {
  private readonly times: StateSpace<number>
  /** By time: the ids of one commit. */
  private readonly arrivals: StateSpace<ReadonlyArray<string>>
  private added: Array<string> = []
  /** Before this, nothing is due to be forgotten. */
  private nextDue = 0

  constructor(
    state: State,
    private readonly windowMillis: number,
  ) {
    this.times = state.space("ids")
    this.arrivals = state.space("ids by time")
  }

  /** Notes an id, and says whether it is new. */
  add(id: string, now: number): boolean {
    const seenAt = this.times.get(id)
    if (seenAt !== undefined && now - seenAt < this.windowMillis) return false
    this.times.set(id, now)
    this.added.push(id)
    return true
  }

  /** Call it before each emission. */
  settle(now: number): void {
    if (now >= this.nextDue) this.forget(now, this.added.length + EXTRA_FORGOTTEN)
    if (this.added.length > 0) this.arrivals.set(`${sortable(now)} ${randomUUID()}`, this.added)
    this.added = []
  }

  private forget(now: number, most: number): void {
    let left = most
    for (const [key, ids] of this.arrivals.scan()) {
      const time = Number.parseInt(key, 10)
      this.nextDue = time + this.windowMillis
      if (now < this.nextDue || left <= 0) return
      for (const id of ids) if (this.times.get(id) === time) this.times.delete(id)
      this.arrivals.delete(key)
      left -= ids.length
    }
    this.nextDue = now + Math.min(this.windowMillis, 60_000)
  }
}
