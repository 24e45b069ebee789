import {
  type Actions,
  type ApplyRequest,
  Blocked,
  type Failure,
  guard,
  isInferred,
  warnOfUnfilled,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { changesBetween } from "./changes.js"
import { type Cluster, connect } from "./cluster.js"
import type { IndexBinding, SearchConfig, SearchResource } from "./config.js"
import { Generations, generationName, isLive } from "./generations.js"
import { type IndexSpec, indexSpec } from "./layout.js"
import { ensureCheckpointIndex, Marker } from "./markers.js"
import { fieldName } from "./names.js"

type Request = ApplyRequest<SearchConfig, SearchResource>

const applyIndex = (
  generations: Generations,
  spec: IndexSpec,
  binding: IndexBinding,
  { task, dryRun }: Request,
): Effect.Effect<Actions, Failure> =>
  Effect.gen(function* () {
    const all = yield* generations.all
    const newest = all.at(-1)
    const { alias, layout } = spec.withLongTexts(newest?.longTexts ?? [])
    const changes = newest?.layout ? changesBetween(newest.layout, layout, newest.templated) : []
    const reasons = changes.filter(({ isInPlace }) => !isInPlace).map(({ text }) => text)
    if (newest?.layout && reasons.length === 0) {
      const { properties } = newest.layout
      const unfilled = binding.values
        .filter(
          ({ field, shape, isNew }) => isInferred(shape) && !isNew && !Object.hasOwn(properties, fieldName(field)),
        )
        .map(({ field }) => field)
      if (unfilled.length > 0) yield* warnOfUnfilled(task, binding, unfilled)
      if (changes.length > 0 && !dryRun) yield* generations.update(newest, layout)
      return changes.map(({ text }) => `update ${newest.name} in place: ${text}`)
    }
    const name = generationName(alias, (newest?.number ?? 0) + 1)
    const isFirst = !all.some(isLive)
    if (!dryRun) {
      const made = yield* generations.create(spec, all)
      if (isFirst) yield* generations.publish(made, all)
    }
    if (isFirst) return [`create the index ${name}, with the alias ${alias}`]
    const why = reasons.join("; ") || "the last one was left half-made"
    return [`build the new index ${name}, and move the alias ${alias} to it once it has caught up: ${why}`]
  })

const applyDataStream = (cluster: Cluster, name: string, dryRun: boolean): Effect.Effect<Actions, Failure> =>
  Effect.gen(function* () {
    const path = ["_data_stream", name]
    if ((yield* cluster.call({ method: "GET", path, accept: [404] })).status !== 404) return []
    if (!dryRun) {
      const remedy = "Make an index template that has data_stream and matches this name, which no index may have."
      yield* Effect.catchTag(cluster.call({ method: "PUT", path }), "Blocked", ({ message }) =>
        Effect.fail(new Blocked({ place: name, message, remedy })),
      )
    }
    return [`create the data stream ${name}`]
  })

export const apply = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { task, config, bindings, dryRun } = request
    const cluster = yield* connect(config)
    const specs = yield* guard(() => bindings.map((binding) => indexSpec(config, binding, cluster.product)))
    if (!dryRun) yield* ensureCheckpointIndex(cluster, config)
    const actions = yield* Effect.forEach(specs, (spec, index) =>
      bindings[index]?.resource.dataStream
        ? applyDataStream(cluster, spec.alias, dryRun)
        : applyIndex(new Generations(cluster, task, spec.alias), spec, bindings[index] as IndexBinding, request),
    )
    return actions.flat()
  })

/** Deletes only the indices that this task has made. A data stream stays, since others may write to it too. */
export const remove = ({ task, config, bindings, dryRun }: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const cluster = yield* connect(config)
    const actions: Array<string> = []
    for (const {
      path: [alias = ""],
      resource,
    } of bindings) {
      const generations = new Generations(cluster, task, alias)
      const { own, others } = resource.dataStream ? { own: [], others: [] } : yield* generations.survey
      for (const other of others) yield* Effect.logInfo(`${alias} stays, since ${other}`)
      actions.push(...own.map(({ name }) => `delete the index ${name}`))
      if (dryRun) continue
      yield* generations.remove(own)
      if (others.length === 0) yield* new Marker(cluster, config.checkpointIndex, alias, task).remove
    }
    return actions
  })
