import { Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"

// What the manual's samples take for granted.

export const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, customer: Schema.Int, cents: Schema.Int }),
  key: ["id"],
})

export const spend = Derivation.aggregate("shop/spend", orders, { by: ["customer"], sum: { cents: "cents" } })

export default Pipeline.make(spend)
