import { createHmac, randomBytes } from "node:crypto"
import { join } from "node:path"
import { Collection } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { tlsFiles } from "../support/certificates.js"
import { directory, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { startPostgres } from "../support/postgres-server.js"
import { newKey, startSshd } from "../support/sshd.js"

const notes = Collection.make("notes", {
  schema: { type: "object", properties: { id: { type: "integer" }, body: { type: "string" } } },
  key: ["id"],
})

test.each(["verify-full", "disable"])("every connector works through a real sshd, with sslmode %s", async (sslmode) => {
  const { ca, files } = tlsFiles()
  const server = await startPostgres(
    { fsync: "off", ssl: "on" },
    { ...files, "pg_hba.conf": "host all all 127.0.0.1/32 scram-sha-256\n" },
  )
  onTestFinished(() => server.stop())
  const sshd = await startSshd(`localhost:${server.port}`)
  onTestFinished(() => sshd.stop())
  const source = await session(server)
  const insert = (first) =>
    `INSERT INTO notes SELECT n, repeat(md5(n::text), 8) FROM generate_series(${first}, ${first} + 19999) n`
  await source.run(`CREATE TABLE notes (id bigint PRIMARY KEY, body text); ${insert(1)}`)

  const { endpoint, privateKey, hostKey } = sshd
  const salt = randomBytes(20)
  const hashed = createHmac("sha1", salt).update(`[127.0.0.1]:${sshd.port}`).digest("base64")
  const knownHosts = join(
    directory({ hosts: `other ${newKey().public}\n|1|${salt.toString("base64")}|${hashed} ${hostKey}\n` }),
    "hosts",
  )
  const via = (tunnel) => ({
    ...{ address: `localhost:${server.port}`, user: "postgres", password: "tailrace", database: "postgres" },
    ...{ sslmode, sslrootcert: ca, tunnel: { endpoint, privateKey, ...tunnel } },
  })
  const polled = Collection.make("polled", notes.options)
  const dataDir = directory()
  for (const first of [20_001, 40_001]) {
    await source.run(insert(first))
    await runUntilIdle(
      dataDir,
      Postgres.capture("db", { ...via({ hostKey }), tables: { notes } }),
      Postgres.poll("poll", { ...via({ hostKey }), tables: { notes: { target: polled, cursor: ["id"] } } }),
      Postgres.materialize("copy", { ...via({ knownHosts }), tables: { copy: notes, polled } }),
    )
    expect([await source.digest("copy"), await source.digest("polled")]).toEqual(
      Array(2).fill(await source.digest("notes")),
    )
  }

  const attempt = (tunnel) => runUntilIdle(directory(), Postgres.materialize("probe", { ...via(tunnel), tables: {} }))
  const refusal = await attempt({ hostKey: newKey().public }).catch((error) => error.message)
  expect(refusal).toMatch(/host key, SHA256:\S+, is not a trusted one/)
  await attempt({ hostKey: /SHA256:[^,]+/.exec(refusal)[0] })
  await expect(attempt({ knownHosts: join(directory(), "none") })).rejects.toThrow("is not a trusted one")
  await expect(attempt({ hostKey, privateKey: newKey().private })).rejects.toThrow("does not accept the private key")
  await expect(attempt({ hostKey, privateKey: "hunter2" })).rejects.toThrow(/^(?!.*hunter2).*privateKey/s)
})
