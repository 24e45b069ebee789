import type { Failure, MaterializationConnector, Transactor } from "@tailrace/pipeline"
import { delegatedJournal, delegatedShard, type Journal, type ShardStore, type StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"

/**
 * Is told of each step of the protocol, and may delay it, fail it or let it pass. A step such as `commit` is reported
 * before it takes effect, and as `commit reply` after that, when a failure is a reply that was lost.
 */
export type FaultPoint = (step: string) => Effect.Effect<void, Failure>

const around = <A, R>(
  point: FaultPoint,
  step: string,
  action: () => Effect.Effect<A, Failure, R>,
): Effect.Effect<A, Failure, R> =>
  Effect.zipLeft(
    Effect.zipRight(
      Effect.suspend(() => point(step)),
      Effect.suspend(action),
    ),
    Effect.suspend(() => point(`${step} reply`)),
  )

/** A store whose steps are `store open`, `store append`, `store commit`, `store read` and `store compact`. */
export function storeWithFaults(store: StoreService, point: FaultPoint): StoreService {
  const journalOf = (journal: Journal): Journal => ({
    ...delegatedJournal(journal),
    read: (offset) =>
      Effect.zipRight(
        Effect.suspend(() => point("store read")),
        journal.read(offset),
      ),
  })
  const ownedOf = (owned: ShardStore): ShardStore => ({
    ...delegatedShard(owned),
    append: (batch) => around(point, "store append", () => owned.append(batch)),
    commit: (checkpoint) =>
      Effect.suspend(() => point("store commit")).pipe(
        Effect.zipRight(Effect.suspend(() => owned.commit(checkpoint))),
        Effect.map(Effect.zipRight(Effect.suspend(() => point("store commit reply")))),
      ),
  })
  return {
    ...store,
    open: (shard) =>
      Effect.map(
        around(point, "store open", () => store.open(shard)),
        ownedOf,
      ),
    journal: (shard, reader) => Effect.map(store.journal(shard, reader), journalOf),
    compact: (shard, request) => around(point, "store compact", () => store.compact(shard, request)),
  }
}

export { delegatedJournal, delegatedShard }

/** A connector whose steps are `apply`, `open`, `load`, `prepare`, `store`, `commit` and `acknowledge`. */
export function connectorWithFaults(connector: MaterializationConnector, point: FaultPoint): MaterializationConnector {
  const transactorOf = (inner: Transactor): Transactor => ({
    ...inner,
    load: (binding, keys) => around(point, "load", () => inner.load(binding, keys)),
    prepare: around(point, "prepare", () => inner.prepare ?? Effect.void),
    store: (writes) => around(point, "store", () => inner.store(writes)),
    commit: (checkpoint) => around(point, "commit", () => inner.commit?.(checkpoint) ?? Effect.void),
    acknowledge: around(point, "acknowledge", () => inner.acknowledge ?? Effect.void),
  })
  return {
    ...connector,
    apply: (request) => around(point, "apply", () => connector.apply(request)),
    open: (request) =>
      Effect.map(
        around(point, "open", () => connector.open(request)),
        transactorOf,
      ),
  }
}
