import { appendFileSync, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Capture, Materialization } from "tailrace/connector"
import { Conformance } from "tailrace/testing"
import { afterAll, test } from "vitest"
import { lines } from "./lines.js"
import { snapshot } from "./snapshot.js"

const root = mkdtempSync(join(tmpdir(), "connectors-"))
afterAll(() => rmSync(root, { recursive: true }))
const newPath = () => join(mkdtempSync(join(root, "case-")), "file")

const source = Conformance.capture({
  prepare(target) {
    const path = newPath()
    return {
      task: Capture.make("in", lines, { config: { path }, bindings: [{ target, resource: {} }] }),
      write: (rows) => appendFileSync(path, rows.map((row) => `${JSON.stringify(row)}\n`).join("")),
    }
  },
})

const destination = Conformance.materialization({
  prepare() {
    const path = newPath()
    return {
      task: (binding) =>
        Materialization.make("out", snapshot, { config: { path }, bindings: [{ ...binding, resource: {} }] }),
      read: () => Object.values(JSON.parse(readFileSync(path, "utf8")).rows),
    }
  },
})

for (const { name, run } of [...source, ...destination]) test(name, run, 60_000)
