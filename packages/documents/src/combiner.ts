import type { Document } from "./json.js"
import { type Key, lookupKey } from "./key.js"
import type { Reducer } from "./reduce/reducer.js"

/** A put or a delete of one key. Callers may carry more in it; a combined entry keeps the later one's extras. */
export interface Entry {
  readonly op: "put" | "delete"
  readonly document: Document
}

/** What one transaction did to one key, oldest first. */
export interface KeyChanges<E extends Entry> {
  readonly key: Key
  readonly entries: Array<E>
}

/**
 * Groups a transaction's changes by key, and shortens each group as far as its `policy` allows:
 * - `partial`: combines neighbours wherever one document can stand for both.
 * - `all`: keeps every entry, to be reduced in order onto the stored value.
 */
export class Combiner<E extends Entry = Entry> {
  private groups = new Map<string | number, KeyChanges<E>>()

  constructor(
    private readonly keyOf: (document: Document) => Key,
    private readonly reducer: Reducer,
    private readonly policy: "partial" | "all",
  ) {}

  get size(): number {
    return this.groups.size
  }

  add(entry: E): void {
    const key = this.keyOf(entry.document)
    const id = lookupKey(key)
    const entries = this.groups.get(id)?.entries
    if (entries === undefined) this.groups.set(id, { key, entries: [entry] })
    else if (this.policy === "all" || !this.combineInto(entries, entry)) entries.push(entry)
  }

  /** Hands over the groups in the order their keys first came, and starts afresh. */
  drain(): Array<KeyChanges<E>> {
    const groups = [...this.groups.values()]
    this.groups = new Map()
    return groups
  }

  private combineInto(entries: Array<E>, entry: E): boolean {
    const last = entries[entries.length - 1] as E
    if (entry.op === "delete" || last.op === "delete") return false
    const { reducer } = this
    const mayBeFirst = entries.length === 1 || this.forgets(entries[entries.length - 2] as E)
    if (reducer.treatsFirstApart && (mayBeFirst || this.forgets(last) || this.forgets(entry))) return false
    const document = reducer.combine(last.document, entry.document)
    if (document !== undefined) entries[entries.length - 1] = { ...entry, document }
    return document !== undefined
  }

  private forgets(entry: E): boolean {
    return entry.op === "delete" || this.reducer.deletes(entry.document)
  }
}

/** A key's fully reduced value. */
export interface Reduced {
  /** For a deleted key, the last value with the deletion's own properties laid over it. */
  readonly document: Document
  readonly deleted: boolean
}

/** Reduces entries, of which there is at least one, onto a key's history. What follows a deletion starts afresh. */
export function reduceEntries(reducer: Reducer, history: Reduced | undefined, entries: ReadonlyArray<Entry>): Reduced {
  let value = history
  for (const { op, document } of entries) {
    if (op === "delete") value = { document: value ? { ...value.document, ...document } : document, deleted: true }
    else {
      const isFresh = value === undefined || value.deleted
      value = {
        document: isFresh ? document : reducer.reduce((value as Reduced).document, document),
        deleted: reducer.deletes(document),
      }
    }
  }
  return value as Reduced
}
