import { Config, Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { Postgres } from "tailrace/postgres"

const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, customer: Schema.Int, cents: Schema.Int }),
  key: ["id"],
})

const spend = Derivation.aggregate("shop/spend", orders, {
  by: ["customer"],
  count: "orders",
  sum: { cents: (order) => order.cents },
})

export default Pipeline.make(
  Postgres.capture("shop/db", { url: Config.redacted("SOURCE_URL"), tables: { "public.orders": orders } }),
  Postgres.materialize("shop/reports", { url: Config.redacted("REPORTS_URL"), tables: { spend } }),
)
