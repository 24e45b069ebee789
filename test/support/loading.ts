import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { cli } from "./cli.js"
import { database, directory } from "./fixtures.js"
import { runSqlite } from "./sqlite-file.js"

export async function postgres(setup = "") {
  const db = await database(setup)
  return { root: directory(), url: db.url, rows: (sql) => db.rows(sql), db }
}

export async function sqlite(setup = "") {
  const path = join(directory(), "out.db")
  for (const statement of setup.split(/;(?! END)/).filter(Boolean)) runSqlite(path, statement)
  const rows = async (sql) =>
    runSqlite(path, sql).map((row) => row.map((value) => (value === null ? null : String(value))))
  return { root: directory(), url: `sqlite:${path}`, rows }
}

export async function load({ url, root }, content, ...flags) {
  const [name, bytes] = typeof content === "string" ? ["t.csv", content] : content
  writeFileSync(join(root, name), bytes)
  const { code, stdout, stderr } = await cli("load", join(root, name), url, ...flags)
  return { code, text: (stdout + stderr).replaceAll(`${root}/`, "") }
}

export const failure = (text) => ({ code: 1, text: expect.stringContaining(text) })

export const succeeds = expect.objectContaining({ code: 0 })
export const textOf = async (db, sql) => (await db.rows(sql)).join(" ")
