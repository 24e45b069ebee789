/** Finds the stored row that each staged row is. In the SQL, `t` is a row of the table and `s` a staged row. */
import { hash } from "node:crypto"
import { identifier } from "@tailrace/sqlite"
import type { SqliteLoad } from "./sqlite-rows.js"
import { type ExistingTable, FILE_COLUMN } from "./target.js"

/** Its columns are `n`, the row's number from 1, `absent`, and the plan's as `c0`, `c1` and so on. */
export const STAGING = "temp.tailrace_load"
/** For each staged row `n` that the table has: that row's identity, as `id0`, `id1` and so on. */
export const PAIRS = "temp.tailrace_pairs"

/** A function takes no more than this many arguments. */
const MAX_ARGUMENTS = 100
/** Values that take no more characters stand for themselves, which is faster than a hash. */
const MAX_UNHASHED = 80

/** The columns that pick out one stored row, as those of `t` and as those of a pair. */
export interface Identity {
  readonly stored: string
  readonly paired: string
}

export function identityOf({ database, name }: SqliteLoad, { keys: [primary = []] }: ExistingTable): Identity {
  const sql = "SELECT wr FROM pragma_table_list(?) WHERE schema = 'main'"
  const columns = database.connection.prepare(sql).pluck().get(name) ? primary.map(identifier) : ["_rowid_"]
  return {
    stored: columns.map((column) => `t.${column}`).join(", "),
    paired: columns.map((_, at) => `id${at}`).join(", "),
  }
}

/** Whether `t` is one of the rows that the file replaces. */
export const isReplaced = ({ plan: { remove } }: SqliteLoad): string =>
  typeof remove === "object"
    ? `t.${identifier(FILE_COLUMN)} = '${remove.file.replaceAll("'", "''")}'`
    : String(remove === "all")

/**
 * Fills `PAIRS`: by key, or else by the values in the columns that the table had, the first of equal rows with the first.
 * That is slow, so a replacement does it only if it `matters` which rows stay.
 */
export function matchRows(load: SqliteLoad, { stored, paired }: Identity, matters: boolean): void {
  const { database, table, plan } = load
  const { connection } = database
  connection.exec(`CREATE TABLE ${PAIRS} (n INTEGER PRIMARY KEY, ${paired})`)
  const columns = plan.columns.map((column, at) => ({
    ...column,
    stored: `t.${identifier(column.name)}`,
    staged: `s.c${at}`,
  }))
  if (plan.key.length > 0) {
    const same = columns
      .filter(({ name }) => plan.key.includes(name))
      .map((column) => `${column.stored} = ${column.staged}`)
    connection.exec(
      `INSERT INTO ${PAIRS} SELECT s.n, ${stored} FROM ${STAGING} s CROSS JOIN ${table} t ON ${same.join(" AND ")}`,
    )
    return
  }
  const compared = columns.filter(
    ({ name, existing }) => plan.onlyCompare || (existing !== undefined && name !== FILE_COLUMN),
  )
  if (compared.length === 0 || !(plan.onlyCompare || (plan.remove !== undefined && matters))) return
  connection.function("tailrace_digest", { varargs: true, safeIntegers: true }, digest)
  const contentOf = (side: "stored" | "staged"): string => digestSql(compared.map((column) => column[side]))
  const number = (order: string): string => `row_number() OVER (PARTITION BY content ORDER BY ${order})`
  connection.exec(`CREATE TABLE temp.tailrace_contents (content, number, ${paired}, PRIMARY KEY (content, number)) WITHOUT ROWID;
    WITH found (content, ${paired}) AS (
      SELECT ${contentOf("stored")}, ${stored} FROM ${table} t WHERE ${plan.onlyCompare || isReplaced(load)})
    INSERT INTO temp.tailrace_contents SELECT content, ${number(paired)}, ${paired} FROM found;
    INSERT INTO ${PAIRS} SELECT n, ${paired}
    FROM (SELECT n, content, ${number("n")} AS number FROM (SELECT n, ${contentOf("staged")} AS content FROM ${STAGING} s))
      CROSS JOIN temp.tailrace_contents USING (content, number)`)
}

function digestSql(values: ReadonlyArray<string>): string {
  if (values.length <= MAX_ARGUMENTS) return `tailrace_digest(${values.join(", ")})`
  return digestSql([digestSql(values.slice(0, MAX_ARGUMENTS)), ...values.slice(MAX_ARGUMENTS)])
}

/** The integer 1 and the real 1.0 are equal, as they are to SQLite. */
function digest(...values: Array<unknown>): string {
  const tagged = values.map((value) =>
    typeof value === "bigint" || typeof value === "number" ? [String(value)] : value,
  )
  const text = JSON.stringify(tagged)
  return text.length <= MAX_UNHASHED ? text : hash("sha256", text, "base64")
}
