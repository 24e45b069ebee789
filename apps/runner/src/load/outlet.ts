import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { type Change, formatPointer, type JsonObject, packKey } from "@tailrace/documents"
import { attempt, type Batch, type ColumnType, type Values } from "@tailrace/files"
import {
  Blocked,
  Capture,
  type CaptureConnector,
  Collection,
  type Failure,
  guard,
  Pipeline,
  type Task,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { Outlet } from "../destinations/outlet.js"
import type { RunError } from "../launch.js"
import { Runner } from "../runner.js"
import { type LoadPlan, type LoadTarget, REPEATED_KEY, RowFault } from "./target.js"

/** The key of rows that have none: their number in the file. */
const ROW_COLUMN = "_meta/row"

const SCHEMAS: Readonly<Record<ColumnType, JsonObject>> = {
  text: { type: "string" },
  integer: { type: "integer" },
  decimal: { type: "string", format: "number" },
  boolean: { type: "boolean" },
  date: { type: "string", format: "date" },
  time: { type: "string" },
  timestamp: { type: "string" },
  timestamptz: { type: "string", format: "date-time" },
  json: {},
}

function collectionFor({ columns, key: given }: LoadPlan): Collection {
  const key = given.length > 0 ? given : [ROW_COLUMN]
  const properties = [...columns, ...(given.length > 0 ? [] : [{ name: ROW_COLUMN, type: "integer" } as const])].map(
    ({ name, type }) => {
      const schema = SCHEMAS[type]
      return [
        name,
        key.includes(name) || schema.type === undefined ? schema : { ...schema, type: [schema.type, "null"] },
      ]
    },
  )
  const schema = { type: "object", required: key, properties: Object.fromEntries(properties) }
  return new Collection("load/rows", { schema, key: key.map((name) => formatPointer([name])) as [string] })
}

const captureOf = (target: Collection, run: CaptureConnector["run"]): Task =>
  Capture.make(
    "load/file",
    { name: "load", config: Schema.Struct({}), resource: Schema.Struct({}), run },
    { config: {}, bindings: [{ target, resource: {} }] },
  )

/** The runtime's remedies speak of a pipeline and its data directory, which a load does not have. */
function inLoadTerms(error: RunError): Failure {
  if (error._tag === "InvalidPipeline") return new Blocked({ message: error.message, remedy: "Give another --key." })
  const failure = error._tag === "TasksFailed" ? (error.failures[0]?.failure as Failure) : error
  if (!failure.remedy?.includes("--data-dir")) return failure
  const remedy = "Give --replace to put the file's rows in their place, or another --table."
  return new Blocked({ place: failure.place, message: "it has the rows of an earlier load", remedy })
}

/**
 * Loads through a pipeline of its own. `write` only fills a journal in a temporary directory, so a fault in the file
 * leaves the destination as it was, and `commit` delivers it.
 */
export const openOutletTarget = (outlet: Outlet, table: string): Effect.Effect<LoadTarget, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    yield* outlet.probe
    const dataDir = yield* Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "tailrace-load-"))),
      (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true })),
    )
    const run = (...tasks: Array<Task>): Effect.Effect<void, Failure> =>
      Runner.run(Pipeline.make(...tasks), { dataDir, untilIdle: true, failFast: true }).pipe(
        Logger.withMinimumLogLevel(LogLevel.Warning),
        Effect.mapError(inLoadTerms),
      )
    let deliver: Effect.Effect<void, Failure> = Effect.void

    const write: LoadTarget["write"] = (plan, batches) =>
      Effect.gen(function* () {
        const source = collectionFor(plan)
        const names = plan.columns.map(({ name }) => name)
        const reading: AsyncIterator<Batch<Values>> = batches[Symbol.asyncIterator]()
        const read: { rows: number; fault?: Failure | RowFault } = { rows: 0 }
        const capture: CaptureConnector["run"] = ({ emit, state }) =>
          Effect.gen(function* () {
            const seen = state.space<true>("keys")
            for (;;) {
              const next = yield* attempt(table, () => reading.next())
              if (next.done) return yield* emit({ changes: [], checkpoint: null })
              const changes: Array<Change> = []
              const isUnique = (row: Values): boolean => {
                const document = Object.fromEntries(names.map((name, at) => [name, row[at] ?? null]))
                if (plan.key.length === 0) document[ROW_COLUMN] = read.rows + 1
                else {
                  const key = packKey(source.keyOf(document))
                  if (seen.get(key)) return false
                  seen.set(key, true)
                }
                changes.push({ collection: source.name, op: "put", document })
                read.rows++
                return true
              }
              if (!(yield* guard(() => next.value.rows.every(isUnique))))
                return yield* new RowFault({ row: read.rows, ...REPEATED_KEY })
              yield* emit({ changes })
            }
          }).pipe(
            // The rows can be read only once, so no fault may lead to a second try.
            Effect.catchAll((fault) =>
              Effect.sync(() => {
                read.fault = fault
              }),
            ),
          )
        yield* run(captureOf(source, capture))
        if (read.fault !== undefined) return yield* Effect.fail(read.fault)

        const local = plan.columns.filter(({ type }) => type === "timestamp")
        const mappings = Object.fromEntries(local.map(({ name }) => [name, { type: "date" }]))
        const fields = { recommended: false, include: names, exclude: names.includes("_meta/op") ? [] : ["_meta/op"] }
        // No earlier load's counter is known, but the clock is ahead of them all.
        const backfill = plan.remove === "all" ? Math.floor(Date.now() / 1000) : undefined
        const output = outlet.task("load/destination", [{ name: table, source, fields, mappings }], backfill)
        deliver = run(
          captureOf(source, () => Effect.void),
          output,
        )
        return { removed: 0 }
      })

    return {
      label: table,
      existing: undefined,
      takesOneLoad: true,
      nameFor: (column) => (column === ROW_COLUMN ? undefined : column),
      typeFor: ({ type }) => type,
      write,
      // A load's commit cannot be interrupted, but a pipeline must be able to stop its own fibers.
      commit: Effect.flatMap(Effect.fork(Effect.interruptible(Effect.suspend(() => deliver))), Fiber.join),
    }
  })
