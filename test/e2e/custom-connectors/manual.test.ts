import { readFileSync } from "node:fs"
import { expect, test } from "vitest"

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8")

test.each(["lines.ts", "snapshot.ts", "connectors.test.ts"])("the manual shows %s as it is run", (name) => {
  expect(read("../../../docs/custom-connectors.md")).toContain(read(name))
})
