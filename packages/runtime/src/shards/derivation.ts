import { hashKey, isFullRange, type Key, rangeHolds } from "@tailrace/documents"
import type { DerivationTask, Failure, ReadCheckpoint } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { openRejecting } from "../rejects/deriver.js"
import { planReads, type Read } from "../shuffle/plan.js"
import { StateCache } from "../state-cache.js"
import type { ShardContext } from "./context.js"
import { derivationWork } from "./derivation-work.js"
import { runReader } from "./reader.js"

export const runDerivation = (task: DerivationTask, shard: ShardContext): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, writers, rejects } = shard
    const { range } = status.shard
    const ownsKey = isFullRange(range) ? undefined : (key: Key): boolean => rangeHolds(range, hashKey(key))
    const reads = task.transforms.map(
      ({ name, source, shuffle }): Read => ({
        id: name,
        source,
        ownsKey,
        shuffle: shuffle === "everywhere" ? undefined : shuffle,
      }),
    )
    const restored = owned.checkpoint as ReadCheckpoint | undefined
    const plan = yield* planReads(store, writers, reads, restored, ownsKey && status.shard)
    const state = new StateCache(owned.state)
    const deriver = yield* openRejecting(task, { range, state, sql: owned.sql }, rejects)
    return yield* runReader(plan, derivationWork(task, shard, deriver, state), shard)
  })
