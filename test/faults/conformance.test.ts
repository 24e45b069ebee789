import { appendFileSync } from "node:fs"
import { join } from "node:path"
import { Csv } from "tailrace/csv"
import { Files, GoogleSheets } from "tailrace/files"
import { Http } from "tailrace/http"
import { Postgres, Redshift } from "tailrace/postgres"
import { Sqlite } from "tailrace/sqlite"
import { Conformance } from "tailrace/testing"
import { conforms, numbered } from "../support/conformance.js"
import { filesBelow, rowsIn } from "../support/csv-files.js"
import { database, directory } from "../support/fixtures.js"
import { freePort } from "../support/ports.js"
import { serveOnLoopback } from "../support/running.js"
import { runSqlite } from "../support/sqlite-file.js"

const named = (rows) => numbered(rows.map(([id, n]) => ({ id, n })))
const lines = (rows) => rows.map(({ id, n }) => `${id},${n}\n`).join("")

conforms(
  "materialize-postgres",
  Conformance.materialization({
    async prepare() {
      const copy = await database()
      return {
        task: (t) => Postgres.materialize("out", { url: copy.url, tables: { t } }),
        read: async () => named(await copy.rows("SELECT id, n FROM t")),
      }
    },
  }),
)

conforms(
  "materialize-sqlite",
  Conformance.materialization({
    prepare() {
      const path = join(directory(), "copy.db")
      return {
        task: (t) => Sqlite.materialize("out", { path, tables: { t } }),
        read: () => named(runSqlite(path, "SELECT id, n FROM t")),
      }
    },
  }),
)

conforms(
  "materialize-csv",
  Conformance.materialization({
    deltaOnly: true,
    prepare() {
      const root = directory()
      return {
        task: (t) => Csv.materialize("out", { directory: root, paths: { t } }),
        read: () => numbered(Object.values(filesBelow(root)).flatMap((file) => rowsIn(file))),
      }
    },
  }),
)

const fromTable = (taskOf) =>
  Conformance.capture({
    async prepare(target) {
      const source = await database("CREATE TABLE t (id int PRIMARY KEY, n int)")
      const write = (rows) => source.run(`INSERT INTO t VALUES ${rows.map(({ id, n }) => `(${id}, ${n})`)}`)
      return { task: taskOf(source.url, target), write }
    },
  })

conforms(
  "source-postgres",
  fromTable((url, t) => Postgres.capture("in", { url, tables: { t } })),
)
conforms(
  "source-postgres-batch",
  fromTable((url, target) => Postgres.poll("in", { url, tables: { t: { target, cursor: ["id"] } } })),
)
conforms(
  "source-redshift-batch, with Postgres standing in",
  fromTable((url, target) => Redshift.poll("in", { url, tables: { t: { target, cursor: ["id"] } } })),
)

conforms(
  "source-file",
  Conformance.capture({
    prepare(target) {
      const path = join(directory({ "t.csv": "id,n\n" }), "t.csv")
      return { task: Files.capture("in", { path, target }), write: (rows) => appendFileSync(path, lines(rows)) }
    },
  }),
)

conforms(
  "source-http-file",
  Conformance.capture({
    async prepare(target) {
      const held = []
      const url = await serveOnLoopback((_, response) => response.end(`id,n\n${lines(held)}`))
      return { task: Files.captureUrl("in", { url: `${url}/t.csv`, target }), write: (rows) => held.push(...rows) }
    },
  }),
)

conforms(
  "source-google-sheets, with a stand-in",
  Conformance.capture({
    async prepare(target) {
      const rowData = [{ values: ["id", "n"].map((stringValue) => ({ effectiveValue: { stringValue } })) }]
      const endpoint = await serveOnLoopback((_, response) => {
        const properties = { title: "t", gridProperties: { rowCount: rowData.length, columnCount: 2 } }
        response.end(
          JSON.stringify({ access_token: "token", expires_in: 3600, sheets: [{ properties, data: [{ rowData }] }] }),
        )
      })
      const task = GoogleSheets.capture("in", {
        spreadsheet: `${endpoint}/spreadsheets/d/abc/edit`,
        endpoint,
        tokenEndpoint: `${endpoint}/token`,
        clientId: "id",
        clientSecret: "secret",
        refreshToken: "token",
        sheets: { t: target },
      })
      const cells = ({ id, n }) => ({ values: [id, n].map((numberValue) => ({ effectiveValue: { numberValue } })) })
      return { task, write: (rows) => rowData.push(...rows.map(cells)) }
    },
  }),
)

conforms(
  "source-http-ingest",
  Conformance.capture({
    pushes: true,
    async prepare(target) {
      const listen = `127.0.0.1:${await freePort()}`
      async function write(rows) {
        const headers = { "content-type": "application/json", "x-id": String(rows[0].id) }
        const { status } = await fetch(`http://${listen}/t`, { method: "POST", headers, body: JSON.stringify(rows) })
        if (status !== 200) throw new Error(`it answered ${status}`)
      }
      return { task: Http.capture("in", { listen, paths: { "/t": { target, idFromHeader: "x-id" } } }), write }
    },
  }),
)
