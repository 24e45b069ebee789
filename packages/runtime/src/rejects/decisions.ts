import type { Failure } from "@tailrace/pipeline"
import { guard } from "@tailrace/pipeline"
import { type Shard, type StoreReader, type StoreService, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { StoredTask } from "../manifest.js"
import type { RejectReport } from "../report.js"
import { type Reject, RejectRecords, rejectsIn } from "./records.js"

/** A reject's id as operators see it: its number, after that of its shard if the task has several. */
const idOf = ({ shards }: StoredTask, shard: Shard, { id }: Reject): string =>
  shards.length === 1 ? String(id) : `${shards.indexOf(shard) + 1}-${id}`

/** Picks shards by name. */
type Chosen = (shard: string) => boolean

const shardsIn = ({ shards }: StoredTask, isChosen: Chosen): Array<Shard> =>
  shards.filter((shard) => isChosen(shardName(shard)))

export const listRejects = (
  store: StoreReader,
  tasks: ReadonlyArray<StoredTask>,
  limit: number,
  isChosen: Chosen = () => true,
): Effect.Effect<Array<RejectReport>, Failure> =>
  Effect.gen(function* () {
    const reports: Array<RejectReport> = []
    for (const task of tasks) {
      for (const shard of shardsIn(task, isChosen)) {
        const { state } = yield* store.peek(shard)
        yield* guard(() => {
          for (const reject of rejectsIn(state)) {
            if (reports.length >= limit) return
            const { collection, op, document, reason, publication, superseded, round } = reject
            reports.push({
              task: task.name,
              id: idOf(task, shard, reject),
              collection,
              op,
              document: document.trim(),
              reason,
              rejectedAt: new Date(publication.time / 1000).toISOString(),
              state: superseded ? "superseded" : round === undefined ? "waiting" : "replaying",
            })
          }
        })
      }
    }
    return reports
  })

/** Marks a stopped task's rejects for replay, or drops them: those with these ids, or else all. Gives how many. */
export const decideRejects = (
  store: StoreService,
  task: StoredTask,
  decision: "replay" | "drop",
  ids: ReadonlyArray<string>,
  isChosen: Chosen = () => true,
): Effect.Effect<number, Failure> =>
  Effect.reduce(shardsIn(task, isChosen), 0, (total, shard) =>
    Effect.scoped(
      Effect.gen(function* () {
        const owned = yield* store.open(shard)
        const count = yield* guard(() => {
          const records = new RejectRecords(owned.state)
          const round = records.totals.asked + 1
          let chosen = 0
          for (const reject of records.all()) {
            if (ids.length > 0 && !ids.includes(idOf(task, shard, reject))) continue
            chosen++
            // One that is marked already keeps its round, as that may have reached its destination.
            if (decision === "drop") records[task.kind === "Derivation" ? "remove" : "drop"](reject)
            else records.save({ round, ...reject })
          }
          if (decision === "replay" && chosen > 0) records.setTotals({ asked: round })
          return chosen
        })
        if (count > 0) yield* Effect.flatten(owned.commit(owned.checkpoint ?? null))
        return total + count
      }),
    ),
  )
