import { spawnSync } from "node:child_process"
import { createRequire } from "node:module"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, test } from "vitest"

test("wrong keys, fields and outputs do not compile, and right ones are inferred", () => {
  const compiler = join(dirname(createRequire(import.meta.url).resolve("typescript/package.json")), "bin", "tsc")
  const project = fileURLToPath(new URL("types", import.meta.url))
  const { status, stdout, stderr } = spawnSync(process.execPath, [compiler, "--project", project], { encoding: "utf8" })
  expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: "" })
})
