import {
  type Binding,
  Blocked,
  blockedByAll,
  type Failure,
  includedFields,
  loadConfig,
  type MaterializationRequest,
  type MaterializationTask,
  type ProposedBinding,
  selectFields,
  type ValidatedBinding,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"

/** Agrees with a materialization's connector on where each binding goes, and with which fields. */
export const negotiateBindings = (
  task: MaterializationTask,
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
    const results = proposed.map((binding, index): Either.Either<Binding, Blocked> => {
      const answer = validated[index] as ValidatedBinding
      const id = bindingId(answer.path)
      if (ids.has(id)) {
        return Either.left(
          new Blocked({ place: id, message: "two bindings write here", remedy: "Rename one's resource." }),
        )
      }
      ids.add(id)
      const selected = selectFields(binding, task.bindings[index]?.fields ?? {}, answer)
      return Either.map(selected, (fields) => ({ ...binding, ...fields, path: answer.path, id }))
    })
    const faults = results.filter(Either.isLeft).map((result) => result.left)
    if (faults.length > 0) return yield* blockedByAll(faults)
    return { task: task.name, config, bindings: results.filter(Either.isRight).map((result) => result.right) }
  })

/** A path as people write it; a part with a dot or a quote in it is quoted, so that no two paths are spelled alike. */
const bindingId = (path: ReadonlyArray<string>): string =>
  path.map((part) => (/[."]/.test(part) ? JSON.stringify(part) : part)).join(".")
