import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { startTailrace } from "../../../test/support/command.js"
import { TestDatabase } from "../../../test/support/database.js"
import { type PostgresServer, startPostgres } from "../../../test/support/postgres-server.js"
import type { Measurement } from "./measure.js"

/** One job, done by Tailrace and by a peer. */
export interface Workload {
  /** As the command line names it. */
  readonly name: string
  readonly description: string
  readonly peer?: string
  /** Tailrace must go first in every round. */
  readonly isOrdered?: boolean
  /** It takes many minutes, and so runs only when it is named. */
  readonly isLong?: boolean
  /** Sets the scene for one round. `scale` multiplies the amount of data. */
  prepare(scene: Scene, scale: number): Promise<Round>
}

export interface Round {
  tailrace(): Promise<Measurement>
  peer?(): Promise<Measurement>
  /** Throws unless both gave the right result. */
  verify?(): Promise<void>
}

/** Makes what a round needs, and removes it all afterwards. */
export class Scene {
  private readonly cleanups: Array<() => unknown> = []

  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup)
  }

  directory(): string {
    const path = mkdtempSync(join(tmpdir(), "tailrace-bench-"))
    this.defer(() => rmSync(path, { recursive: true, force: true }))
    return path
  }

  /** A server with Postgres's default durability. Checkpoints are put off, so that none falls into one side's turn. */
  async server(): Promise<PostgresServer> {
    const server = await startPostgres({ max_wal_size: "20GB", checkpoint_timeout: "1h", autovacuum: "off" })
    this.defer(() => server.stop())
    return server
  }

  async database(server: PostgresServer, setup = ""): Promise<TestDatabase> {
    const database = await TestDatabase.create(server.url)
    this.defer(() => database.close())
    await database.run(setup)
    return database
  }

  async close(): Promise<void> {
    for (const cleanup of this.cleanups.reverse()) await cleanup()
  }
}

export async function expectEqualTables(
  table: string,
  source: TestDatabase,
  ...copies: Array<TestDatabase>
): Promise<void> {
  const expected = await source.digest(table)
  for (const copy of copies) {
    const found = await copy.digest(table)
    if (found !== expected) throw new Error(`a copy of ${table} has ${found}, but the source has ${expected}`)
  }
}

/** What `tailrace read` prints, which may be more than one string can hold. */
export function linesOf(collection: string, cwd: string): AsyncIterable<string> {
  const { child } = startTailrace(["read", collection], { cwd })
  return createInterface(child.stdout?.removeAllListeners("data") as NodeJS.ReadableStream)
}
