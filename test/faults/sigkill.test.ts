import { setTimeout as sleep } from "node:timers/promises"
import { expect, test } from "vitest"
import { database, directory, eventually, session, spawnTailrace, tailrace } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { seededRandom } from "../support/random.js"
import { tcpProxy } from "../support/tcp-proxy.js"

const ACCOUNTS = 6000

const BANK = `
  CREATE TABLE accounts (id int PRIMARY KEY, branch int NOT NULL, balance int NOT NULL);
  CREATE TABLE transfers (id serial PRIMARY KEY, branch int NOT NULL, amount int NOT NULL);
  INSERT INTO accounts SELECT id, id % 10, 100 FROM generate_series(1, ${ACCOUNTS}) id`

/** Records the total as each of the copy's transactions commits it, which is all that a reader could ever see. */
const AUDIT = `
  CREATE TABLE audit (xid xid8 PRIMARY KEY, total bigint);
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NOT EXISTS (SELECT FROM audit WHERE xid = pg_current_xact_id()) THEN
      INSERT INTO audit VALUES (pg_current_xact_id(),
        (SELECT sum(balance) FROM accounts) + (SELECT coalesce(sum(amount), 0) FROM transfers));
    END IF;
    RETURN NULL;
  END $$;
  CREATE CONSTRAINT TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON accounts INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit();
  CREATE CONSTRAINT TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON transfers INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit()`

/** Moves money between accounts until it is stopped. A withdrawal is booked as a transfer, so all sums to a constant. */
async function transferLoad(bank, seed) {
  const connection = await session(bank)
  const random = seededRandom(seed)
  let isRunning = true
  const done = (async () => {
    while (isRunning) {
      const [from, to, amount] = [1 + random(ACCOUNTS), 1 + random(ACCOUNTS), 1 + random(50)]
      await connection.run(`BEGIN;
        UPDATE accounts SET balance = balance - ${2 * amount}, branch = ${random(10)} WHERE id = ${from};
        INSERT INTO transfers (branch, amount) VALUES (${random(10)}, ${amount});
        UPDATE accounts SET balance = balance + ${amount} WHERE id = ${to};
        COMMIT`)
      await sleep(15)
    }
  })()
  return () => {
    isRunning = false
    return done
  }
}

/** Starts a runner, waits until `progress` has moved, and kills it a random moment later. */
async function killOnceItMoves(start, progress, random) {
  const before = await progress()
  const runner = start()
  await eventually(async () => expect(await progress(), runner.output.stderr).not.toBe(before))
  await sleep(random(60))
  expect((await runner.stop("SIGKILL")).code, runner.output.stderr).toBeNull()
}

/** The source's URL through a proxy that answers no session's third chunk of accounts: a life copies at most 1,280. */
async function withTwoChunksALife(bank) {
  const proxy = await tcpProxy(bank.url, (text, link) => {
    if (!/"accounts" WHERE .* LIMIT/.test(text)) return
    link.chunks = (link.chunks ?? 0) + 1
    if (link.chunks > 2) link.stall()
  })
  return proxy.url
}

const countOf = (database, query) => database.value(query).then(Number, () => 0)

test("a mirror that is killed again and again ends equal, and never shows half a transaction", async () => {
  const { source, copy, dataDir, spawn, sync, expectEqual } = await mirrorScene(BANK)
  const stopLoad = await transferLoad(source, 1)
  const random = seededRandom(2)

  const rationed = ["mirror", await withTwoChunksALife(source), copy.url, "--data-dir", dataDir]
  // The load's updates bring rows too, so the backfill is followed by how far the ids have no gap.
  const gapless = "SELECT count(*) FROM (SELECT id, rank() OVER (ORDER BY id) FROM accounts) ranked WHERE id = rank"
  const backfilled = () => countOf(copy, gapless)
  for (let kills = 0; kills < 3; kills++) await killOnceItMoves(() => spawnTailrace(rationed), backfilled, random)
  expect(await backfilled()).toBeLessThan(ACCOUNTS)
  await sync()

  await copy.run(AUDIT)
  for (let kills = 0; kills < 4; kills++)
    await killOnceItMoves(spawn, () => countOf(copy, "SELECT max(id) FROM transfers"), random)
  await stopLoad()
  await sync()

  expect(await copy.rows("SELECT DISTINCT total FROM audit")).toEqual([[String(ACCOUNTS * 100)]])
  await expectEqual("accounts", "transfers")
})

const PIPELINE = `
  import * as Schema from "effect/Schema"
  import { Collection, Derivation, Pipeline } from "tailrace"
  import { Postgres } from "tailrace/postgres"

  const { Int, Struct } = Schema
  const accounts = Collection.make("accounts", { schema: Struct({ id: Int, branch: Int, balance: Int }), key: ["id"] })
  const transfers = Collection.make("transfers", { schema: Struct({ id: Int, branch: Int, amount: Int }), key: ["id"] })
  const branches = Derivation.aggregate("branches", accounts, { by: ["branch"], count: "n", sum: { total: (a) => a.balance } })

  // Unlike the aggregate, these two would show a change that came twice: in state, and in the destination's sums.
  const sum = { type: "integer", reduce: { strategy: "sum" } }
  const flows = Derivation.make("flows", {
    schema: { type: "object", reduce: { strategy: "merge" }, properties: { branch: { type: "integer" }, amount: sum, n: { type: "integer" } } },
    key: ["branch"],
    state: Int,
    shards: 2,
    transforms: ({ from }) => ({
      count: from(transfers, {
        shuffle: ["branch"],
        run: ({ branch, amount }, { state }) => {
          state.set((state.get() ?? 0) + 1)
          return { branch, amount, n: state.get() }
        },
      }),
    }),
  })
  export default Pipeline.make(
    Postgres.capture("bank", { url: process.env.BANK_URL, tables: { transfers, accounts }, backfillChunkSize: 200 }),
    Postgres.materialize("reports", { url: process.env.REPORTS_URL, tables: { branches, flows } }),
  )`

test("derivations that are killed again and again count nothing twice", async () => {
  const [bank, reports] = [await database(BANK), await database()]
  const options = { cwd: directory({ "pipeline.ts": PIPELINE }), env: { BANK_URL: bank.url, REPORTS_URL: reports.url } }
  const start = () => spawnTailrace(["run", "pipeline.ts"], options)
  const random = seededRandom(3)
  const counted = () => countOf(reports, "SELECT sum(n) FROM branches")

  const stopLoad = await transferLoad(bank, 4)
  const env = { ...options.env, BANK_URL: await withTwoChunksALife(bank) }
  await killOnceItMoves(() => spawnTailrace(["run", "pipeline.ts"], { ...options, env }), counted, random)
  expect(await counted()).toBeLessThan(ACCOUNTS)
  for (let kills = 0; kills < 4; kills++)
    await killOnceItMoves(start, () => countOf(reports, "SELECT sum(n) FROM flows"), random)
  await stopLoad()
  expect(await tailrace(["run", "pipeline.ts", "--until-idle"], options)).toMatchObject({ code: 0 })

  expect(await reports.rows("SELECT branch, n, total FROM branches ORDER BY 1")).toEqual(
    await bank.rows("SELECT branch, count(*), sum(balance) FROM accounts GROUP BY 1 ORDER BY 1"),
  )
  expect(await reports.rows("SELECT branch, n, amount FROM flows ORDER BY 1")).toEqual(
    await bank.rows("SELECT branch, count(*), sum(amount) FROM transfers GROUP BY 1 ORDER BY 1"),
  )
})
