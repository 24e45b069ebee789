import { cpSync, readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { ROOT } from "../../scripts/workspaces.js"
import { startProcess } from "../support/command.js"
import { database, directory } from "../support/fixtures.js"

const SQLITE_BINARY = "node_modules/better-sqlite3/build/Release/better_sqlite3.node"

test("installed from its tarball, the package mirrors, and runs and type-checks a user's pipeline", {
  timeout: 300_000,
}, async () => {
  const [source, copy] = [
    await database(
      "CREATE TABLE orders (id int PRIMARY KEY, customer int, cents int); INSERT INTO orders VALUES (1, 7, 5), (2, 7, 6)",
    ),
    await database(),
  ]
  const project = directory({ "package.json": "{}" })
  const run = async (command, args, cwd = project) => {
    const outcome = await startProcess(command, args, { cwd, env: { SOURCE_URL: source.url, REPORTS_URL: copy.url } })
      .exited
    expect(outcome.code, outcome.stdout + outcome.stderr).toBe(0)
  }

  // Packing builds, so it is done in a copy: other tests are using this checkout's build.
  const checkout = directory()
  cpSync(ROOT, checkout, { recursive: true, verbatimSymlinks: true, filter: (path) => !/[\\/]\.git$/.test(path) })
  await run("npm", ["pack", "--pack-destination", project], checkout)
  const [tarball] = readdirSync(project).filter((name) => name.endsWith(".tgz"))
  // Compiling SQLite a second time would take minutes and show nothing new.
  await run("npm", ["install", "--ignore-scripts", "--prefer-offline", `./${tarball}`, "@types/node@20"])
  cpSync(join(ROOT, SQLITE_BINARY), join(project, SQLITE_BINARY))

  const tailrace = join(project, "node_modules/.bin/tailrace")
  await run(tailrace, ["mirror", source.url, copy.url, "--until-idle", "--data-dir", "mirror"])
  expect(await copy.digest("orders")).toBe(await source.digest("orders"))

  cpSync(join(ROOT, "examples/shop/pipeline.ts"), join(project, "pipeline.ts"))
  await run(tailrace, ["run", "pipeline.ts", "--until-idle"])
  expect(await copy.rows("SELECT * FROM spend")).toEqual([["7", "2", "11"]])

  const wrongKey = `import { Schema } from "effect"
    import { Collection } from "tailrace"
    // @ts-expect-error: only real declarations can know that the schema has no such field
    Collection.make("c", { schema: Schema.Struct({ id: Schema.Int }), key: ["nope"] })`
  writeFileSync(join(project, "wrong.ts"), wrongKey)
  const options = ["--noEmit", "--strict", "--module", "preserve", "--target", "es2022"]
  await run(join(ROOT, "node_modules/.bin/tsc"), [...options, "pipeline.ts", "wrong.ts"])
})
