import { Blocked, type Failure, guard, type OpenRequest, type Transactor } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { BulkSender } from "./bulk.js"
import { connect } from "./cluster.js"
import type { SearchConfig, SearchResource } from "./config.js"
import { IndexWriter } from "./index-writer.js"
import { indexSpec } from "./layout.js"
import { Marker } from "./markers.js"
import { type Progress, reconcile } from "./progress.js"
import { Staging } from "./staging.js"
import { dataStreamTarget, indexTarget } from "./target.js"

const CONCURRENT_INDICES = 4

export const open = ({
  task,
  config,
  bindings,
  state,
  reject,
}: OpenRequest<SearchConfig, SearchResource>): Effect.Effect<Transactor, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const cluster = yield* connect(config)
    const sender = new BulkSender(cluster)
    const progresses = state.space<Progress>("progress")
    const startsOver: Array<string> = []

    const opened = yield* Effect.forEach(bindings, (binding, index) =>
      Effect.gen(function* () {
        const { id, resource } = binding
        const spec = yield* guard(() => indexSpec(config, binding, cluster.product))
        const target = yield* resource.dataStream ? dataStreamTarget(cluster, spec) : indexTarget(cluster, task, spec)
        const marker = new Marker(cluster, config.checkpointIndex, spec.alias, task)
        const known = yield* guard(() => progresses.get(id))
        const mark = yield* marker.read
        // An index names its task itself, and the mark of one that was deleted means nothing.
        if (resource.dataStream && mark?.task !== undefined && mark.task !== task) {
          const remedy = `Give the binding another data stream, or first run tailrace apply --delete ${mark.task}.`
          return yield* new Blocked({ place: spec.alias, message: `the task ${mark.task} writes it`, remedy })
        }
        const progress = yield* reconcile(spec.alias, known, mark, target)
        const staged = new Staging(state, id)
        const save = (next: Progress): void => progresses.set(id, next)
        if (progress !== known) {
          startsOver.push(id)
          yield* guard(() => {
            staged.clear()
            save(progress)
          })
        }
        const parts = { cluster, sender, marker, spec, staged, save, reject: reject?.bind(undefined, index) }
        const claim = marker.claim(mark?.lineage === progress.lineage ? mark : progress)
        return { claim, writer: new IndexWriter(parts, target, progress) }
      }),
    )
    // Only now, so that a runner with the wrong data directory does not fence off the one with the right one.
    yield* Effect.forEach(opened, ({ claim }) => claim)

    const writers = opened.map(({ writer }) => writer)
    const writerOf = (binding: number): IndexWriter => writers[binding] as IndexWriter
    const each = { concurrency: CONCURRENT_INDICES, discard: true } as const
    return {
      startsOver,
      load: (binding, keys) => writerOf(binding).load(keys),
      store: (writes) => Effect.forEach(writes, (write) => writerOf(write.binding).store(write), { discard: true }),
      acknowledge: Effect.forEach(writers, (writer) => writer.acknowledge, each),
      settle: Effect.forEach(writers, (writer) => writer.settle, each),
    }
  })
