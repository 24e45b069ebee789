import type { Key } from "@tailrace/documents"
import type { State, StateSpace } from "@tailrace/pipeline"

/** A write that waits for its commit. The collection's own document is kept only where it may have to be set aside. */
export type Staged = readonly [key: Key, routing: string | null, source: string | null, document: string | null]

export type StagedEntry = readonly [id: string, staged: Staged]

const PAGE_CHARACTERS = 128 * 1024

/**
 * A binding's writes, by `_id`, in the shard's state. Most transactions have one round and never look an id up, so
 * that round is stored in pages, at a fraction of the cost. Anything more spreads them out, an entry for each id.
 */
export class Staging {
  private readonly pages: StateSpace<ReadonlyArray<StagedEntry>>
  private readonly byId: StateSpace<Staged>

  constructor(state: State, binding: string) {
    this.pages = state.space(`staged pages/${binding}`)
    this.byId = state.space(`staged/${binding}`)
  }

  /** No two entries have one id. `isFirst`: nothing is staged yet. */
  add(entries: ReadonlyArray<StagedEntry>, isFirst: boolean): void {
    if (!isFirst) {
      this.spread()
      for (const [id, staged] of entries) this.byId.set(id, staged)
      return
    }
    let [pages, start, characters] = [0, 0, 0]
    entries.forEach(([id, [, , source, document]], at) => {
      characters += id.length + (source?.length ?? 0) + (document?.length ?? 0) + 32
      if (characters < PAGE_CHARACTERS && at + 1 < entries.length) return
      this.pages.set(String(pages++), entries.slice(start, at + 1))
      start = at + 1
      characters = 0
    })
  }

  /** Its entries by id, for looking up or deleting single ones. */
  spread(): StateSpace<Staged> {
    for (const [id, staged] of this.paged()) this.byId.set(id, staged)
    this.dropPages()
    return this.byId
  }

  /** Tells the ids that are staged now, and changes nothing. */
  membership(): (id: string) => boolean {
    const paged = new Set(Array.from(this.paged(), ([id]) => id))
    return (id) => paged.has(id) || this.byId.get(id) !== undefined
  }

  *all(): Iterable<StagedEntry> {
    yield* this.paged()
    yield* this.byId.scan()
  }

  clear(): void {
    this.dropPages()
    for (const [id] of this.byId.scan()) this.byId.delete(id)
  }

  private *paged(): Iterable<StagedEntry> {
    for (let number = 0, page = this.pages.get("0"); page; page = this.pages.get(String(++number))) yield* page
  }

  private dropPages(): void {
    for (let number = 0; this.pages.get(String(number)); number++) this.pages.delete(String(number))
  }
}
