import { isArray, isObject } from "@tailrace/documents"
import { Blocked, type Failure, Transient, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Cluster } from "./cluster.js"
import { type Generation, Generations, isLive } from "./generations.js"
import type { IndexSpec } from "./layout.js"
import type { TextPath } from "./long-texts.js"
import { objectAt } from "./mapping.js"

/** Where a binding's documents go just now: the newest of its indices, or its data stream. */
export interface Target {
  /** What requests name. */
  readonly name: string
  readonly isAlias: boolean
  /** It changes when the index is made again, or restored from a snapshot. */
  readonly uuid: string
  readonly lineage: string
  /** Whether it may be filled from the collection's start. */
  readonly isBlank: Effect.Effect<boolean, Failure>
  /** Where to go on once the collection has been emptied. */
  readonly next: Effect.Effect<Target, Failure>
  /** Given where a second write of an id may not be told from the first: which of the ids it holds already. */
  readonly holds?: (ids: ReadonlyArray<string>) => Effect.Effect<Array<string>, Failure>
  /** Asks for a new index that takes these long texts, and gives those for which there can be one. */
  readonly makeRoomFor?: (paths: ReadonlyArray<TextPath>) => Effect.Effect<Array<TextPath>, Failure>
  /** It has caught up: lets searches see all of it. */
  readonly publish: Effect.Effect<void, Failure>
}

const refresh = (cluster: Cluster, name: string): Effect.Effect<void, Failure> =>
  Effect.flatMap(cluster.call({ method: "POST", path: [name, "_refresh"] }), ({ body }) =>
    objectAt(body, "_shards").failed === 0
      ? Effect.void
      : new Transient({ place: name, message: "some of its shards could not be refreshed" }),
  )

const changed = (place: string): Transient => new Transient({ place, message: "its index was deleted or replaced" })

export function indexTarget(cluster: Cluster, task: string, spec: IndexSpec): Effect.Effect<Target, Failure> {
  const generations = new Generations(cluster, task, spec.alias)
  const targetOf = ({ name, writeAlias, uuid, lineage }: Generation): Target => {
    const survey = Effect.filterOrFail(
      generations.all,
      (all) => all.at(-1)?.uuid === uuid,
      () => changed(spec.alias),
    )
    return {
      name: writeAlias,
      isAlias: true,
      uuid,
      lineage,
      isBlank: refresh(cluster, name).pipe(
        Effect.zipRight(cluster.call({ method: "GET", path: [name, "_count"] })),
        Effect.map(({ body }) => body.count === 0),
      ),
      next: Effect.gen(function* () {
        const all = yield* survey
        const made = yield* generations.create(spec, all)
        yield* generations.remove(all.filter((generation) => !isLive(generation)))
        return targetOf(made)
      }),
      makeRoomFor: (paths) => generations.noteLongTexts(spec, paths),
      publish: Effect.gen(function* () {
        const all = yield* survey
        const newest = all.at(-1) as Generation
        yield* refresh(cluster, name)
        yield* generations.publish(newest, all)
        if (!isLive(newest)) yield* Effect.logInfo(`${spec.alias} now stands for ${name}`)
      }),
    }
  }
  return Effect.flatMap(generations.all, (all) => {
    const newest = all.at(-1)
    return newest?.layout === undefined ? changed(spec.alias) : Effect.succeed(targetOf(newest))
  })
}

const IDS_PER_SEARCH = 1000

/** A data stream refuses a repeated id only within one backing index, so after a rollover it takes a search. */
const idsIn = (cluster: Cluster, name: string, ids: ReadonlyArray<string>): Effect.Effect<Array<string>, Failure> =>
  Effect.gen(function* () {
    yield* refresh(cluster, name)
    const found: Array<string> = []
    for (let first = 0; first < ids.length; first += IDS_PER_SEARCH) {
      const values = ids.slice(first, first + IDS_PER_SEARCH)
      const { body } = yield* cluster.call({
        method: "POST",
        path: [name, "_search"],
        query: { allow_partial_search_results: false },
        body: { query: { ids: { values } }, size: values.length, _source: false },
      })
      const { hits } = objectAt(body, "hits")
      if (!isArray(hits)) return yield* new Transient({ place: name, message: "the answer to a search lists no hits" })
      found.push(...hits.filter(isObject).map(({ _id }) => String(_id)))
    }
    return found
  })

/** A data stream is only ever appended to, so each backfill adds the collection's changes to it once more. */
export const dataStreamTarget = (cluster: Cluster, { alias, layout }: IndexSpec): Effect.Effect<Target, Failure> =>
  Effect.gen(function* () {
    const { body } = yield* cluster.call({ method: "GET", path: ["_data_stream", alias] })
    if (!isArray(body.data_streams) || body.data_streams.length !== 1)
      return yield* new Blocked({ place: alias, message: "it is not one data stream", remedy: "Name one." })
    const lineage = `data stream, backfill ${layout.contents.backfill}`
    const stale = {
      place: alias,
      message: "the data stream keeps its documents, though its collection was emptied",
      remedy: "Delete those that should go, and acknowledge this warning.",
    }
    const target: Target = {
      name: alias,
      isAlias: false,
      uuid: lineage,
      lineage,
      isBlank: Effect.succeed(true),
      next: Effect.suspend(() => Effect.as(Warnings.raise(`stale documents in ${alias}`, stale), target)),
      holds: (ids) => idsIn(cluster, alias, ids),
      publish: refresh(cluster, alias),
    }
    return target
  })
