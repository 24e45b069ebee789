import { Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { Files } from "tailrace/files"
import { Sqlite } from "tailrace/sqlite"
import { Test } from "tailrace/testing"

const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, customer: Schema.String, cents: Schema.Int }),
  key: ["id"],
})

const spend = Derivation.aggregate("shop/spend", orders, {
  by: ["customer"],
  count: "orders",
  sum: { cents: (order) => order.cents },
})

export default Pipeline.make(
  Files.capture("shop/files", { path: "orders.jsonl", target: orders }),
  Sqlite.materialize("shop/reports", { path: "reports.db", tables: { spend } }),
  Test.make("a changed order counts once", [
    Test.ingest(orders, [{ id: 1, customer: "north", cents: 500 }]),
    Test.ingest(orders, [{ id: 1, customer: "north", cents: 300 }]),
    Test.verify(spend, [{ customer: "north", orders: 1, cents: 300 }]),
  ]),
)
