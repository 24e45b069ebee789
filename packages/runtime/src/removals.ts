import { type Change, hashKey, type Key, rangeHolds } from "@tailrace/documents"
import { type Collection, guard } from "@tailrace/pipeline"
import { delegatedShard, type ShardStore } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { ShardStatus } from "./status.js"
import type { Writers } from "./topology.js"

/**
 * When a shard last removed from a collection, in microseconds: a key of its own range, and any other key or all.
 * Telling them apart lets shards that keep to their own keys go on folding, whatever the others delete.
 */
export interface Removal {
  readonly collection: string
  readonly inside: number
  readonly outside: number
}

const [SPACE, KEY] = ["tailrace/removals", "latest"]

/** A batch's time may run a little ahead of the clock. */
const SLACK_MILLIS = 1000

/** Whether one writer's delete can cut off what another has added up, so that compaction must not fold past it. */
export const isContested = ({ name, readSchema }: Collection, writers: Writers): boolean =>
  readSchema.reducer.dependsOnHistory && (writers.get(name)?.length ?? 0) > 1

/** A shard's store that keeps its removals from these collections in its state, and shows them in its status. */
export function notingRemovals(
  owned: ShardStore,
  contested: ReadonlyArray<Collection>,
  status: ShardStatus,
): ShardStore {
  if (contested.length === 0) return owned
  status.removals = JSON.parse(owned.state.get(SPACE, KEY) ?? "[]")

  function note(changes: ReadonlyArray<Change>, time: number): void {
    const before = status.removals ?? []
    let after = before
    for (const { name, keyOf } of contested) {
      const removed = changes.filter(({ collection, op }) => op !== "put" && collection === name)
      if (removed.length === 0) continue
      const latest = {
        collection: name,
        inside: -1,
        outside: -1,
        ...before.find(({ collection }) => collection === name),
      }
      for (const { op, document } of removed) {
        const side = op === "delete" && rangeHolds(status.shard.range, hashKey(keyOf(document))) ? "inside" : "outside"
        latest[side] = Math.max(latest[side], time)
      }
      after = [...after.filter(({ collection }) => collection !== name), latest]
    }
    if (after !== before) owned.state.put(SPACE, KEY, JSON.stringify(after))
    status.removals = after
  }

  return {
    ...delegatedShard(owned),
    append: (batch) =>
      Effect.zipRight(
        owned.append(batch),
        Effect.clockWith((clock) =>
          guard(() => note(batch.changes, (clock.unsafeCurrentTimeMillis() + SLACK_MILLIS) * 1000)),
        ),
      ),
  }
}

/** Whether any of these shards may have removed the key at that time or since. */
export const mayHaveRemoved = (shards: ReadonlyArray<ShardStatus>, name: string, key: Key, since: number): boolean =>
  shards.some(({ removals, shard }) => {
    if (removals === null) return true
    const { inside = -1, outside = -1 } = removals.find(({ collection }) => collection === name) ?? {}
    return outside >= since || (inside >= since && rangeHolds(shard.range, hashKey(key)))
  })
