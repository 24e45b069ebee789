import { join } from "node:path"
import { expect, test } from "vitest"
import { ROOT } from "../../scripts/workspaces.js"
import { cli } from "../support/cli.js"
import { directory, tailrace } from "../support/fixtures.js"

const check = (file, files) => tailrace(["check", file], { cwd: directory(files) })

test("JavaScript needs no package.json, and may import files of either kind", async () => {
  const outcome = await check("pipeline.js", {
    "pipeline.js": `import { Collection, Pipeline } from "tailrace"
import key from "./key.js"
import { schema } from "./schema.js"
export default Pipeline.make(Collection.make("orders", { schema, key }))`,
    "schema.js": `import { Schema } from "effect"\nexport const schema = Schema.Struct({ id: Schema.Int })`,
    "key.js": `module.exports = ["id"]`,
  })
  expect(outcome).toMatchObject({ code: 0, stdout: "valid: 1 collection, 0 tasks, 0 tests\n" })
})

test.each([
  ["pipeline.ts", "const b = ;", 'Unexpected ";"'],
  ["pipeline.js", "const b = ;", 'Unexpected ";"'],
  ["pipeline.js", "missing()", "missing is not defined"],
])("a fault in %s is named with its line: %s", async (file, code, message) => {
  expect(await check(file, { [file]: `export const a = 1\n${code}\n` })).toMatchObject({
    code: 2,
    stderr: `error: ${file}:2: ${message}\n  Mend the file, and run again.\n`,
  })
})

test("a folder is no pipeline", async () => {
  expect(await cli("check", directory())).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("this is not a pipeline file"),
  })
})

test("a misspelled option is named with its line, in a CommonJS file too", async () => {
  const outcome = await check("pipeline.js", {
    "pipeline.js": `const { Collection, Pipeline } = require(${JSON.stringify(join(ROOT, "dist/index.js"))})
module.exports = Pipeline.make(Collection.make("orders", { schema: {}, key: ["id"], inferField: true }))`,
  })
  expect(outcome).toMatchObject({
    code: 2,
    stderr: 'error: orders: pipeline.js:2: inferField: this is not a known option\n  Did you mean "inferFields"?\n',
  })
})
