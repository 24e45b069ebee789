import { Effect, Schema } from "effect"
import { Capture } from "tailrace/connector"
import { Conformance } from "tailrace/testing"
import { expect, test } from "vitest"
import { memoryDestination } from "../../../test/support/memory-connectors.js"

/** What each case that fails says. */
async function complaints(cases) {
  const said = []
  for (const { run } of cases) await run().catch((error) => said.push(error.message))
  return said.join("\n")
}

/** A destination in memory, whose transactors `spoil` may change. */
const destination = (pattern, spoil = (transactor, _held) => transactor, options = {}) =>
  Conformance.materialization({
    ...options,
    prepare() {
      const { task, held } = memoryDestination({ pattern })
      return {
        task(binding) {
          const { connector, ...rest } = task([binding])
          const open = (request) => Effect.map(connector.open(request), (transactor) => spoil(transactor, held))
          return { ...rest, connector: { ...connector, open } }
        },
        read: () => [...held.tables.values()].flatMap((table) => [...table.values()]),
      }
    },
  })

test("each of the protocol's patterns passes, and direct writes only as at least once", async () => {
  expect(await complaints(destination("authoritative"))).toBe("")
  expect(await complaints(destination("idempotent"))).toBe("")
  expect(await complaints(destination("direct", undefined, { atLeastOnce: true }))).toBe("")
  expect(await complaints(destination("direct"))).toContain('after a crash at "store reply"')
})

test("a destination that acknowledges a commit before its rows are in is caught", async () => {
  const early = (inner, held) => {
    let pending = Effect.void
    const commit = (checkpoint) =>
      Effect.sync(() => {
        held.checkpoint = checkpoint
        pending = inner.commit(checkpoint)
      })
    return { ...inner, commit, acknowledge: Effect.suspend(() => pending) }
  }
  expect(await complaints(destination("authoritative", early))).toContain('after a crash at "commit reply"')
})

test("a destination that commits its checkpoint apart from its rows is caught", async () => {
  const apart = (inner, held) => ({
    ...inner,
    store: (writes) => Effect.zipRight(inner.store(writes), inner.commit(held.checkpoint)),
  })
  expect(await complaints(destination("authoritative", apart))).toContain('after a crash at "store reply"')
})

test("a destination that ignores the fence is caught", async () => {
  const unfenced = (inner, held) => {
    const { fence } = held
    const takeBack = Effect.sync(() => Object.assign(held, { fence }))
    return { ...inner, commit: (checkpoint) => Effect.zipRight(takeBack, inner.commit(checkpoint)) }
  }
  expect(await complaints(destination("authoritative", unfenced))).toMatch(/^after the earlier owner woke[^\n]*$/)
})

/** A queue, which forgets what has been acknowledged. */
const queue = (run) =>
  Conformance.capture({
    forgets: true,
    prepare(target) {
      const held = { rows: [], acknowledged: 0 }
      const after = (position) =>
        held.rows
          .slice(Math.max(position, held.acknowledged))
          .map((document) => ({ collection: target.name, op: "put", document }))
      const acknowledge = () => void Object.assign(held, { acknowledged: held.rows.length })
      const connector = {
        name: "queue",
        config: Schema.Struct({}),
        resource: Schema.Struct({}),
        run: ({ checkpoint = 0, emit }) => run({ checkpoint, emit, after, acknowledge, end: held.rows.length }),
      }
      const task = Capture.make("in", connector, { config: {}, bindings: [{ target, resource: {} }] })
      return { task, write: (rows) => held.rows.push(...rows) }
    },
  })

test("a sound source passes; one that acknowledges early, or checkpoints apart, is caught", async () => {
  const sound = ({ checkpoint, emit, after, acknowledge, end }) =>
    emit({ changes: after(checkpoint), checkpoint: end, onDurable: acknowledge })
  const early = ({ checkpoint, emit, after, acknowledge, end }) =>
    Effect.tap(emit({ changes: after(checkpoint), checkpoint: end }), acknowledge)
  const apart = ({ checkpoint, emit, after, end }) =>
    Effect.async((resume) => {
      const onDurable = () => resume(emit({ changes: [], checkpoint: end }))
      Effect.runFork(emit({ changes: after(checkpoint), checkpoint, onDurable }))
    })
  expect(await complaints(queue(sound))).toBe("")
  expect(await complaints(queue(early))).toContain(
    'after a crash at "store commit", expected (id:n) 1:10 2:20, but found nothing',
  )
  expect(await complaints(queue(apart))).toContain('after a crash at "store commit reply"')
})
