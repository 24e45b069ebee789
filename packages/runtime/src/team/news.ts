import type { BackfillProgress } from "@tailrace/pipeline"
import { shardName } from "@tailrace/store"
import type { LaneStatus, ShardStatus, TriggerStatus } from "../status.js"
import { receiveFailure, type SentFailure, sendFailure } from "./calls.js"

const PLAIN = [
  "state",
  "restarts",
  "commits",
  "documents",
  "bytes",
  "caughtUp",
  "isSettled",
  "head",
  "unreadBytes",
  "uncompactedBytes",
  "removals",
] as const

/** A shard's status, as its owner tells the other members. */
export interface News extends Pick<ShardStatus, (typeof PLAIN)[number]> {
  readonly shard: string
  readonly failure: SentFailure | null
  readonly lanes: ReadonlyArray<LaneStatus>
  readonly triggers: ReadonlyArray<Omit<TriggerStatus, "failure"> & { readonly failure: SentFailure | null }>
  readonly backfills: ReadonlyArray<readonly [string, BackfillProgress]>
  readonly inbox: { readonly bytes: number; readonly maxBytes: number } | null
  readonly throughput: ReadonlyArray<readonly [second: number, count: number]>
  readonly commitSeconds: { readonly counts: ReadonlyArray<number>; readonly sum: number }
}

const plainPart = (from: Pick<ShardStatus, (typeof PLAIN)[number]>): typeof from =>
  Object.fromEntries(PLAIN.map((name) => [name, from[name]])) as typeof from

export const newsOf = (status: ShardStatus): News => ({
  ...plainPart(status),
  shard: shardName(status.shard),
  failure: status.failure ? sendFailure(status.failure) : null,
  lanes: status.lanes.map((lane) => ({ ...lane })),
  triggers: status.triggers.map(({ failure, ...rest }) => ({
    ...rest,
    failure: failure ? sendFailure(failure) : null,
  })),
  backfills: [...status.backfills],
  inbox: status.inbox ? { bytes: status.inbox.bytes, maxBytes: status.inbox.maxBytes } : null,
  throughput: [...status.throughput.bySecond],
  commitSeconds: { counts: [...status.commitSeconds.counts], sum: status.commitSeconds.sum },
})

export function applyNews(status: ShardStatus, news: News): void {
  Object.assign(status, plainPart(news))
  status.failure = news.failure ? receiveFailure(news.failure) : undefined
  status.lanes = news.lanes
  status.triggers = news.triggers.map(({ failure, ...rest }) => ({
    ...rest,
    failure: failure ? receiveFailure(failure) : undefined,
  }))
  status.backfills = new Map(news.backfills)
  status.inbox = news.inbox ?? undefined
  status.throughput.bySecond = new Map(news.throughput)
  Object.assign(status.commitSeconds, news.commitSeconds)
}
