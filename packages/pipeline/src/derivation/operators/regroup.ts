import { type Document, type DocumentSchema, type Entry, packKey, sortableKey } from "@tailrace/documents"
import { Collection } from "../../collection.js"
import type { ReadOptions } from "../../source.js"
import type { State } from "../../state.js"
import type { Deriver } from "../task.js"
import { openAs } from "./derived.js"
import { byOwnKey, follow, NO_OUTPUT } from "./follow.js"
import { keyDocumentOf } from "./schemas.js"

/**
 * The source under another key, for `fields.groupBy`. Each group's document is the reduction of the source's current
 * documents that have its key, so a document that is deleted, or moves to another group, no longer counts in it.
 */
export class Regrouped extends Collection {
  constructor(
    name: string,
    readonly origin: Collection,
    key: ReadonlyArray<string>,
    read: ReadOptions,
  ) {
    super(name, { ...origin.options, key: key as [string], keepHistory: false }, () => ({
      _tag: "Derivation",
      name,
      target: this,
      shards: 1,
      transforms: [{ name: "source", source: { ...read, collection: origin }, shuffle: byOwnKey(origin) }],
      open: ({ state }) => openAs({ sources: [origin], structure: key }, state, () => deriver(origin, this, state)),
    }))
  }

  /** It is written what was read, which may be older than the present write schema. */
  override get writeSchema(): DocumentSchema {
    return this.origin.readSchema
  }

  override get readSchema(): DocumentSchema {
    return this.origin.readSchema
  }
}

/** The collection that a binding was given. */
export const originOf = (collection: Collection): Collection =>
  collection instanceof Regrouped ? collection.origin : collection

function deriver(source: Collection, target: Collection, state: State): Deriver {
  const { reducer } = source.readSchema
  /** By group, and within it in the order of their last changes. */
  const members = state.space<Document>("members")
  /** By the source's key: its group, and the number of its last change. */
  const rows = state.space<readonly [group: string, change: number]>("rows")
  /** The groups that have lost a member in this transaction, each with its key's document. */
  const stale = state.space<Document>("stale")
  const counter = state.space<number>("changes")
  const keyDocument = keyDocumentOf(target.key)
  const groupOf = (document: Document): string => `${packKey(target.keyOf(document))}\n`
  const placeOf = (group: string, change: number): string => group + sortableKey([change])
  let written: Document = {}

  function update(id: string, document: Document | undefined): ReadonlyArray<Entry> {
    const [before, group] = [rows.get(id), document && groupOf(document)]
    if (before !== undefined) {
      if (before[0] !== group) stale.set(before[0], keyDocument(members.get(placeOf(...before)) as Document))
      members.delete(placeOf(...before))
      rows.delete(id)
    }
    if (document === undefined || group === undefined) return NO_OUTPUT
    const change = (counter.get("") ?? 0) + 1
    counter.set("", change)
    rows.set(id, [group, change])
    members.set(placeOf(group, change), document)
    if (before?.[0] !== group) return [{ op: "put", document }]
    // The group has the member's history already, and gets only what is new.
    if (groupOf(written) === group) return [{ op: "put", document: written }]
    stale.set(group, keyDocument(document))
    return NO_OUTPUT
  }

  function reduced(group: string): Document | undefined {
    let value: Document | undefined
    for (const [, member] of members.scan(group, reducer.dependsOnHistory ? "ascending" : "descending")) {
      if (!reducer.dependsOnHistory) return member
      value = value === undefined ? member : reducer.reduce(value, member)
    }
    return value
  }

  const apply = follow(source, state, "source", { rows, update })
  return {
    transform({ change }) {
      written = change.document
      return apply(change)
    },
    *flush() {
      for (const [group, key] of stale.scan()) {
        stale.delete(group)
        const document = reduced(group)
        if (document === undefined || reducer.dependsOnHistory) yield { op: "delete", document: key }
        if (document !== undefined) yield { op: "put", document }
      }
    },
  }
}
