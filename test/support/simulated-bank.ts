import { Schema } from "effect"
import { Collection, Derivation, Pipeline, Reduce } from "tailrace"
import { Sqlite } from "tailrace/sqlite"
import { Test } from "tailrace/testing"
import { seededRandom } from "./random.js"

// A pipeline in which a change that is lost or doubled anywhere shows: in state, in SQL tables or in a destination's sums.

const { Int, Struct } = Schema
const accounts = Collection.make("accounts", { schema: Struct({ id: Int, branch: Int, balance: Int }), key: ["id"] })
const fees = Collection.make("fees", {
  schema: Struct({ id: Int, cents: Int.pipe(Reduce.sum()) }).pipe(Reduce.merge()),
  key: ["id"],
})

const branches = Derivation.aggregate("branches", accounts, {
  by: ["branch"],
  count: "n",
  sum: { total: "balance" },
  max: { top: "balance" },
})
const visits = Derivation.make("visits", {
  schema: Struct({ id: Int, n: Int }),
  key: ["id"],
  state: Int,
  shards: 2,
  transforms: ({ from }) => ({
    count: from(accounts, {
      onDelete: "ignore",
      run: async ({ id }, { state }) => {
        state.set((state.get() ?? 0) + 1)
        return { id, n: state.get() ?? 0 }
      },
    }),
  }),
})
const takings = Derivation.sql("takings", {
  schema: Struct({ id: Int, cents: Int }),
  key: ["id"],
  migrations: ["CREATE TABLE total (cents INTEGER); INSERT INTO total VALUES (0)"],
  transforms: () => ({
    add: { source: fees, lambda: "UPDATE total SET cents = cents + $cents RETURNING 0 AS id, cents" },
  }),
})

export const bank = Pipeline.make(
  Sqlite.materialize("reports", {
    path: "never-written.db",
    tables: { accounts, fees, branches, visits, takings, log: { source: fees, deltaUpdates: true } },
  }),
)

const random = seededRandom(5)
const account = () => ({ id: random(8), branch: random(3), balance: random(100) })
const fee = () => ({ id: random(3), cents: 1 + random(9) })

export const bankHistory = Array.from({ length: 4 }, (_, round) => [
  Test.ingest(accounts, [account(), account(), account()]),
  Test.ingest(fees, [fee(), fee()]),
  round === 2 ? Test.truncate(accounts) : Test.remove(accounts, [{ id: random(8) }]),
]).flat()
