import type { Failure } from "@tailrace/pipeline"
import { type Peers, type StoreService, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { Signal } from "../signal.js"
import type { ShardStatus } from "../status.js"
import { applyNews, type News, newsOf } from "./news.js"

/** Workers learn of each other's commits from the news. Where the store wakes its readers itself, less haste will do. */
const PAUSE_MILLIS = { urgent: 2, relaxed: 100 }

/** Keeps every member's picture of all shards current: tells the others of this one's, and takes in what they tell. */
export class Board {
  private readonly byName: ReadonlyMap<string, ShardStatus>
  private readonly told = new Map<ShardStatus, string>()
  private readonly inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)

  constructor(
    private readonly store: StoreService,
    private readonly peers: Peers,
    private readonly shards: ReadonlyArray<ShardStatus>,
    private readonly changed: Signal,
    private readonly tell: (news: ReadonlyArray<News>) => Effect.Effect<void, Failure>,
  ) {
    this.byName = new Map(shards.map((status) => [shardName(status.shard), status]))
  }

  /** A journal's head. For another member's, it is at least what that had written when it last told its positions. */
  headOf(name: string): Effect.Effect<number, Failure> {
    const status = this.byName.get(name)
    if (!status?.isLocal) return Effect.succeed(status?.head ?? 0)
    return Effect.flatMap(this.store.journal(status.shard), (journal) => journal.head)
  }

  /** A former owner may not know yet that it is one, so only the present owner is believed. */
  take(from: string, all: ReadonlyArray<News>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const moved: Array<ShardStatus> = []
      for (const news of all) {
        const status = this.byName.get(news.shard)
        if (status === undefined || status.isLocal || this.peers.assignment.owners[news.shard] !== from) continue
        if (news.head !== status.head) moved.push(status)
        applyNews(status, news)
      }
      this.changed.raise()
      for (const { shard } of moved) yield* this.store.notice(shard)
    })
  }

  /** Has the next `publish` tell all, for a member that may have missed some. */
  forget(): void {
    this.told.clear()
    this.changed.raise()
  }

  /** Tells what has changed since the last time. */
  readonly publish: Effect.Effect<void, Failure> = this.inTurn(
    Effect.gen(this, function* () {
      if (this.peers.assignment.members.length < 2) return
      // Positions are taken before heads, so that a head covers all that came of reading up to them.
      const own = this.shards.filter(({ isLocal }) => isLocal).map((status) => [status, newsOf(status)] as const)
      const fresh: Array<News> = []
      for (const [status, taken] of own) {
        const head = status.kind === "Materialization" ? Effect.succeed(0) : this.headOf(taken.shard)
        // A shard whose journal cannot be read must still be able to say so.
        const news = { ...taken, head: yield* status.hasFailed ? Effect.orElseSucceed(head, () => 0) : head }
        const text = JSON.stringify(news)
        if (this.told.get(status) !== text) fresh.push(news)
        this.told.set(status, text)
      }
      if (fresh.length > 0) yield* this.tell(fresh)
    }).pipe(Effect.onError(() => Effect.sync(() => this.told.clear()))),
  )

  get run(): Effect.Effect<never> {
    const pause = Effect.sleep(this.peers.movesShards ? PAUSE_MILLIS.relaxed : PAUSE_MILLIS.urgent)
    const untilTold = Effect.eventually(Effect.tapError(this.publish, () => Effect.sleep("1 second")))
    return Effect.zipRight(this.changed.until(Effect.as(Effect.zipRight(untilTold, pause), false)), Effect.never)
  }
}
