import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Collection } from "tailrace"
import { Files } from "tailrace/files"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { captureScene, documentsOf, runLogged } from "../support/postgres-scene.js"

const HASHED = { type: "string", redact: { strategy: "sha256" } }
const DIGEST = expect.stringMatching(/^sha256:/)

const collection = (name, key, properties) =>
  Collection.make(name, { schema: { type: "object", required: [key], properties }, key: [key] })

const filesWithSecrets = (dataDir) =>
  readdirSync(dataDir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && readFileSync(join(entry.parentPath, entry.name)).includes("SECRET"))
    .map(({ name }) => name)

test("a Postgres capture keeps no redacted value: not of large rows, keys, old rows or deferrable keys", async () => {
  const { source, dataDir, capture, rows } = await captureScene(`
    CREATE TABLE large (id int PRIMARY KEY, n int, secret text, body text); ALTER TABLE large ALTER secret SET STORAGE EXTERNAL;
    INSERT INTO large VALUES (1, 0, repeat('SECRET', 900), repeat('b', 2000));
    CREATE TABLE keyed (secret text PRIMARY KEY, code int NOT NULL); CREATE UNIQUE INDEX by_code ON keyed (code);
    ALTER TABLE keyed REPLICA IDENTITY USING INDEX by_code; INSERT INTO keyed SELECT 'SECRET' || n, n FROM generate_series(1, 300) n;
    CREATE TABLE ranks (id int PRIMARY KEY DEFERRABLE, secret text); ALTER TABLE ranks REPLICA IDENTITY FULL;
    INSERT INTO ranks VALUES (1, 'SECRET1'), (2, 'SECRET2')`)
  const byId = (name) => collection(name, "id", { id: { type: "integer" }, secret: HASHED })
  const tables = {
    large: byId("large"),
    ranks: byId("ranks"),
    keyed: collection("keyed", "secret", { secret: HASHED }),
  }
  await capture({ tables, metadata: true })
  const [[large], ranks] = [await rows("large"), await rows("ranks")]
  await source.run(
    "UPDATE large SET n = 1; UPDATE ranks SET id = 3 - id; DELETE FROM keyed WHERE code > 1; UPDATE keyed SET code = 0",
  )
  await capture({ tables, metadata: true })

  expect(await rows("large")).toMatchObject([{ n: 1, secret: large.secret, body: large.body }])
  expect((await rows("ranks")).map(({ secret }) => secret)).toEqual([ranks[1].secret, ranks[0].secret])
  expect(await rows("keyed")).toMatchObject([{ code: 0, secret: DIGEST }])
  expect(filesWithSecrets(dataDir)).toEqual([])
})

test("neither an error nor a reject shows a redacted value, and the reject can be replayed", async () => {
  const { dataDir, capture, rows } = await captureScene(
    "CREATE TABLE a (id int PRIMARY KEY, n int, mail text); INSERT INTO a VALUES (1, 1, 'SECRET'), (2, 9, 'SECRET@example.com')",
  )
  const tables = (maximum) => ({
    a: collection("a", "id", {
      id: { type: "integer" },
      n: { maximum },
      mail: { anyOf: [{ ...HASHED, format: "email" }, { type: "null" }] },
    }),
  })
  const error = await capture({ tables: tables(5) }).catch(({ message }) => message)
  expect(error).toMatch(/a, key \[1\]: \/mail .*its value is redacted/)
  expect(error).not.toContain("SECRET")
  await capture({ tables: tables(5), onError: "reject" })
  expect((await cli("rejects", "list", "--json", "--data-dir", dataDir)).stdout.match(/sha256:/g)).toHaveLength(2)
  await cli("rejects", "replay", "--data-dir", dataDir)
  await capture({ tables: tables(9), onError: "reject" })
  expect(await rows("a")).toMatchObject([{ mail: DIGEST }, { n: 9, mail: DIGEST }])
  expect(filesWithSecrets(dataDir)).toEqual([])
})

test("polls and files remember a redacted key only as its digest, and still find that it has gone", async () => {
  const source = await database("CREATE TABLE a (mail text PRIMARY KEY); INSERT INTO a VALUES ('SECRET1'), ('SECRET2')")
  const [dataDir, path] = [directory(), join(directory({ "a.csv": "mail,n\nSECRET1,1\nSECRET2,2\n" }), "a.csv")]
  const [polled, filed] = ["polled", "filed"].map((name) => collection(name, "mail", { mail: HASHED }))
  const run = () =>
    runLogged(
      dataDir,
      Postgres.poll("poll", { url: source.url, tables: { a: polled } }),
      Files.capture("file", { path, target: filed }),
    )
  await run()
  await source.run("DELETE FROM a WHERE mail = 'SECRET2'")
  writeFileSync(path, "mail,n\nSECRET1,1\n")
  await run()
  for (const name of ["polled", "filed"])
    expect(await documentsOf(dataDir, name, "--reduce")).toMatchObject([{ mail: DIGEST }])
  expect(filesWithSecrets(dataDir)).toEqual([])
})

test("a redacted column stays out of the data directory under another name, and inside a value of the wrong shape", async () => {
  const { source, dataDir, capture } = await captureScene(
    `CREATE TABLE a (id int PRIMARY KEY, mail text, one jsonb, many jsonb);
    INSERT INTO a VALUES (1, 'SECRET', '[{"card": "SECRET"}]', '{"card": "SECRET"}')`,
  )
  const card = { type: "object", properties: { card: HASHED } }
  const properties = { id: { type: "integer" }, mail: HASHED, one: card, many: { type: "array", items: card } }
  const run = () => capture({ tables: { a: collection("a", "id", properties) }, onError: "reject" })
  await run()
  await source.run("ALTER TABLE a RENAME mail TO other; UPDATE a SET id = 2")
  await expect(run()).rejects.toThrow("its redacted column mail is now named other")
  await source.run("ALTER TABLE a RENAME other TO mail")
  await run()
  expect((await cli("status", "--data-dir", dataDir)).stdout).toContain("needs a backfill")
  expect(filesWithSecrets(dataDir)).toEqual([])
})
