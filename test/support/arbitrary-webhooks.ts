import { join } from "node:path"
import { Decimal, equalJson, getOwn, isObject, parseJson, stringifyJson, valueAt } from "@tailrace/documents"
import { openSqlite } from "@tailrace/pipeline"
import fc from "fast-check"
import { Http } from "tailrace/http"
import { Postgres } from "tailrace/postgres"
import { Sqlite } from "tailrace/sqlite"
import { expect } from "vitest"
import { cli } from "./cli.js"
import { database, directory, eventually } from "./fixtures.js"
import { startRunning } from "./running.js"

/** Few, so that each changes its type. Each has a column of this name in every destination. */
const PLAIN_NAMES = ["a", "b", "kind", "order", "7", "constructor", "__proto__", "q\"'; --", "größe", "x y"]
const ODD_NAMES = [
  ...["", " ", "\0", "a\0b", "\ud800", "\n", "Email", "email", "EMAIL", "p.q", "p_q", ".", "a/b", "a~1b", "/", "~"],
  ...["xmin", "ctid", "rowid", "_id", "_id_flow", "_source", "flow_document", "flow_published_at", "_extra"],
  ...["_meta/path", "_meta/op", "tailrace_retyped", "é".repeat(40), `${"é".repeat(40)}x`, "n".repeat(2000)],
]
const TEXTS = [
  ...[
    "",
    " ",
    "007",
    "1e5",
    "true",
    "null",
    "NaN",
    "\\N",
    "\\.",
    "a\tb\r\n",
    '{"a":1}',
    "😀",
    "now",
    "x".repeat(40_000),
  ],
  ...["2026-01-31", "2026-01-31T12:00:00Z", "2026-01-31T12:00:00.120+02:00", "2026-02-30", "0000-01-01"],
  ...["6ba7b810-9dad-11d1-80b4-00c04fd430c8", "6BA7B810-9DAD-11D1-80B4-00C04FD430C8"],
]
const NUMBERS = ["0.1", "1e18", "1e300", "5e-324", "9007199254740993", "-9223372036854775808", "9223372036854775808"]
const LONG_NUMBERS = ["123456789012345678901", "0.12345678901234567890123", "1e400"]

const name = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom(...PLAIN_NAMES) },
  { weight: 3, arbitrary: fc.constantFrom(...ODD_NAMES) },
  fc.string({ unit: "binary", minLength: 3, maxLength: 5 }),
)
const scalar = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom(...TEXTS) },
  { weight: 3, arbitrary: fc.constantFrom(...NUMBERS, ...LONG_NUMBERS).map(parseJson) },
  { weight: 3, arbitrary: fc.integer() },
  { weight: 2, arbitrary: fc.constantFrom(null, true, false) },
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((double) => double + 0),
  fc.string({ unit: "binary" }),
  fc.constantFrom("a\0b", "\udc00"),
)
const objectOf = (value, maxLength) => fc.array(fc.tuple(name, value), { maxLength }).map(Object.fromEntries)
const nested = (value) =>
  fc.oneof({ weight: 4, arbitrary: scalar }, fc.array(value, { maxLength: 3 }), objectOf(value, 3))
const body = objectOf(nested(nested(scalar)), 4)

export const arbitraryBodies = (seed, count) => fc.sample(body, { seed, numRuns: count })

/** Whether a value has what a destination may be unable to store: NUL, half a surrogate pair, or no double's size. */
const isUnstorable = (value) => /\\u0000|\\ud[89a-f]|\d{310}/.test(stringifyJson(value))

/** A column may spell a moment otherwise than its sender did, and hold a long number as its digits. */
function isSame(sent, stored) {
  if (equalJson(sent, stored ?? null)) return true
  if (typeof sent !== "string" || typeof stored !== "string") return false
  return /^\d{4}-\d\d-\d\dT/.test(sent) && Date.parse(sent) === Date.parse(stored)
}

/** Whether the row holds the value at the path: in its own column, in `_extra`, or spread over its properties' columns. */
function holds(row, path, value, isDeep) {
  if (value === null) return true
  const column = path.join("/")
  if (path.every((token) => PLAIN_NAMES.includes(token))) {
    const stored = getOwn(row, column) ?? null
    if (stored !== null || !isDeep || !isObject(value)) return isSame(value, stored)
  } else if ([valueAt(row._extra ?? null, path), ...Object.values(row)].some((cell) => isSame(value, cell))) return true
  return isObject(value) && Object.entries(value).every(([token, part]) => holds(row, [...path, token], part, isDeep))
}

/** Starts a capture of webhooks into a destination, and gives the means to post and to see what became of each. */
export async function webhooksInto({ task, rows }, binding = {}) {
  const dataDir = directory()
  const events = Http.collection("events")
  const capture = Http.capture("in", { listen: "0", paths: { "/e": { target: events, idFromHeader: "x-id" } } })
  const writer = task({ source: events, ...binding })
  const running = startRunning(dataDir, capture, writer)
  const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(running.logs.join())[0])
  const rejects = async () => {
    const { stdout } = await cli("rejects", "list", "--json", "--limit", "1000", "--data-dir", dataDir)
    return stdout.split("\n").filter(Boolean).map(parseJson)
  }
  const post = async (id, sent, headers = {}) => {
    const options = { method: "POST", body: stringifyJson(sent), headers: { "x-id": id, ...headers } }
    expect((await fetch(`${url}/e`, options)).status).toBe(200)
  }
  const byId = async () => new Map((await rows()).map((row) => [row["_meta/webhookId"], row]))
  let sent = 0
  /** Waits until a webhook that is sent now has landed, and with it all before. */
  const drain = async () => {
    const id = `drain ${++sent}`
    await post(id, {})
    return eventually(async () => {
      const found = await byId()
      expect(found.has(id), running.logs.slice(-5).join("\n")).toBe(true)
      return found
    })
  }
  const status = async () => (await cli("status", "--data-dir", dataDir)).stdout
  return { ...running, dataDir, capture, task: writer, post, drain, rejects, status }
}

/** Posts seeded JSON in rounds, so that types change under stored rows, and checks that nothing is lost or held up. */
export async function expectEveryWebhookLands(destination, seed, { rounds = 6, isDeep = seed % 2 === 0 } = {}) {
  const { post, drain, rejects, stop } = await webhooksInto(destination, { fields: { recommended: isDeep || 1 } })
  const bodies = arbitraryBodies(seed, rounds * 5)
  let rows = new Map()
  for (const [index, sent] of bodies.entries()) {
    await post(String(index), sent)
    if (index % 5 === 4) rows = await drain()
  }
  const rejected = await rejects()
  const faults = bodies.flatMap((sent, index) => {
    const row = rows.get(String(index))
    const reject = rejected.find(({ document }) => document._meta.webhookId === String(index))
    if (reject !== undefined) {
      const { _meta, ...kept } = reject.document
      return row === undefined && equalJson(kept, sent) && isUnstorable(sent) ? [] : [`${index}: ${reject.reason}`]
    }
    if (row === undefined) return [`${index} is lost`]
    const missing = Object.entries(sent).filter(([field, value]) => !holds(row, [field], value, isDeep))
    return missing.map(([field, value]) => `${index}: ${stringifyJson([field, value, getOwn(row, field) ?? null])}`)
  })
  expect(faults.map((fault) => fault.slice(0, 400))).toEqual([])
  await stop()
}

export async function postgresTable() {
  const db = await database()
  const rows = async () => (await db.rows("SELECT to_json(whole_row) FROM events whole_row")).flat().map(parseJson)
  return {
    db,
    rows,
    run: (sql) => db.run(sql),
    task: (events) => Postgres.materialize("out", { url: db.url, tables: { events } }),
  }
}

export function sqliteTable() {
  const path = join(directory(), "out.db")
  const decode = (type, cell) => {
    if (cell === null || type === "TEXT") return cell
    if (type === "BOOLEAN") return cell === 1n
    return typeof cell === "bigint" ? Decimal.from(cell).simplify() : typeof cell === "string" ? parseJson(cell) : cell
  }
  const rows = () => {
    const connection = openSqlite(path, { readonly: true })
    try {
      const select = connection.prepare("SELECT * FROM events").raw().safeIntegers()
      const [all, columns] = [select.all(), select.columns()]
      return all.map((row) => Object.fromEntries(columns.map(({ name, type }, at) => [name, decode(type, row[at])])))
    } finally {
      connection.close()
    }
  }
  const run = (sql) => {
    const connection = openSqlite(path, { timeout: 10_000 })
    connection.exec(sql)
    connection.close()
  }
  return { rows, run, task: (events) => Sqlite.materialize("out", { path, tables: { events } }) }
}
