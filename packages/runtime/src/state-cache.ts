import { decodeStored, encodeStored, type Json, sizeOf } from "@tailrace/documents"
import type { State, StateSpace } from "@tailrace/pipeline"
import type { StoredState } from "@tailrace/store"

/** What a cached entry costs beyond its key and value. */
const ENTRY_OVERHEAD = 96
const MAX_CACHED_BYTES = 16 * 1024 * 1024
const FIRST_PAGE = 8
const LARGEST_PAGE = 512
const PAGE_BYTES = 1024 * 1024

/** Marks a key as known to be absent, which `undefined` in a `Map` could not. */
const ABSENT: unique symbol = Symbol("absent")
type Slot = Json | typeof ABSENT

/** Values by space and key, with an estimate of their size. */
class StateLayer {
  readonly spaces = new Map<string, Map<string, Slot>>()
  bytes = 0

  get(space: string, key: string): Slot | undefined {
    return this.spaces.get(space)?.get(key)
  }

  set(space: string, key: string, slot: Slot): void {
    let entries = this.spaces.get(space)
    if (entries === undefined) {
      entries = new Map()
      this.spaces.set(space, entries)
    }
    const count = entries.size
    const bytes = slotSize(slot)
    // A small value in place of another changes the estimate too little to be worth a look at the other.
    const previous = bytes > ENTRY_OVERHEAD ? entries.get(key) : undefined
    entries.set(key, slot)
    if (entries.size > count) this.bytes += bytes + key.length + ENTRY_OVERHEAD
    else if (previous !== undefined) this.bytes += bytes - slotSize(previous)
  }
}

const slotSize = (slot: Slot): number => (slot === ABSENT ? 0 : sizeOf(slot))

/**
 * A shard's state, parsed and cached. A key that is set many times in one transaction is written once.
 * Writes are detached as a layer and later stored; in between they stay visible here.
 */
export class StateCache implements State {
  private dirty = new StateLayer()
  private readonly detached: Array<StateLayer> = []
  // Two generations make a cache that forgets the least recently used half, at no cost for each hit.
  private recent = new StateLayer()
  private older = new StateLayer()
  /** Lets a scan tell that the page it holds has gone stale. */
  private storedLayers = 0
  private committedLayers = 0

  /** `runsAhead`: the writer is ahead of the transaction loop, so its writes must not reach the store unasked. */
  constructor(
    private readonly stored: StoredState,
    private readonly runsAhead = false,
  ) {}

  get dirtyBytes(): number {
    return this.dirty.bytes
  }

  /** Whether anything was written since `markCommitted`. */
  get hasUncommitted(): boolean {
    return this.dirty.bytes > 0 || this.storedLayers > this.committedLayers
  }

  markCommitted(): void {
    this.committedLayers = this.storedLayers
  }

  space<Value extends Json>(name: string): StateSpace<Value> {
    return {
      get: (key) => this.get(name, key) as Value | undefined,
      set: (key, value) => this.dirty.set(name, key, value),
      delete: (key) => this.dirty.set(name, key, ABSENT),
      scan: (prefix = "", order = "ascending") =>
        this.scan(name, prefix, order === "descending") as Iterable<readonly [string, Value]>,
    }
  }

  /** Sets the writes so far aside as one layer. False if there were none. */
  detach(): boolean {
    if (this.dirty.bytes === 0) return false
    this.detached.push(this.dirty)
    this.dirty = new StateLayer()
    return true
  }

  /** Writes the oldest detached layer into the store's open transaction. */
  storeDetached(): void {
    for (const [space, entries] of this.detached[0]?.spaces ?? []) {
      for (const [key, slot] of entries) {
        this.stored.put(space, key, slot === ABSENT ? undefined : encodeStored(slot))
        this.remember(space, key, slot)
      }
    }
    this.detached.shift()
    this.storedLayers++
  }

  /** Writes everything into the store's open transaction. */
  flush(): void {
    this.detach()
    while (this.detached.length > 0) this.storeDetached()
  }

  private get(space: string, key: string): Json | undefined {
    let slot = this.unstored(space, key)
    if (slot === undefined) slot = this.recent.get(space, key)
    if (slot === undefined) {
      slot = this.older.get(space, key)
      if (slot === undefined) slot = decode(this.stored.get(space, key))
      // A key that is missing is usually about to be set.
      if (slot !== ABSENT) this.remember(space, key, slot)
    }
    return slot === ABSENT ? undefined : slot
  }

  private unstored(space: string, key: string): Slot | undefined {
    let slot = this.dirty.get(space, key)
    for (let index = this.detached.length - 1; slot === undefined && index >= 0; index--) {
      slot = this.detached[index]?.get(space, key)
    }
    return slot
  }

  private remember(space: string, key: string, slot: Slot): void {
    if (this.recent.bytes > MAX_CACHED_BYTES / 2) {
      this.older = this.recent
      this.recent = new StateLayer()
    }
    this.recent.set(space, key, slot)
  }

  private *scan(space: string, prefix: string, descending: boolean): Iterable<readonly [string, Json]> {
    if (!this.runsAhead) this.flush()
    // `range` leaves out both its ends, so a key that is the prefix itself is looked up apart.
    const exact = (): Array<readonly [string, Json]> => {
      const value = this.get(space, prefix)
      return value === undefined ? [] : [[prefix, value]]
    }
    if (!descending) yield* exact()
    let span = { above: prefix, below: successorOf(prefix), descending, limit: FIRST_PAGE }
    for (;;) {
      // A caller that deletes as it goes may yield nothing, and so get no other chance to spill.
      if (!this.runsAhead && this.dirty.bytes > PAGE_BYTES) this.flush()
      const page = this.stored.range(space, span)
      const writes = this.storedLayers
      let bytes = 0
      for (const [key, text] of page) {
        bytes += text.length
        const newer = this.unstored(space, key)
        const slot = newer !== undefined ? newer : writes === this.storedLayers ? decode(text) : this.get(space, key)
        if (slot !== ABSENT && slot !== undefined) yield [key, slot]
      }
      const [last] = page.at(-1) ?? []
      if (last === undefined || page.length < span.limit) break
      const limit = bytes > PAGE_BYTES ? FIRST_PAGE : Math.min(span.limit * 4, LARGEST_PAGE)
      span = descending ? { ...span, below: last, limit } : { ...span, above: last, limit }
    }
    if (descending) yield* exact()
  }
}

const decode = (text: string | undefined): Slot => (text === undefined ? ABSENT : decodeStored(text))

/** The least text that is above all with this prefix, if there is one. */
function successorOf(prefix: string): string | undefined {
  const points = Array.from(prefix.replace(/\u{10ffff}+$/u, ""))
  const last = points.pop()?.codePointAt(0)
  return last === undefined ? undefined : points.join("") + String.fromCodePoint(last === 0xd7ff ? 0xe000 : last + 1)
}
