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
  least = Number.POSITIVE_INFINITY

  constructor(private readonly log: LogPartition) {}

  /** `reader` is a group's name or a connection's number. */
  set(reader: string | number, offset: number | undefined): void {
    const before = this.offsets.get(reader)
    if (offset === before) return
    if (offset === undefined) this.offsets.delete(reader)
    else this.offsets.set(reader, offset)
    this.least = before === this.least ? Math.min(...this.offsets.values()) : Math.min(this.least, offset ?? this.least)
    this.log.hold(this.offsets.size === 0 ? undefined : this.least)
  }

  /** It outlasts its connection, so that a consumer that reconnects finds its place. */
  lease(connection: number, offset: number): void {
    this.leases.delete(connection)
    this.leases.set(connection, Date.now() + LEASE_MILLIS)
    this.set(connection, offset)
    this.expire()
  }

  expire(): void {
    for (const [connection, until] of this.leases) {
      if (until > Date.now() && this.leases.size <= MAX_LEASES) break
      this.leases.delete(connection)
      this.set(connection, undefined)
    }
  }
}
