import { Schema } from "effect"
import { Collection } from "tailrace"
import { Http } from "tailrace/http"

// The names that the manual's shorter samples use without declaring them.

export { Config, Schema } from "effect"
export { Collection, Derivation, Pipeline } from "tailrace"
export { Postgres } from "tailrace/postgres"
export { spend } from "./pipeline.js"

const id = Schema.Int

export const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({
    id,
    customer: Schema.Int,
    status: Schema.String,
    amount: Schema.BigDecimal,
    note: Schema.String,
    lines: Schema.Array(Schema.String),
    placedAt: Schema.Date,
  }),
  key: ["id"],
})
export const customers = Collection.make("shop/customers", {
  schema: Schema.Struct({ id, name: Schema.String }),
  key: ["id"],
})
export const lines = Collection.make("shop/lines", {
  schema: Schema.Struct({ id, order: Schema.Int, sku: Schema.String }),
  key: ["id"],
})
export const payments = Collection.make("bank/payments", {
  schema: Schema.Struct({ id, account: Schema.Int, cents: Schema.Int }),
  key: ["id"],
})
export const log = Collection.make("shop/log", { schema: Schema.Struct({ id }), key: ["id"] })
export const regions = Collection.make("shop/regions", { schema: Schema.Struct({ id }), key: ["id"] })
export const rates = Collection.make("shop/rates", { schema: Schema.Struct({ id }), key: ["id"] })
export const budget = Collection.make("shop/budget", { schema: Schema.Struct({ id }), key: ["id"] })
export const events = Http.collection("hooks/events")
export const Balance = Schema.Struct({ account: Schema.Int, balance: Schema.Int })
