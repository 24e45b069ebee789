import type { Connection } from "@tailrace/store"

const MAX_HELD_BYTES = 8 * 2 ** 20
const PAGE_BYTES = 2 * 2 ** 20

export type Write = readonly [key: string, value: string | undefined]

const sizeOf = (key: string, value: string | null | undefined): number => key.length + (value?.length ?? 0) + 64

/** The writes to a shard's state that Kafka has yet to get. Those of a very large transaction wait on disk. */
export class Outbox {
  private held = new Map<string, string | undefined>()
  private heldBytes = 0
  private spilled = 0
  private taken = 0

  constructor(private readonly connection: Connection) {
    connection.exec("DELETE FROM outbox")
  }

  add(key: string, value: string | undefined): void {
    this.held.set(key, value)
    this.heldBytes += sizeOf(key, value)
    if (this.heldBytes < MAX_HELD_BYTES) return
    const insert = this.connection.prepare("INSERT INTO outbox VALUES (?, ?, ?)")
    for (const [key, value] of this.takeHeld()) insert.run(++this.spilled, key, value ?? null)
  }

  /** All so far: first those on disk, a page at a time until one is empty. Later writes belong to the next transaction. */
  seal(): { nextSpilled(): Array<Write>; readonly held: ReadonlyArray<Write> } {
    const last = this.spilled
    return { nextSpilled: () => (this.taken < last ? this.takeSpilled(last) : []), held: this.takeHeld() }
  }

  private takeSpilled(last: number): Array<Write> {
    const select = this.connection.prepare("SELECT key, value FROM outbox WHERE number <= ? ORDER BY number").raw()
    const page: Array<Write> = []
    let bytes = 0
    for (const [key, value] of select.iterate(last) as Iterable<[string, string | null]>) {
      page.push([key, value ?? undefined])
      bytes += sizeOf(key, value)
      if (bytes >= PAGE_BYTES) break
    }
    this.taken += page.length
    this.connection.prepare("DELETE FROM outbox WHERE number <= ?").run(this.taken)
    return page
  }

  private takeHeld(): Array<Write> {
    const writes = [...this.held]
    this.held = new Map()
    this.heldBytes = 0
    return writes
  }
}
