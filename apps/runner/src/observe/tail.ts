import type { Tail } from "@tailrace/admin"
import { stringifyJson } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import { storedCollection } from "@tailrace/runtime"
import type { Journal, StoreReader } from "@tailrace/store"
import * as Effect from "effect/Effect"

const TAIL_LENGTH = 30
const MAX_DOCUMENT_CHARACTERS = 4000

/** How far back a journal is searched, in changes of any collection, and how many batches one request may read. */
const WINDOWS = [50, 5000]
const MAX_BATCHES = 400

type Seen = Tail[number] & { readonly order: readonly [time: number, index: number] }

/** A collection's latest changes, newest first. */
export const tailOf = (store: StoreReader, name: string): Effect.Effect<Tail, Failure> =>
  Effect.gen(function* () {
    const { writers } = yield* storedCollection(store, name)
    const seen = yield* Effect.forEach(writers, (writer) =>
      Effect.flatMap(store.journal(writer), (journal) => latestIn(journal, name)),
    )
    return seen
      .flat()
      .sort(({ order: left }, { order: right }) => right[0] - left[0] || right[1] - left[1])
      .slice(0, TAIL_LENGTH)
      .map(({ order, ...change }) => change)
  })

const latestIn = (journal: Journal, name: string): Effect.Effect<Array<Seen>, Failure> =>
  Effect.gen(function* () {
    const head = yield* journal.head
    let best: Array<Seen> = []
    for (const window of WINDOWS) {
      const found = yield* readBetween(journal, name, yield* journal.seek(Math.max(0, head - window)), head)
      best = found ?? best
      if (best.length >= TAIL_LENGTH || head <= window) break
    }
    return best
  })

/** `undefined` if that would take too many reads. */
const readBetween = (
  journal: Journal,
  name: string,
  start: number,
  head: number,
): Effect.Effect<Array<Seen> | undefined, Failure> =>
  Effect.gen(function* () {
    let seen: Array<Seen> = []
    for (let [offset, reads] = [start, 0]; offset < head; reads++) {
      const batch = yield* journal.read(offset)
      if (batch === undefined || reads === MAX_BATCHES) return undefined
      const places = [...batch.changes.entries()]
        .filter(([, { collection }]) => collection === name)
        .slice(-TAIL_LENGTH)
      const latest = places.map(([place, { op, document }]): Seen => {
        const { publication, index } = batch.origins?.[place] ?? { publication: batch.publication, index: place }
        const text = stringifyJson(document)
        return {
          id: `${journal.id}-${publication.time}-${index}`,
          at: new Date(publication.time / 1000).toISOString(),
          op,
          document: text.slice(0, MAX_DOCUMENT_CHARACTERS),
          isCut: text.length > MAX_DOCUMENT_CHARACTERS,
          order: [publication.time, index],
        }
      })
      seen = [...seen, ...latest].slice(-TAIL_LENGTH)
      offset = batch.next
    }
    return seen
  })
