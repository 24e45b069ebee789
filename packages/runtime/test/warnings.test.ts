import { Capture, Collection, Pipeline, Warnings } from "@tailrace/pipeline"
import { Effect, Logger, LogLevel, Schema } from "effect"
import { expect, test } from "vitest"
import { launch } from "../../../apps/runner/src/launch.js"
import { cli } from "../../../test/support/cli.js"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { freePort } from "../../../test/support/ports.js"
import { warningsIn, warningTexts } from "../../../test/support/warnings.js"

const things = Collection.make("things", { schema: Schema.Struct({ id: Schema.Int }), key: ["id"] })
const capturing = (step) =>
  Capture.make(
    "source",
    { name: "warns", config: Schema.Struct({}), resource: Schema.Struct({}), run: () => step },
    { config: {}, bindings: [{ target: things, resource: {} }] },
  )
const stale = { place: "shop.orders", message: "it may be stale", remedy: "Read it again." }

function scene() {
  const dataDir = directory()
  return {
    dataDir,
    run: (step = Effect.void) => runUntilIdle(dataDir, capturing(step)),
    acknowledge: (...args) => cli("acknowledge", ...args, "--data-dir", dataDir),
  }
}

test("an event stands through restarts until it is resolved, and again after an acknowledgement", async () => {
  const { dataDir, run, acknowledge } = scene()
  await run(Warnings.raise("orders", stale))
  await run()
  const [{ id }] = await warningsIn(dataDir)
  const { stdout } = await cli("status", "--data-dir", dataDir)
  expect(stdout).toContain("stopped, 1 warning")
  expect(stdout).toContain(`warning ${id}: source: shop.orders: it may be stale\n  Read it again.`)

  expect((await acknowledge()).code).toBe(2)
  expect((await acknowledge("nothing")).code).toBe(2)
  expect(await acknowledge(id)).toMatchObject({ code: 0, stdout: "acknowledged 1 warning\n" })
  expect(await warningsIn(dataDir)).toEqual([])
  await run(Warnings.raise("orders", stale))
  expect(await warningTexts(dataDir)).toEqual(["shop.orders: it may be stale"])
  await run(Warnings.resolve("orders"))
  expect(await warningsIn(dataDir)).toEqual([])
})

test("a condition stays acknowledged while it holds, and stands again once it has come back", async () => {
  const { dataDir, run, acknowledge } = scene()
  const other = { message: "another" }
  await run(Warnings.report("tables", [stale]))
  await acknowledge("--all")
  await run(Warnings.report("tables", [stale, other]))
  expect(await warningTexts(dataDir)).toEqual(["another"])
  await run(Effect.zipRight(Warnings.report("tables", []), Warnings.report("tables", [stale])))
  expect(await warningTexts(dataDir)).toEqual(["shop.orders: it may be stale"])
})

test("a task keeps a bounded number of warnings, and says that there were more", async () => {
  const { dataDir, run } = scene()
  await run(
    Warnings.report(
      "many",
      Array.from({ length: 500 }, (_, n) => ({ message: `number ${n}` })),
    ),
  )
  const texts = await warningTexts(dataDir)
  expect(texts).toHaveLength(201)
  expect(texts.at(-1)).toMatch(/more than 200 warnings/)
})

test("the metrics and /readyz list a warning, and only a caller with the token learns its text", async () => {
  const admin = `127.0.0.1:${await freePort()}`
  const adminToken = "a-token-that-is-long-enough"
  const headers = { authorization: `Bearer ${adminToken}` }
  const get = (path, options = { headers }) =>
    Effect.promise(() =>
      fetch(`http://${admin}${path}`, options).then(async (reply) => [reply.status, await reply.text()]),
    )
  const pipeline = Pipeline.make(capturing(Warnings.raise("orders", stale)))
  await Effect.gen(function* () {
    const running = yield* launch(pipeline, { dataDir: directory(), untilIdle: true, admin, adminToken })
    yield* running.awaitIdle
    expect(yield* get("/readyz")).toEqual([
      200,
      expect.stringMatching(/^ready\nwarning \w+: source: shop.orders: it may be/),
    ])
    expect(yield* get("/readyz", {})).toEqual([200, "ready\n1 warning; see tailrace status\n"])
    expect((yield* get("/metrics"))[1]).toContain('tailrace_warnings{task="source"} 1')
    yield* running.operator.acknowledge([])
    expect(yield* get("/readyz")).toEqual([200, "ready\n"])
    expect((yield* get("/metrics"))[1]).toContain('tailrace_warnings{task="source"} 0')
  }).pipe(Effect.scoped, Logger.withMinimumLogLevel(LogLevel.None), Effect.runPromise)
})
