import { Schema } from "effect"
import { Collection, Derivation, Pipeline, Runner } from "tailrace"
import { Kafka } from "tailrace/kafka"
import { Postgres } from "tailrace/postgres"
import { onTestFinished } from "vitest"
import { database, directory } from "./fixtures.js"
import { freePort } from "./ports.js"
import { receiver } from "./receiver.js"

export const SECRET = "never-to-be-shown"

/**
 * A live pipeline with `--admin`, and one of each thing that the console shows. Its transform throws on a note in
 * `refusedNotes`, and its destination does not take a sum above a million.
 */
export async function watchedShop(options: { adminToken?: string; adminHosts?: Array<string> } = {}) {
  const source = await database(`
    CREATE TABLE orders (id int PRIMARY KEY, customer int NOT NULL, cents int NOT NULL, note text NOT NULL);
    INSERT INTO orders SELECT n, n % 7, 100 * n, 'by post' FROM generate_series(1, 20) n`)
  const reports = await database(
    "CREATE TABLE spend (customer bigint PRIMARY KEY, orders bigint, cents bigint CONSTRAINT modest CHECK (cents <= 1000000))",
  )
  const hook = await receiver()
  const refusedNotes = new Set(["unreadable"])

  const Order = Schema.Struct({ id: Schema.Int, customer: Schema.Int, cents: Schema.Int, note: Schema.String })
  const orders = Collection.make("shop/orders", { schema: Order, key: ["id"] })
  const checked = Derivation.filter("shop/checked", orders, {
    where: ({ note }) => {
      if (refusedNotes.has(note)) throw new Error(`the note <b>${note}</b> makes no sense`)
      return true
    },
    onError: "reject",
  })
  const spend = Derivation.aggregate("shop/spend", checked, {
    by: ["customer"],
    count: "orders",
    sum: { cents: (order) => order.cents },
  })
  const trigger = {
    name: "dbt",
    url: `${hook.url}/${SECRET}`,
    headers: { Authorization: SECRET },
    payloadTemplate: "{}",
  }
  const kafka = `127.0.0.1:${await freePort()}`
  const pipeline = Pipeline.make(
    Postgres.capture("shop/db", {
      url: `${source.url}?application_name=${SECRET}`,
      tables: { "public.orders": orders },
    }),
    Postgres.materialize("shop/reports", { url: reports.url, tables: { spend }, triggers: [trigger] }),
    Kafka.materialize("shop/kafka", { listen: kafka, token: SECRET, format: "json", topics: { orders } }),
  )
  const admin = `127.0.0.1:${await freePort()}`
  const runner = await Runner.start(pipeline, { dataDir: directory(), admin, ...options })
  onTestFinished(() => runner.stop())
  await runner.idle()
  return { url: `http://${admin}`, kafka, source, reports, hook, refusedNotes, runner }
}
