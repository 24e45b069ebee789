import { randomUUID } from "node:crypto"
import type { JsonObject } from "@tailrace/documents"
import { type Failure, Fenced, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { errorType, refusal } from "./answers.js"
import type { Cluster } from "./cluster.js"
import type { SearchConfig } from "./config.js"
import { objectAt } from "./mapping.js"

/** The newest version that may have been written to a lineage of indices. */
export type Mark = { readonly lineage: string; readonly version: number }

export const ensureCheckpointIndex = (
  cluster: Cluster,
  { checkpointIndex: index, replicas }: SearchConfig,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if ((yield* cluster.call({ method: "GET", path: [index, "_mapping"], accept: [404] })).status !== 404) return
    const copies = replicas === undefined ? { auto_expand_replicas: "0-1" } : { number_of_replicas: replicas }
    const body = {
      settings: { hidden: true, number_of_shards: 1, ...copies },
      mappings: { dynamic: false },
    }
    const answer = yield* cluster.call({ method: "PUT", path: [index], body, accept: [400] })
    if (answer.status === 400 && errorType(answer) !== "resource_already_exists_exception")
      return yield* refusal(index, answer)
  })

/**
 * One alias's document in the checkpoint index. It is written before each transaction's documents, and only if nobody
 * else has written it since, which both fences off an earlier owner and exposes a data directory that is behind.
 */
export class Marker {
  private readonly owner = randomUUID()
  private condition: Record<string, string | number> = { op_type: "create" }

  constructor(
    private readonly cluster: Cluster,
    private readonly index: string,
    private readonly alias: string,
    private readonly task: string,
  ) {}

  /** It comes before `claim`. A mark that the first release wrote names no task. */
  get read(): Effect.Effect<(Mark & { readonly task?: string }) | undefined, Failure> {
    return Effect.map(this.fetch(), (body) => {
      if (body.found !== true) return undefined
      this.remember(body)
      return objectAt(body, "_source") as Mark
    })
  }

  /** Takes over. A write that comes between may be the last of an earlier owner that is gone, so it is worth retrying. */
  claim(mark: Mark): Effect.Effect<void, Failure> {
    const message = "another runner wrote to it while this one was starting"
    return Effect.catchTag(this.write(mark), "Fenced", () => new Transient({ place: this.alias, message }))
  }

  write({ lineage, version }: Mark): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const body = { owner: this.owner, task: this.task, lineage, version }
      const answer = yield* this.cluster.call({
        method: "PUT",
        path: this.path,
        query: this.condition,
        body,
        accept: [409],
      })
      if (answer.status === 409) return yield* this.fenced()
      this.remember(answer.body)
    })
  }

  /** Fails if another has taken over. */
  get check(): Effect.Effect<void, Failure> {
    return Effect.flatMap(this.fetch(), (body) =>
      objectAt(body, "_source").owner === this.owner ? Effect.void : this.fenced(),
    )
  }

  /** Another task's stays. */
  get remove(): Effect.Effect<void, Failure> {
    return Effect.flatMap(this.read, (mark) =>
      mark === undefined || (mark.task ?? this.task) !== this.task
        ? Effect.void
        : this.cluster.call({ method: "DELETE", path: this.path, accept: [404] }),
    )
  }

  private get path(): Array<string> {
    return [this.index, "_doc", this.alias]
  }

  private fetch(): Effect.Effect<JsonObject, Failure> {
    const call = { method: "GET", path: this.path, accept: [404] } as const
    return Effect.map(this.cluster.call(call), ({ body }) => body)
  }

  private remember({ _seq_no, _primary_term }: JsonObject): void {
    this.condition = { if_seq_no: String(_seq_no), if_primary_term: String(_primary_term) }
  }

  private fenced(): Fenced {
    return new Fenced({ place: this.alias, message: "another runner has taken over this index" })
  }
}
