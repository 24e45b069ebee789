import { createReadStream, writeFileSync } from "node:fs"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import { mavenClassPath, runProgram } from "../../../../test/support/install.js"
import { measureProgram, measureTailrace } from "../measure.js"
import { ORDERS, ORDERS_COLLECTION, writeBacklog } from "../orders.js"
import { linesOf, type Workload } from "../workload.js"

const VERSION = "3.7.1.Final"

const PIPELINE = `import { Collection, Pipeline } from "tailrace"
import { Postgres } from "tailrace/postgres"
const orders = ${ORDERS_COLLECTION}
export default Pipeline.make(Postgres.capture("db", { url: process.env.SOURCE_URL, tables: { "public.orders": orders } }))`

function debeziumSettings({ hostname, port, username, password, pathname }: URL): string {
  const settings = {
    name: "bench",
    "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
    "offset.storage": "org.apache.kafka.connect.storage.FileOffsetBackingStore",
    "offset.storage.file.filename": "offsets",
    "database.hostname": hostname,
    "database.port": port,
    "database.user": username,
    "database.password": password,
    "database.dbname": pathname.slice(1),
    "topic.prefix": "bench",
    "plugin.name": "pgoutput",
    "slot.name": "peer",
    "publication.name": "peer",
    "snapshot.mode": "no_data",
    "max.batch.size": 8192,
    "max.queue.size": 32_768,
    "poll.interval.ms": 10,
    "tombstones.on.delete": false,
    "message.prefix.exclude.list": "tailrace",
    "decimal.handling.mode": "string",
    "converter.schemas.enable": false,
  }
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${value}\n`)
    .join("")
}

/** The number of changes, that of the rows which they leave, and the sum of their amounts in cents. */
async function outcomeOf(
  lines: AsyncIterable<string> | Iterable<string>,
  rowIn: (line: string) => Row,
): Promise<string> {
  const cents = new Map<number, number>()
  let changes = 0
  for await (const line of lines) {
    changes++
    const { id, amount } = rowIn(line)
    if (amount === undefined) cents.delete(id)
    else cents.set(id, Math.round(Number(amount) * 100))
  }
  return `${changes} ${cents.size} ${[...cents.values()].reduce((sum, each) => sum + each, 0)}`
}

type Row = { readonly id: number; readonly amount?: string }

const capture: Workload = {
  name: "capture",
  description: "the backlog, captured durably",
  peer: `Debezium ${VERSION}'s embedded engine, writing JSON without schemas to a file`,
  async prepare(scene, scale) {
    const classPath = await mavenClassPath(`debezium-${VERSION}`, [
      `io.debezium:debezium-embedded:${VERSION}`,
      `io.debezium:debezium-connector-postgres:${VERSION}`,
    ])
    const cwd = scene.directory()
    const program = fileURLToPath(new URL("../DebeziumToFile.java", import.meta.url))
    await runProgram("javac", ["-proc:none", "-cp", classPath, "-d", cwd, program])
    const source = await scene.database(await scene.server(), `${ORDERS}; CREATE PUBLICATION peer FOR TABLE orders`)
    writeFileSync(join(cwd, "pipeline.ts"), PIPELINE)
    writeFileSync(join(cwd, "debezium.properties"), debeziumSettings(new URL(source.url)))
    const run = (): ReturnType<typeof measureTailrace> =>
      measureTailrace(["run", "pipeline.ts", "--until-idle"], { cwd, env: { SOURCE_URL: source.url } })
    await run()
    await source.run("SELECT pg_create_logical_replication_slot('peer', 'pgoutput')")
    await writeBacklog(source, 500_000 * scale)

    const java = [
      "-cp",
      `${classPath}:.`,
      "DebeziumToFile",
      "debezium.properties",
      "events.jsonl",
      String(1_000_000 * scale),
    ]
    return {
      tailrace: run,
      peer: () => measureProgram("java", java, { cwd }),
      async verify() {
        const left = await source.value("SELECT count(*) || ' ' || (sum(amount) * 100)::bigint FROM orders")
        const expected = `${1_000_000 * scale} ${left}`
        const ours = await outcomeOf(linesOf("orders", cwd), (line) => JSON.parse(line) as Row)
        const theirs = await outcomeOf(createInterface(createReadStream(join(cwd, "events.jsonl"))), (line) => {
          const { before, after } = JSON.parse(line) as { before: Row; after: Row | null }
          return after ?? { id: before.id }
        })
        if (ours !== expected || theirs !== expected) throw new Error(`${ours} and ${theirs} are not ${expected}`)
      },
    }
  },
}

export default capture
