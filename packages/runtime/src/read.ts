import {
  type Document,
  type Entry,
  type Reduced,
  reduceEntries,
  sortableKey,
  stampUuid,
  withMeta,
} from "@tailrace/documents"
import type { Collection, Failure, Input, State } from "@tailrace/pipeline"
import { guard } from "@tailrace/pipeline"
import type { StoreSnapshot } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { Inbox } from "./inbox.js"
import { storedCollection } from "./manifest.js"
import { scratchState } from "./scratch.js"
import { blame } from "./shards/blame.js"
import { BOUNDS } from "./shards/context.js"
import { planReads } from "./shuffle/plan.js"
import { type Delivery, runShuffle } from "./shuffle/shuffle.js"

export interface ReadCollectionOptions {
  /** Go on with what is committed later. */
  readonly follow: boolean
  /** Reduce by key: first each key's current value, in key order, and then, when following, each new value as it comes. */
  readonly reduce: boolean
}

const DOCUMENTS_PER_CHUNK = 500

/** Hands a collection's documents to `sink`. Deletes and truncations show as `_meta.op` `"d"` and `"t"`. */
export const readCollection = <E>(
  store: StoreSnapshot,
  name: string,
  { follow, reduce }: ReadCollectionOptions,
  sink: (documents: ReadonlyArray<Document>) => Effect.Effect<void, E>,
): Effect.Effect<void, Failure | E> =>
  Effect.gen(function* () {
    const { collection, writers } = yield* storedCollection(store, name)
    const plan = yield* planReads(store, new Map([[name, writers]]), [{ id: name, source: { collection } }], undefined)
    const heads = yield* Effect.forEach(plan.lanes, ({ journal }) => journal.head)
    const inbox = new Inbox<Delivery>(BOUNDS.inbox)
    const view = reduce ? new ReducedView(collection, yield* scratchState) : undefined
    const next = Effect.gen(function* () {
      for (let delivery = inbox.poll(); ; delivery = inbox.poll()) {
        if (delivery !== undefined) return delivery
        yield* inbox.awaitAttention
      }
    })

    const consume = Effect.gen(function* () {
      let last: Pick<Delivery, "cursors" | "endsTransaction"> = { cursors: plan.start, endsTransaction: true }
      while (!last.endsTransaction || heads.some((head, lane) => (last.cursors[lane]?.offset ?? 0) < head)) {
        const delivery = yield* next
        yield* view ? guard(() => view.apply(delivery.inputs)) : sink(delivery.inputs.map(asLogged))
        last = delivery
      }
      for (const documents of view?.current() ?? []) yield* sink(documents)
      yield* store.thaw
      while (follow) {
        const { inputs } = yield* next
        yield* sink(view ? yield* guard(() => view.apply(inputs)) : inputs.map(asLogged))
      }
    })
    yield* Effect.raceFirst(
      consume,
      runShuffle(plan, (delivery) => inbox.offer(delivery)),
    )
  }).pipe(Effect.scoped)

function asLogged({ change: { op, document }, publication, index }: Input): Document {
  const uuid = stampUuid(publication, index)
  return withMeta(document, op === "put" ? { uuid } : { op: op === "delete" ? "d" : "t", uuid })
}

/** A collection's full reduction, kept on disk. */
class ReducedView {
  /** A truncation leaves the old key space behind. */
  private generation = 0

  constructor(
    private readonly collection: Collection,
    private readonly state: State,
  ) {}

  /** Gives the new value after each change. */
  apply(inputs: ReadonlyArray<Input>): Array<Document> {
    return inputs.map(({ change }) => {
      if (change.op !== "truncate") return this.reduce(change as Entry)
      this.generation++
      return { _meta: { op: "t" } }
    })
  }

  *current(): Iterable<Array<Document>> {
    let chunk: Array<Document> = []
    for (const [, document] of this.state.space<Document>(String(this.generation)).scan()) {
      if (chunk.push(document) < DOCUMENTS_PER_CHUNK) continue
      yield chunk
      chunk = []
    }
    yield chunk
  }

  private reduce(entry: Entry): Document {
    const { collection } = this
    const space = this.state.space<Document>(String(this.generation))
    const key = sortableKey(collection.keyOf(entry.document))
    const stored = space.get(key)
    let reduced: Reduced
    try {
      reduced = reduceEntries(collection.readSchema.reducer, stored && { document: stored, deleted: false }, [entry])
    } catch (error) {
      throw blame(error, collection, entry.document, "Read it without reducing.")
    }
    if (reduced.deleted) space.delete(key)
    else space.set(key, reduced.document)
    return reduced.deleted ? withMeta(reduced.document, { op: "d" }) : reduced.document
  }
}
