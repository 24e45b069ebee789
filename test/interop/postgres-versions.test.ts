import { join } from "node:path"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { documentsOf, keyedBy } from "../support/postgres-scene.js"
import { startPostgres } from "../support/postgres-server.js"
import { installPostgres } from "../support/postgres-versions.js"

test.each([10, 11, 12] as const)(
  "Postgres %i is refused by its version, except for polls",
  { timeout: 600_000 },
  async (major) => {
    const server = await startPostgres({ fsync: "off" }, {}, { binaries: await installPostgres(major) })
    onTestFinished(() => server.stop())
    const old = await database(
      "CREATE TABLE pots (id int PRIMARY KEY, n int); INSERT INTO pots VALUES (1), (2)",
      server,
    )
    const { url } = old
    const pots = keyedBy("pots", "id")

    const refusal = `the server is Postgres ${major}, and capturing its log needs Postgres 13 or later`
    await expect(runUntilIdle(directory(), Postgres.capture("db", { url, tables: { pots } }))).rejects.toThrow(refusal)
    for (const args of [
      ["discover", url],
      ["mirror", url, (await database()).url, "--data-dir", directory()],
    ])
      expect(await cli(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining(refusal) })
    expect(await old.rows("SELECT FROM pg_replication_slots UNION ALL SELECT FROM pg_publication")).toEqual([])

    const dataDir = directory({ "rows.csv": "id\n7\n" })
    const poll = Postgres.poll("db", {
      url,
      tables: { pots, "public.pots": { target: keyedBy("new", "id"), cursor: ["id"] } },
    })
    await runUntilIdle(join(dataDir, "state"), poll)
    await old.run("DELETE FROM pots WHERE id = 1")
    await runUntilIdle(join(dataDir, "state"), poll)
    expect(await documentsOf(join(dataDir, "state"), "pots", "--reduce")).toMatchObject([{ id: 2 }])
    expect(await cli("discover", url, "--connector", "source-postgres-batch")).toMatchObject({ code: 0 })
    expect(await cli("wal", url, "--interval", "0.1", "--data-dir", directory())).toMatchObject({ code: 0 })

    const asDestination = `the server is Postgres ${major}, and writing to it needs Postgres 13 or later`
    const written = Postgres.materialize("out", { url, tables: { copy: pots } })
    await expect(runUntilIdle(directory(), poll, written)).rejects.toThrow(asDestination)
    expect((await cli("load", join(dataDir, "rows.csv"), url, "--table", "loaded")).stderr).toContain(asDestination)
  },
)
