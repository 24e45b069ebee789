import {
  type Binding,
  Blocked,
  bindingId,
  blockedByAll,
  type Failure,
  fieldsOf,
  includedFields,
  incompatibilities,
  loadConfig,
  type MaterializationRequest,
  type MaterializationTask,
  type ProposedBinding,
  selectFields,
  type ValidatedBinding,
  type Warning,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"

/**
 * Agrees with a materialization's connector on where each binding goes, and with which fields. It leaves out those
 * that `onIncompatibleSchemaChange` disables. For a task that is being deleted, what fits no longer matters.
 */
export const negotiateBindings = (
  task: MaterializationTask,
  isDeleting = false,
): Effect.Effect<MaterializationRequest<unknown, Binding>, Failure> =>
  Effect.gen(function* () {
    const { connector } = task
    const config = yield* loadConfig(connector.config, task.config, "config")
    const proposed = yield* Effect.forEach(
      task.bindings,
      ({ resource, source, fields, deltaUpdates, deletes }, index) =>
        Effect.map(
          loadConfig(connector.resource, resource, `bindings.${index}`),
          (resource): ProposedBinding => ({
            resource,
            collection: source.collection,
            deltaUpdates,
            deletes,
            loads: !deltaUpdates && (deletes === "soft" || source.collection.readSchema.reducer.dependsOnHistory),
            backfill: source.backfill ?? 0,
            fieldConfig: includedFields(fields),
          }),
        ),
    )
    const validated = yield* Effect.scoped(connector.validate({ task: task.name, config, bindings: proposed }))

    const ids = new Set<string>()
    const bindings: Array<Binding> = []
    const faults: Array<Blocked> = []
    const disabled: Array<Warning> = []
    for (const [index, { fields, onIncompatibleSchemaChange: policy }] of task.bindings.entries()) {
      const [binding, answer] = [proposed[index] as ProposedBinding, validated[index] as ValidatedBinding]
      const id = bindingId(answer.path)
      const selected = ids.has(id)
        ? Either.left(new Blocked({ place: id, message: "two bindings write here", remedy: "Rename one's resource." }))
        : selectFields(binding, fields, answer, true)
      ids.add(id)
      if (Either.isLeft(selected)) {
        faults.push(selected.left)
        continue
      }
      const misfits = incompatibilities(fieldsOf(selected.right), answer)
      const rebuilds = misfits.length > 0
      const why = misfits.map(({ place, message }) => `${place}: ${message}`).join("; ")
      if (!rebuilds || isDeleting || (policy === "backfill" && answer.canRebuild)) {
        if (rebuilds && !isDeleting) yield* Effect.logWarning(`${why}; it is built again`)
        bindings.push({ ...binding, ...selected.right, path: answer.path, id, index, rebuilds })
      } else if (policy === "disableBinding") {
        const remedy = "Change the column or the schema so that they fit, and start the task again."
        disabled.push({ message: `${why}; its binding is disabled`, remedy })
      } else faults.push(...misfits)
    }
    yield* Warnings.report("disabled bindings", disabled)
    return faults.length > 0 ? yield* blockedByAll(faults) : { task: task.name, config, bindings }
  })

/** Keeps a warning standing for each binding with inferred fields that have no column of their own. */
export const reportUnplaced = (bindings: ReadonlyArray<Binding>): Effect.Effect<void, Failure> =>
  Warnings.report(
    "fields without columns",
    bindings.flatMap(({ unplaced }) => unplaced ?? []),
  )
