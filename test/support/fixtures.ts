import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { inject, onTestFinished, vi } from "vitest"
import { type CommandOptions, type Outcome, type Started, startTailrace } from "./command.js"
import { TestDatabase } from "./database.js"
import { type PostgresServer, startPostgres } from "./postgres-server.js"

// Everything made here is cleaned up when the test that made it ends.

/** A temporary directory holding the given files. */
export function directory(files: Record<string, string | Buffer> = {}): string {
  const root = mkdtempSync(join(tmpdir(), "tailrace-test-"))
  onTestFinished(() => rmSync(root, { recursive: true, force: true }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), content)
  }
  return root
}

/** A new database on the shared server, or on one of the test's own. */
export async function database(setup = "", server?: PostgresServer): Promise<TestDatabase> {
  const created = await TestDatabase.create(server?.url ?? inject("postgresUrl"))
  onTestFinished(async () => {
    await created.close()
    if (server === undefined) await dropSlots(created.url)
  })
  await created.run(setup)
  return created
}

async function dropSlots(url: string): Promise<void> {
  const admin = await TestDatabase.connect(url)
  const ours = "FROM pg_replication_slots WHERE database = current_database()"
  while ((await admin.rows(`SELECT pg_terminate_backend(active_pid) ${ours} AND active`)).length > 0) await sleep(10)
  await admin.run(`SELECT pg_drop_replication_slot(slot_name) ${ours}`)
  await admin.close()
}

/** A second connection, for a transaction that stays open or a load that runs beside the test. */
export async function session({ url }: Pick<TestDatabase, "url">): Promise<TestDatabase> {
  const connected = await TestDatabase.connect(url)
  onTestFinished(() => connected.close())
  return connected
}

/** A server for a test that changes its settings or restarts it. */
export async function ownServer(settings: Record<string, string> = {}): Promise<PostgresServer> {
  const server = await startPostgres({ fsync: "off", ...settings })
  onTestFinished(() => server.stop())
  return server
}

export function spawnTailrace(args: ReadonlyArray<string>, options?: CommandOptions): Started {
  const started = startTailrace(args, options)
  onTestFinished(async () => void (await started.stop("SIGKILL")))
  return started
}

export const tailrace = (args: ReadonlyArray<string>, options?: CommandOptions): Promise<Outcome> =>
  spawnTailrace(args, options).exited

/** Retries an assertion until it holds. The limit is only there to end a test that has failed. */
export const eventually = <A>(assertion: () => A | Promise<A>): Promise<A> =>
  vi.waitFor(assertion, { timeout: 60_000, interval: 25 })
