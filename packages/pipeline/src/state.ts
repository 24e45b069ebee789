import type { Json } from "@tailrace/documents"

/**
 * A shard's durable keys and values. Writes commit with the transaction that they are made in, or not at all.
 * It sits behind a bounded cache, so it may exceed memory. Its methods throw a `Failure` if the store fails.
 */
export interface State {
  /** One of any number of separate key spaces. */
  space<Value extends Json>(name: string): StateSpace<Value>
}

/**
 * Keys and their values. Make keys with `packKey`, or with `sortableKey` where `scan` must follow their order. Values are
 * kept by reference: never change one, set a new one.
 */
export interface StateSpace<Value extends Json> {
  /** The value, or `undefined` if there is none. */
  get(key: string): Value | undefined
  /** Adds or replaces an entry. */
  set(key: string, value: Value): void
  /** Removes an entry, if it is there. */
  delete(key: string): void
  /**
   * The entries whose keys start with `prefix`, in UTF-8 order, read a page at a time. Entries may be set and deleted
   * along the way. In a capture, a key that was first set since the last durable commit may be left out.
   */
  scan(prefix?: string, order?: "ascending" | "descending"): Iterable<readonly [key: string, value: Value]>
}
