// Compiled by types.test.ts and never run. The compiler also fails if a line that is marked as wrong is accepted.
import * as Schema from "effect/Schema"
import { Collection, Derivation, Reduce } from "../../src/index.js"

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function holds<_ extends true>(): void

const Order = Schema.Struct({
  id: Schema.Int,
  customer: Schema.optional(Schema.Int),
  cents: Schema.Int.pipe(Reduce.sum()),
  price: Schema.NullOr(Schema.BigDecimal),
  at: Schema.Date,
}).pipe(Reduce.merge())
type Order = typeof Order.Type
const Customer = Schema.Struct({ id: Schema.Int, name: Schema.String })
type Customer = typeof Customer.Type
const orders = Collection.make("orders", { schema: Order, key: ["id"] })
const customers = Collection.make("customers", { schema: Customer, key: ["id"] })

// @ts-expect-error: no such key
Collection.make("c", { schema: Customer, key: ["ident"] })
// @ts-expect-error: booleans have no sum
Schema.Boolean.pipe(Reduce.sum())
// @ts-expect-error: numbers are not merged
Schema.Int.pipe(Reduce.merge())

const spend = Derivation.aggregate("spend", orders, {
  by: ["customer"],
  window: { of: "at", size: "1 day", as: "day" },
  count: "n",
  sum: { cents: "cents", price: "price", double: (order) => order.cents * 2 },
  average: { mean: "cents" },
  max: { last: "at" },
})
type Spend = {
  customer: number | null
  day: string | null
  n: number
  cents: number
  price: string | null
  double: number
  mean: number
  last: Date
}
holds<Same<typeof spend.Type, Readonly<Spend>>>()
holds<Same<typeof spend.KeyField, "customer" | "day">>()
// @ts-expect-error: no such field
Derivation.aggregate("a", orders, { by: ["client"] })
// @ts-expect-error: no such field
Derivation.aggregate("a", orders, { by: ["id"], min: { least: "cent" } })
// @ts-expect-error: dates have no sum
Derivation.aggregate("a", orders, { by: ["id"], sum: { total: "at" } })
// @ts-expect-error: no such field
Derivation.aggregate("a", orders, { by: ["id"], sum: { total: (order) => order.cent } })

const named = Derivation.map("named", orders, {
  schema: Customer,
  key: ["id"],
  to: ({ id, at }) => ({ id, name: at.toISOString() }),
})
holds<Same<typeof named.Type, Customer>>()
// @ts-expect-error: the output lacks a field
Derivation.map("m", orders, { schema: Customer, key: ["id"], to: ({ id }) => ({ id }) })
// @ts-expect-error: no such key
Derivation.map("m", customers, { schema: Customer, key: ["cents"], to: (customer) => customer })

const large = Derivation.filter("large", orders, { where: ({ cents }) => cents > 100 })
holds<Same<typeof large.Type, Order>>()
const changed = Derivation.changes("changed", orders)
holds<Same<(typeof changed.Type)["before" | "id"], Order | null | number>>()

const left = Derivation.join("left", orders, { with: customers, on: ["customer"], as: "buyer" })
holds<Same<typeof left.Type.buyer, Customer | null>>()
const inner = Derivation.join("inner", orders, { with: customers, on: ["customer"], as: "customer", required: true })
holds<Same<typeof inner.Type.customer, Customer>>()
// @ts-expect-error: a field of the other side
Derivation.join("j", orders, { with: customers, on: ["name"], as: "buyer" })

const nested = Derivation.nest("nested", customers, { children: orders, on: ["customer"], as: "orders" })
holds<Same<typeof nested.Type.orders, ReadonlyArray<Order>>>()
// @ts-expect-error: a field of the other side
Derivation.nest("n", customers, { children: orders, on: ["name"], as: "orders" })

Derivation.make("made", {
  schema: Customer,
  key: ["id"],
  state: Schema.Int,
  transforms: ({ from }) => ({
    right: from(orders, { run: async ({ id }, { state }) => ({ id, name: String(state.get()?.toFixed()) }) }),
    // @ts-expect-error: the output has a wrong type
    output: from(orders, { run: ({ id }) => ({ id, name: id }) }),
    // @ts-expect-error: no such field
    shuffle: from(orders, { shuffle: ["client"], run: () => [] }),
    // @ts-expect-error: the state has a wrong type
    state: from(orders, { run: (_, { state }) => state.set("one") }),
    // @ts-expect-error: a delete holds only the key
    deletion: from(orders, { run: () => [], onDelete: ({ cents }, { remove }) => remove({ id: cents }) }),
  }),
})
