import {
  type DurationLike,
  explain,
  type Failure,
  millisOf,
  type Pipeline,
  parseBytes,
  readBy,
  writtenBy,
} from "@tailrace/pipeline"
import { type CompactionRule, type Shard, type StoreService, shardName } from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { compactionRules } from "./compaction-rules.js"
import { isContested } from "./removals.js"
import type { LaneStatus, ShardStatus } from "./status.js"
import type { Writers } from "./topology.js"

export interface RetentionOptions {
  /** How long every change is kept, once all readers have passed it. After that it is compacted by key. The default is `"10m"`. */
  readonly retention?: DurationLike | undefined
  /** How much unread journal there may be before captures wait: bytes, or a size. The default is `"10GiB"`. */
  readonly diskBudget?: number | string | undefined
}

const DEFAULTS = { retention: "10m", diskBudget: "10GiB" }

/** By when another process has surely told of a delete. */
const HEARD_MILLIS = 10_000

/** The journal of a writing shard, and the shards that read it. */
interface Followed {
  readonly writer: Shard
  readonly status: ShardStatus
  readonly isShared: boolean
  readonly readers: ReadonlyArray<ShardStatus>
  readonly rules: ReadonlyMap<string, CompactionRule>
  /** The other writers whose deletes decide what may be folded here. */
  readonly rivals: ReadonlyArray<ShardStatus>
}

/** Keeps disk use following the live data: compacts what all readers have passed, and holds captures to the budget. */
export class Retention {
  private readonly room = Effect.unsafeMakeLatch(true)
  private readonly followed: ReadonlyArray<Followed>
  private readonly retentionMillis: number
  private readonly budget: number
  private hasRoom = true
  private readonly inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  /** Waits for the step of compaction that is under way. */
  readonly awaitStep: Effect.Effect<void> = this.inTurn(Effect.void)

  constructor(
    private readonly store: StoreService,
    pipeline: Pipeline,
    writers: Writers,
    shards: ReadonlyArray<ShardStatus>,
    options: RetentionOptions,
  ) {
    this.retentionMillis = millisOf(options.retention ?? DEFAULTS.retention)
    this.budget = parseBytes(options.diskBudget ?? DEFAULTS.diskBudget) ?? 0
    const journalsOf = new Map(
      pipeline.tasks.map((task) => [
        task.name,
        new Set(readBy(task).flatMap(({ name }) => (writers.get(name) ?? []).map(shardName))),
      ]),
    )
    const distinct = new Map([...writers.values()].flat().map((writer) => [shardName(writer), writer]))
    const shared = new Set([...writers.values()].flatMap((all) => (all.length > 1 ? all.map(shardName) : [])))
    const statusOf = (writer: Shard): ShardStatus =>
      shards.find(({ shard }) => shardName(shard) === shardName(writer)) as ShardStatus
    this.followed = [...distinct].map(([name, writer]) => {
      const written = pipeline.tasks.flatMap((task) => (task.name === writer.task ? writtenBy(task) : []))
      const rivalsIn = (collection: string): Array<ShardStatus> =>
        (writers.get(collection) ?? []).filter((other) => shardName(other) !== name).map(statusOf)
      return {
        writer,
        status: statusOf(writer),
        isShared: shared.has(name),
        readers: shards.filter(({ shard }) => journalsOf.get(shard.task)?.has(name)),
        rules: compactionRules(written, rivalsIn),
        rivals: written.flatMap((collection) => (isContested(collection, writers) ? rivalsIn(collection.name) : [])),
      }
    })
  }

  /** What a capture does between its source's transactions. */
  awaitRoom(status: ShardStatus): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.hasRoom) return Effect.void
      status.enter("throttled")
      return Effect.tap(this.room.await, () => status.enter("running"))
    })
  }

  /** Compaction can take long, so the budget is watched apart from it. */
  get run(): Effect.Effect<never> {
    const isBudgeted = Number.isFinite(this.budget)
    const pause = Math.min(5000, Math.max(100, this.retentionMillis / 4))
    const repeat = (step: Effect.Effect<void, Failure>, millis: number): Effect.Effect<never> =>
      Effect.forever(
        Effect.delay(
          Effect.catchAll(step, (failure) =>
            Effect.zipRight(Effect.logWarning(explain("compaction", failure)), Effect.sleep("15 seconds")),
          ),
          millis,
        ),
      )
    return Effect.raceFirst(
      isBudgeted ? repeat(this.watchBudget, Math.min(pause, 1000)) : Effect.never,
      isBudgeted || Number.isFinite(this.retentionMillis) ? repeat(this.compact, pause) : Effect.never,
    )
  }

  private readonly watchBudget: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    yield* this.measure
    const hasRoom = this.total("unreadBytes") < this.budget
    if (hasRoom === this.hasRoom) return
    this.hasRoom = hasRoom
    yield* hasRoom ? this.room.open : this.room.close
    if (!hasRoom)
      yield* Effect.logWarning("the disk budget is used up, so captures wait until the slowest reader catches up")
  })

  private readonly compact: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const isPressed = this.total("uncompactedBytes") >= this.budget
    const [now, age] = [yield* Clock.currentTimeMillis, isPressed ? 0 : this.retentionMillis]
    for (let due = this.followed; due.length > 0; yield* Effect.sleep(1)) {
      due = yield* Effect.filter(due, (followed) =>
        this.inTurn(
          Effect.suspend(() => {
            const { writer, status, isShared, rules, rivals } = followed
            if (!status.isLocal || rivals.some(({ removals }) => removals === null)) return Effect.succeed(false)
            const waited = rivals.every(({ isLocal }) => isLocal) ? age : Math.max(age, HEARD_MILLIS)
            return this.store.compact(writer, {
              upTo: leastOf(followed, "durable"),
              publishedBefore: (now - waited) * 1000,
              isShared,
              ruleFor: (collection) => rules.get(collection),
            })
          }),
        ),
      )
    }
  })

  /** Each member measures the journals that it writes, and hears of the rest. */
  private readonly measure: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    for (const followed of this.followed.filter(({ status }) => status.isLocal)) {
      const journal = yield* this.store.journal(followed.writer)
      const [unread, all] = [yield* journal.backlog(leastOf(followed, "offset")), yield* journal.backlog(0)]
      followed.status.measure(unread.bytes, all.bytes)
    }
  })

  private total(measure: "unreadBytes" | "uncompactedBytes"): number {
    return this.followed.reduce((sum, { status }) => sum + status[measure], 0)
  }
}

/** A reader that has not opened in this run may be anywhere, and so counts as being at the start. */
function leastOf({ writer, readers }: Followed, position: keyof Pick<LaneStatus, "offset" | "durable">): number {
  const name = shardName(writer)
  const offsets = readers.flatMap(({ lanes }) => {
    const own = lanes.filter(({ shard }) => shard === name)
    return own.length === 0 ? [0] : own.map((lane) => lane[position])
  })
  return Math.min(Number.MAX_SAFE_INTEGER, ...offsets)
}
