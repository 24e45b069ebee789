import { type Change, type Document, decodeStored, encodeStored, type Operation } from "@tailrace/documents"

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
