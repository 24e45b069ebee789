import {
  type Change,
  type Json,
  type MutableObject,
  type Operation,
  restoreExact,
  setAsideExact,
} from "@tailrace/documents"
import { type Batch, type NewBatch, type Picks, type Shard, type Share, shardName } from "./store.js"

/** What many changes have in common. Property names are a third of a typical row's JSON, and so are written once. */
type Form = readonly [collection: string, op: Operation, names: ReadonlyArray<string>, isNew?: true]

/**
 * For each change, its form's index; all the documents' top-level values, one after another; and the places of those
 * values that stand as their JSON text, since they hold a number that a double would change.
 */
type Body = readonly [forms: Array<Form>, indexes: Array<number>, values: Array<Json>, exact: Array<number>]

export function encodeChanges(changes: ReadonlyArray<Change>): string {
  const forms: Array<Form> = []
  const values: Array<Json> = []
  const known = new Map<string, number>()
  /** By collection: the index of the form that it last had. */
  const latest = new Map<string, number>()

  function indexOf({ collection, op, document, isNew }: Change): number {
    const names = Object.keys(document)
    const form: Form = isNew ? [collection, op, names, isNew] : [collection, op, names]
    const text = JSON.stringify(form)
    const index = known.get(text) ?? forms.push(form) - 1
    known.set(text, index)
    latest.set(collection, index)
    return index
  }

  const indexes = changes.map((change) => {
    const { collection, op, document } = change
    const guess = latest.get(collection)
    const form = guess === undefined ? undefined : forms[guess]
    let fits = form?.[1] === op && form[3] === change.isNew
    let count = 0
    for (const name in document) {
      fits &&= form?.[2][count++] === name
      values.push(document[name] as Json)
    }
    return fits && count === form?.[2].length ? (guess as number) : indexOf(change)
  })
  const exact = setAsideExact(values)
  return JSON.stringify([forms, indexes, values, exact] satisfies Body)
}

export function decodeChanges(text: string): Array<Change> {
  const [forms, indexes, values, exact] = JSON.parse(text) as Body
  restoreExact(values, exact)
  // A copy has all its properties at once, `__proto__` as an ordinary one too.
  const blanks = forms.map(([, , names]): MutableObject => Object.fromEntries(names.map((name) => [name, null])))
  let at = 0
  return indexes.map((index) => {
    const [collection, op, names, isNew] = forms[index] as Form
    const document = { ...blanks[index] }
    for (const name of names) document[name] = values[at++] as Json
    return isNew ? { collection, op, document, isNew } : { collection, op, document }
  })
}

const picked = ({ changes }: NewBatch, { places }: Picks): Array<Change> =>
  places.map((place) => changes[place] as Change)

export const encodeShare = (batch: NewBatch, share: Share): string =>
  `${JSON.stringify([share.reads, share.places, share.takers])}\n${encodeChanges(picked(batch, share))}`

export function decodeShare(text: string): Pick<Batch, "picks" | "changes" | "bytes"> {
  const cut = text.indexOf("\n")
  const [reads, places, takers] = JSON.parse(text.slice(0, cut)) as [Array<string>, Array<number>, Array<number>]
  return { picks: { reads, places, takers }, changes: decodeChanges(text.slice(cut + 1)), bytes: text.length - cut }
}

/** A batch that is still in memory, as `reader` gets it. */
export function shareOf(batch: Batch, reader: Shard | undefined): Batch {
  const name = reader && batch.shares && shardName(reader)
  const picks = batch.shares?.find((share) => shardName(share.reader) === name)
  if (picks === undefined) return batch
  const bytes = Math.ceil((batch.bytes * picks.places.length) / Math.max(1, batch.changes.length))
  return { ...batch, shares: undefined, picks, changes: picked(batch, picks), bytes }
}
