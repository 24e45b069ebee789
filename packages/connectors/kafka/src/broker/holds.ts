import type { LogPartition } from "@tailrace/pipeline"

/** How long a fetch keeps its place: as long as a consumer may by default take between two polls. */
const LEASE_MILLIS = 300_000
/** Beyond this many, the oldest leases end early. */
const MAX_LEASES = 2048

/** Where a partition's readers stand: groups by their commits, connections by their last fetch. */
export class Holds {
  private readonly offsets = new Map<string | number, number>()
  /** When each connection's lease ends, soonest first. */
  private readonly leases = new Map<number, number>()
  /** Connections that came to an offset which nobody held, and which compaction may so have passed already. */
  private readonly latecomers = new Set<string | number>()
  private least = Number.POSITIVE_INFINITY

  constructor(private readonly log: LogPartition) {}

  /** `reader` is a group's name or a connection's number. */
  set(reader: string | number, offset: number | undefined): void {
    const before = this.offsets.get(reader)
    if (offset === undefined) this.latecomers.delete(reader)
    if (offset === before) return
    if (offset === undefined) this.offsets.delete(reader)
    else this.offsets.set(reader, offset)
    this.least = before === this.least ? Math.min(...this.offsets.values()) : Math.min(this.least, offset ?? this.least)
    this.log.hold(this.offsets.size === 0 ? undefined : this.least)
  }

  /**
   * It outlasts its connection, so that a consumer that reconnects finds its place. It gives true if the offset is the
   * beginning, or one for which compaction has been held back.
   */
  lease(connection: number, offset: number): boolean {
    const isAccountedFor = offset === this.log.start || this.isHeld(offset)
    if (isAccountedFor) this.latecomers.delete(connection)
    else this.latecomers.add(connection)
    this.leases.delete(connection)
    this.leases.set(connection, Date.now() + LEASE_MILLIS)
    this.set(connection, offset)
    this.expire()
    return isAccountedFor
  }

  expire(): void {
    for (const [connection, until] of this.leases) {
      if (until > Date.now() && this.leases.size <= MAX_LEASES) break
      this.leases.delete(connection)
      this.set(connection, undefined)
    }
  }

  private isHeld(offset: number): boolean {
    if (this.latecomers.size === 0) return this.least <= offset
    for (const [reader, held] of this.offsets) if (held <= offset && !this.latecomers.has(reader)) return true
    return false
  }
}
