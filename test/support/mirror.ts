import { expect } from "vitest"
import { cli, startCli } from "./cli.js"
import { database, directory, spawnTailrace } from "./fixtures.js"
import type { PostgresServer } from "./postgres-server.js"

/** A source made by `setup`, an empty destination, and the `tailrace mirror` commands between them. */
export async function mirrorScene(setup: string, server?: PostgresServer) {
  const [source, copy] = [await database(setup, server), await database()]
  const dataDir = directory()
  const args = ["mirror", source.url, copy.url, "--data-dir", dataDir]
  const run = (...more: Array<string>) => cli(...args, ...more)
  return {
    source,
    copy,
    dataDir,
    run,
    start: (...more: Array<string>) => startCli(...args, ...more),
    /** As a process of its own, for signals. */
    spawn: (...more: Array<string>) => spawnTailrace([...args, ...more]),
    /** Runs until idle, and expects that to succeed. */
    async sync(...more: Array<string>) {
      const outcome = await run("--until-idle", ...more)
      expect(outcome.code, outcome.stderr).toBe(0)
      return outcome
    },
    async expectEqual(...tables: Array<string>) {
      for (const table of tables) expect(await copy.digest(table), table).toBe(await source.digest(table))
    },
  }
}
