import { type Change, type Document, decodeStored, encodeStored, type Operation } from "@tailrace/documents"
import { type Batch, type NewBatch, type Picks, type Shard, type Share, shardName } from "./store.js"

const OPERATIONS: ReadonlyArray<Operation> = ["put", "delete", "truncate"]

/** Each change's kind is its collection's index times the number of operations, plus its operation's index. */
type Body = readonly [
  collections: ReadonlyArray<string>,
  kinds: ReadonlyArray<number>,
  documents: ReadonlyArray<Document>,
]

export function encodeChanges(changes: ReadonlyArray<Change>): string {
  const collections = new Map<string, number>()
  const kinds = changes.map(({ collection, op }) => {
    if (!collections.has(collection)) collections.set(collection, collections.size)
    return (collections.get(collection) as number) * OPERATIONS.length + OPERATIONS.indexOf(op)
  })
  const body: Body = [[...collections.keys()], kinds, changes.map((change) => change.document)]
  return encodeStored(body)
}

export function decodeChanges(text: string): Array<Change> {
  const [collections, kinds, documents] = decodeStored(text) as Body
  return kinds.map((kind, index) => ({
    collection: collections[Math.floor(kind / OPERATIONS.length)] as string,
    op: OPERATIONS[kind % OPERATIONS.length] as Operation,
    document: documents[index] as Document,
  }))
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
