import type { TestDatabase } from "../../../test/support/database.js"

export const ORDERS = `CREATE TABLE orders (
  id bigint PRIMARY KEY, customer_id int, status text, amount numeric(12,2), note text, placed_at timestamptz)`

/** Inserts the orders with ids from `first` to `last`, which are SQL expressions. */
export const insertOrders = (first: string | number, last: string | number): string => `
  INSERT INTO orders SELECT id, id % 10000, 'placed', (id % 100000) / 100.0, md5(id::text) || md5((-id)::text),
    timestamptz '2026-01-01' + id * interval '1.234567 seconds'
  FROM generate_series(${first}, ${last}) id`

/** Inserts `rows` orders, updates four fifths of them and deletes the first fifth, 100 rows a transaction. */
export async function writeBacklog(source: TestDatabase, rows: number): Promise<void> {
  const inHundreds = (count: number, statement: string): Promise<void> =>
    source.run(`DO $$ BEGIN FOR low IN 1..${count} BY 100 LOOP ${statement}; COMMIT; END LOOP; END $$`)
  await inHundreds(rows, insertOrders("low", "low + 99"))
  await inHundreds(
    rows * 0.8,
    "UPDATE orders SET status = 'paid', amount = amount + 1 WHERE id BETWEEN low AND low + 99",
  )
  await inHundreds(rows * 0.2, "DELETE FROM orders WHERE id BETWEEN low AND low + 99")
}

/** The source text of their collection, for a pipeline's file. */
export const ORDERS_COLLECTION = `Collection.make("orders", {
  key: ["id"],
  schema: {
    type: "object",
    required: ["id", "customer_id", "status", "amount", "note", "placed_at"],
    properties: {
      id: { type: "integer" },
      customer_id: { type: "integer" },
      status: { type: "string" },
      amount: { type: "string", format: "number" },
      note: { type: "string" },
      placed_at: { type: "string", format: "date-time" },
    },
  },
})`
