import { rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { Schema } from "effect"
import { Collection } from "tailrace"
import { Files, GoogleSheets } from "tailrace/files"
import { describe, expect, onTestFinished, test, vi } from "vitest"
import { cli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { memoryDestination } from "../support/memory-connectors.js"
import { serveOnLoopback, startRunning } from "../support/running.js"
import { warningTexts } from "../support/warnings.js"

const items = Collection.make("items", {
  schema: Schema.Struct({ id: Schema.Int, n: Schema.optional(Schema.Int) }),
  key: ["id"],
})

const cellOf = (text) => ({
  effectiveValue: text.startsWith("#")
    ? { errorValue: { type: text.slice(1) } }
    : text
      ? { stringValue: text }
      : undefined,
})

const sheetOf = (content) => {
  const rowData = content.split("\n").map((line) => ({ values: line.split(",").map(cellOf) }))
  return JSON.stringify({ sheets: [{ properties: { title: "t" }, data: [{ rowData }] }] })
}

/** Each gives a capture, and a way to set what its source holds. */
const SOURCES = {
  async file() {
    const path = join(directory(), "t.csv")
    return {
      put: (content) => writeFileSync(path, content),
      task: (more) => Files.capture("in", { path, settle: "0", ...more }),
    }
  },
  async URL() {
    let body = ""
    const url = await serveOnLoopback((_, response) => response.end(body))
    return {
      put: (content) => (body = content),
      task: (more) => Files.captureUrl("in", { url: `${url}/t.csv`, ...more }),
    }
  },
  async sheet() {
    let body = ""
    const endpoint = await serveOnLoopback((_, response) => response.end(sheetOf(body)))
    const task = ({ onError, interval, ...t }) =>
      GoogleSheets.capture("in", { spreadsheet: "abc", endpoint, apiKey: "k", onError, interval, sheets: { t } })
    return { put: (content) => (body = content), task }
  },
}

async function scene(kind, options = {}, binding = {}) {
  const [source, data, destination] = [await SOURCES[kind](), directory(), memoryDestination()]
  const { target = items } = options
  const parts = (more) => [
    source.task({ target, ...options, ...more }),
    destination.task([{ source: target, ...binding }]),
  ]
  const rows = () => destination.rows(target)
  const run = async (content, more) => {
    source.put(content)
    await runUntilIdle(data, ...parts(more))
    return rows()
  }
  const rejects = async () => (await cli("rejects", "list", "--json", "--data-dir", data)).stdout
  return { ...source, data, parts, rows, run, rejects }
}

const BOTH = [
  { id: 1, n: 1 },
  { id: 2, n: 2 },
]

describe.each(["file", "URL", "sheet"])("a %s", (kind) => {
  test("that looks like a failed export keeps its rows, unless it may be empty", async () => {
    const { run, rows, data } = await scene(kind, { onError: "reject" })
    await run("id,n\n1,1\n2,2\n")
    await expect(run("")).rejects.toThrow(/it is empty.*allowEmpty/s)
    await expect(run("Rate limit exceeded\n")).rejects.toThrow("none of the known columns")
    await expect(run("n\n1\n")).rejects.toThrow("lacks the key column id")
    expect(await run("id,n\nTry again later\n")).toEqual(BOTH)
    expect(await warningTexts(data)).toContainEqual(expect.stringContaining("all its rows are rejected"))
    expect([await run("id,n\n1,1\n"), await warningTexts(data)]).toEqual([[{ id: 1, n: 1 }], []])
    await run("", { allowEmpty: true })
    expect(rows()).toEqual([])
  })

  test("has its bad rows rejected once, and their keys keep the last good value", async () => {
    const { run, rejects } = await scene(kind, { onError: "reject" })
    await run("id,n\n1,1\n2,2\n3,3\n")
    expect(await run("id,n\n1,1\n2,two\n,5\n007,7\n3,3\n")).toEqual([...BOTH, { id: 3, n: 3 }])
    expect(await run("id,n\n1,1\n2,two\n,5\n007,7\n")).toEqual(BOTH)
    expect((await rejects()).match(/line \d/g)).toEqual(["line 3", "line 4", "line 5"])
    expect(await run("id,n\n2,2\n")).toEqual([{ id: 2, n: 2 }])
    expect(await rejects()).toContain('"state":"superseded"')
  })

  test("says whether each row is new, changed or gone", async () => {
    const meta = { type: "object", required: ["op"], properties: { op: { enum: ["c", "u", "d"] } } }
    const properties = { id: { type: "integer" }, n: { type: "integer" } }
    const schema = { type: "object", required: ["id", "_meta"], properties: { ...properties, _meta: meta } }
    for (const target of [items, Collection.make("items", { schema, key: ["id"] })]) {
      const { run } = await scene(kind, { target }, { deltaUpdates: true, fields: { metadata: true } })
      await run("id,n\n1,1\n2,2\n3,3\n")
      const changes = await run("id,n\n1,1\n2,5\n4,4\n")
      expect(changes.map(({ id, _meta }) => _meta.op + id).join()).toBe("c1,c2,c3,u2,c4,d3")
    }
  })
})

test("a running capture waits out an error page, with a warning", async () => {
  const { put, parts, rows, data } = await scene("URL", { interval: "10ms" })
  put("id,n\n1,1\n2,2\n")
  startRunning(data, ...parts())
  await eventually(() => expect(rows()).toEqual(BOTH))
  for (const [page, sign] of [
    ["<html>Sign in</html>", "web page"],
    ['{"message":"Not Found"}', "none of the known"],
    ["[]", "it is empty"],
  ]) {
    put(page)
    await eventually(async () => expect(await warningTexts(data)).toEqual([expect.stringContaining(sign)]))
    expect(rows()).toEqual(BOTH)
  }
  put("id,n\n2,2\n")
  await eventually(async () => expect([rows(), await warningTexts(data)]).toEqual([[{ id: 2, n: 2 }], []]))
})

test("in a glob, an empty file is harmless until it takes the place of one with rows", async () => {
  const [root, data, destination] = [
    directory({ "a.csv": "id\n1\n", "b.csv": "id\n2\n", "empty.csv": "" }),
    directory(),
    memoryDestination(),
  ]
  const run = () =>
    runUntilIdle(
      data,
      Files.capture("in", { path: join(root, "*.csv"), settle: "0", target: items }),
      destination.task([items]),
    )
  await run()
  rmSync(join(root, "a.csv"))
  await run()
  rmSync(join(root, "b.csv"))
  writeFileSync(join(root, "c.csv"), "")
  await expect(run()).rejects.toThrow("c.csv: it is empty")
  expect(destination.rows(items)).toEqual([{ id: 2 }])
})

test.each([
  ["JSON line", '{"id":1,"n":1}\n{"id":2,"n":\n{"id":3,"n":3}\n'],
  ["CSV row", "id,n\n1,1\n2,2,2\n3,3\n"],
])("a malformed %s is rejected, and holds back deletions", async (_, content) => {
  const { run, rejects, data } = await scene("file", { onError: "reject" })
  await run("id,n\n1,1\n2,2\n")
  expect(await run(content)).toEqual([...BOTH, { id: 3, n: 3 }])
  expect((await rejects()).match(/t.csv, line/g)).toHaveLength(1)
  expect(await warningTexts(data)).toEqual([expect.stringContaining("no row is deleted until")])
  expect(await run("id,n\n3,3\n")).toEqual([{ id: 3, n: 3 }])
})

test("a guess stands as a warning through restarts, until the option that it names is given", async () => {
  const { run, data } = await scene("file")
  for (const _ of [1, 2]) {
    await run("id,at\n1,03:45\n")
    expect(await warningTexts(data)).toEqual([expect.stringContaining('parser.types: {"at":"text"}')])
  }
  expect(await run("id,at\n1,03:45\n", { parser: { types: { at: "text" } } })).toEqual([{ id: 1, at: "03:45" }])
  expect(await warningTexts(data)).toEqual([])
})

test("a sheet is asked for compactly, again after a failed import, and its other errors are a warning", async () => {
  const answers = ["#N_A", "id,n\n#ERROR", "id,n\n#VALUE,#VALUE\n2,2", "id,n\n1,1\n2,#DIVIDE_BY_ZERO\n"]
  const asked = new Set()
  const endpoint = await serveOnLoopback(({ url, headers }, response) => {
    asked.add(
      [
        new URL(url, endpoint).searchParams.get("prettyPrint"),
        headers["accept-encoding"],
        headers["user-agent"],
      ].join(),
    )
    response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(sheetOf(answers.shift())))
  })
  const [data, destination] = [directory(), memoryDestination()]
  const task = GoogleSheets.capture("in", { spreadsheet: "abc", endpoint, apiKey: "k", sheets: { t: items } })
  await runUntilIdle(data, task, destination.task([items]))
  expect([destination.rows(items), [...asked]]).toEqual([[{ id: 1, n: 1 }, { id: 2 }], ["false,gzip,tailrace (gzip)"]])
  expect(await warningTexts(data)).toEqual([expect.stringContaining("first in row 3, column 2")])
})

test("a sheet's numbers keep their value when its text has decimal commas", async () => {
  const rowData = [
    [{ stringValue: "id" }, { stringValue: "kg" }],
    [{ numberValue: 1 }, { numberValue: 1.234 }],
    [{ numberValue: 2 }, { stringValue: "1.234,5" }],
  ].map((row) => ({ values: row.map((effectiveValue) => ({ effectiveValue })) }))
  const answer = JSON.stringify({ sheets: [{ properties: { title: "t" }, data: [{ rowData }] }] })
  const [endpoint, destination] = [await serveOnLoopback((_, response) => response.end(answer)), memoryDestination()]
  const sheets = { t: { target: items, parser: { decimal: "comma" } } } as const
  await runUntilIdle(
    directory(),
    GoogleSheets.capture("in", { spreadsheet: "abc", endpoint, apiKey: "k", sheets }),
    destination.task([items]),
  )
  expect(destination.rows(items).map(({ kg }) => kg)).toEqual(["1.234", "1234.5"])
})

test("a download waits out a rate limit, and goes through the proxy unless NO_PROXY names its host", async () => {
  const seen = []
  const url = await serveOnLoopback((_, response) => {
    if (seen.push("origin") === 1) response.writeHead(403, { "retry-after": "1" })
    response.end("via\norigin\n")
  })
  const proxy = await serveOnLoopback((request, response) => response.end(`via\n${request.url}\n`))
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv("http_proxy", new URL(proxy).host)
  vi.stubEnv("no_proxy", "")
  expect((await cli("preview", `${url}/t.csv`)).stdout).toBe(`{"via":"${url}/t.csv"}\n`)
  vi.stubEnv("no_proxy", "127.0.0.1")
  expect(await cli("preview", `${url}/t.csv`)).toEqual({
    code: 0,
    stdout: '{"via":"origin"}\n',
    stderr: expect.stringContaining("a wait of 1 s"),
  })
  expect(seen).toHaveLength(2)
})
