import { packKey } from "@tailrace/documents"
import { Capture, Fenced, Materialization } from "@tailrace/pipeline"
import { Effect, Schema } from "effect"

const spec = { config: Schema.Struct({}), resource: Schema.Struct({}) }

export const put = (collection, document) => ({ collection: collection.name, op: "put", document })
export const remove = (collection, document) => ({ collection: collection.name, op: "delete", document })
export const truncate = (collection) => ({ collection: collection.name, op: "truncate", document: {} })

/** A capture of a list of transactions, each a list of changes. It emits them in parts of at most `part` changes. */
export const listCapture = (collections, transactions, { name = "source", part = 1000, between = Effect.void } = {}) =>
  Capture.make(
    name,
    {
      ...spec,
      name: "list",
      run: ({ checkpoint, emit }) =>
        Effect.gen(function* () {
          for (let index = checkpoint ?? 0; index < transactions.length; index++) {
            const changes = [...transactions[index]]
            while (changes.length > part) yield* emit({ changes: changes.splice(0, part) })
            yield* emit({ changes, checkpoint: index + 1 })
            yield* between
          }
        }),
    },
    { config: {}, bindings: collections.map((target) => ({ target, resource: {} })) },
  )

/**
 * A destination in memory that follows one of the protocol's three patterns. `step` is told of each call before it
 * takes effect, and of `committed` after that, and may fail or delay it.
 */
export function memoryDestination({ pattern = "authoritative", step = (_name: string) => Effect.void } = {}) {
  const held = { tables: new Map(), checkpoint: undefined, fence: 0, applied: 0 }
  const applyTo = (tables, writes) => {
    for (const { id, truncate, rows, delta } of writes) {
      const table = new Map(truncate ? [] : tables.get(id))
      for (const { key, document, deleted } of rows) {
        if (deleted) table.delete(packKey(key))
        else table.set(delta ? table.size : packKey(key), document)
      }
      tables.set(id, table)
    }
    return tables
  }

  const open = ({ bindings, state }) =>
    Effect.sync(() => {
      const fence = ++held.fence
      const staging = state.space("staging")
      let staged = []
      const act = (name, action) =>
        Effect.zipRight(
          Effect.suspend(() => step(name)),
          Effect.suspend(() => action() ?? Effect.void),
        )
      return {
        ...(pattern === "authoritative" && { restored: { checkpoint: held.checkpoint } }),
        load: (binding, keys) =>
          act("load", () => {
            const table = applyTo(new Map(held.tables), staged).get(bindings[binding].id)
            return Effect.succeed(keys.flatMap((key) => table?.get(packKey(key)) ?? []))
          }),
        prepare: act("prepare", () => {}),
        store: (writes) =>
          act("store", () => {
            const named = writes.map((write) => ({
              ...write,
              id: bindings[write.binding].id,
              delta: bindings[write.binding].deltaUpdates,
            }))
            if (pattern === "direct") applyTo(held.tables, named)
            else staged.push(...named)
          }),
        commit: (checkpoint) =>
          act("commit", () => {
            if (pattern === "idempotent") staging.set("last", { number: held.applied + 1, writes: staged })
            if (pattern === "authoritative") {
              if (fence !== held.fence) return new Fenced({ message: "taken over" })
              applyTo(held.tables, staged)
              held.checkpoint = checkpoint
            }
            staged = []
            return step("committed")
          }),
        acknowledge: act("acknowledge", () => {
          const last = staging.get("last")
          if (last === undefined || last.number <= held.applied) return
          applyTo(held.tables, last.writes)
          held.applied = last.number
        }),
      }
    })

  const connector = {
    ...spec,
    name: "memory",
    validate: ({ bindings }) =>
      Effect.succeed(
        bindings.map(({ collection }) => ({
          path: [collection.name],
          constrain: () => ({ type: "recommended", reason: "" }),
        })),
      ),
    apply: () => Effect.succeed([]),
    delete: () => Effect.succeed([]),
    open,
  }
  return {
    held,
    task: (bindings, name = "destination") =>
      Materialization.make(name, connector, {
        config: {},
        bindings: bindings.map((binding) => ({ resource: {}, ...(binding._tag ? { source: binding } : binding) })),
      }),
    /** A collection's rows, in the order of their packed keys. */
    rows: (collection) =>
      [...(held.tables.get(collection.name) ?? [])]
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([, document]) => document),
  }
}
