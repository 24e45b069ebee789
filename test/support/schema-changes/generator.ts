import type { TestDatabase } from "../database.js"
import { seededRandom } from "../random.js"

// One seed is one table, `t` in the schema `s<seed>`, and a history of DDL and DML on it. Each step reads the catalogs
// to see what it can do next. A step that Postgres refuses is rolled back, so the table is always fit to be captured.

interface Column {
  readonly name: string
  readonly type: string
  readonly isGenerated: boolean
}

/** By type: its value for a number `n`, as SQL. */
const VALUES: Record<string, (n: string) => string> = {
  integer: (n) => n,
  bigint: (n) => `${n} * 3000000000`,
  "numeric(12,3)": (n) => `${n} / 8.0`,
  "double precision": (n) => `${n} / 7.0`,
  boolean: (n) => `${n} % 2 = 0`,
  text: (n) => `E'é\\t\\\\' || ${n}`,
  "character varying(9)": (n) => `'v' || ${n}`,
  uuid: (n) => `md5(${n}::text)::uuid`,
  bytea: (n) => `decode(md5(${n}::text), 'hex')`,
  date: (n) => `date '2030-01-01' + ${n}`,
  "timestamp with time zone": (n) => `to_timestamp(${n} * 1000.5)`,
  "timestamp without time zone": (n) => `timestamp '2030-01-01' + ${n} * interval '1.25 s'`,
  interval: (n) => `${n} * interval '1 day 1 s'`,
  money: (n) => `(${n} / 4.0)::money`,
  jsonb: (n) => `jsonb_build_object('n', ${n})`,
  json: (n) => `json_build_array(${n})`,
  "integer[]": (n) => `ARRAY[${n}, NULL]`,
  int4range: (n) => `int4range(0, ${n} + 1)`,
  mood: (n) => `(enum_range(NULL::mood))[1 + ${n} % cardinality(enum_range(NULL::mood))]`,
  "mood[]": () => "enum_range(NULL::mood)",
  pair: (n) =>
    `jsonb_populate_record(NULL::pair, (SELECT jsonb_object_agg(attname, ${n}) FROM pg_attribute WHERE attrelid = 'pair'::regclass))`,
  // Too large to stay in its row, so an update of another column leaves it out of the log.
  page: (n) => `(SELECT string_agg(md5(g::text || ${n}), '') FROM generate_series(1, 130) g)`,
}
const TYPES = Object.keys(VALUES)

/** The column that goes with `id` in the key, and its value. */
const SECOND_KEYS = [
  undefined,
  undefined,
  ["text", "'k' || n % 3"],
  ["uuid", "md5(n::text)::uuid"],
  ["feeling", "(enum_range(NULL::mood))[1]"],
]

const PARTITION_SIZE = 20

export class TableHistory {
  readonly schema: string
  /** The statements that have committed, for the report of a failure. */
  readonly log: Array<string> = []
  readonly key: ReadonlyArray<string>
  private readonly below: (limit: number) => number
  private readonly secondKey
  private readonly isPartitioned: boolean
  private counter = 0

  constructor(
    private readonly database: TestDatabase,
    readonly seed: number,
  ) {
    this.schema = `s${seed}`
    this.below = seededRandom(seed)
    this.secondKey = this.pick(SECOND_KEYS)
    this.key = this.secondKey ? ["id", "k"] : ["id"]
    this.isPartitioned = this.below(3) === 0
  }

  create(): Promise<void> {
    return this.transaction(async () => {
      await this.run(`CREATE SCHEMA ${this.schema}; CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN feeling AS mood;
        CREATE TYPE pair AS (x int, y int); CREATE DOMAIN page AS text`)
      await this.createTable()
    })
  }

  /** One transaction of up to four changes, or one change that cannot share a transaction. */
  async step(only?: "writes"): Promise<void> {
    if (!only && this.below(6) === 0) return this.alone()
    const count = 1 + this.below(4)
    await this.transaction(async () => {
      for (let index = 0; index < count; index++) await (only || this.below(2) === 0 ? this.write() : this.alter())
    }).catch((error) => {
      // Syntax errors are this generator's own.
      if (error.code === undefined || error.code === "42601") throw error
    })
  }

  async columns(): Promise<Array<Column>> {
    const rows = await this.database.rows(
      `SELECT attname, replace(format_type(atttypid, atttypmod), $2, ''), attgenerated <> '' FROM pg_attribute
      WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
      [`${this.schema}.t`, `${this.schema}.`],
    )
    return rows.map(([name, type, generated]) => ({ name, type, isGenerated: generated === "t" }))
  }

  private async createTable(): Promise<void> {
    const columns = Array.from({ length: 1 + this.below(3) }, () => `${this.fresh("c")} ${this.pick(TYPES)}`)
    const second = this.secondKey ? `k ${this.secondKey[0]} NOT NULL, ` : ""
    await this.run(`CREATE TABLE t (id int NOT NULL, ${second}code int NOT NULL, ${columns.join(", ")},
      CONSTRAINT own_key PRIMARY KEY (${this.key}))${this.isPartitioned ? " PARTITION BY RANGE (id)" : ""}`)
    if (this.isPartitioned)
      for (const slot of [0, 1]) await this.run(`CREATE TABLE ${this.fresh("p")} PARTITION OF t ${bounds(slot)}`)
    else await this.run("CREATE UNIQUE INDEX by_code ON t (code)")
    if (this.below(4) === 0) await this.moveIdentity()
    await this.insert("t", 0, 12)
  }

  private async write(): Promise<void> {
    const some = `id % ${2 + this.below(4)} = ${this.below(2)}`
    const column = this.pick((await this.values()).filter(({ isGenerated }) => !isGenerated))
    const kind = this.below(20)
    if (kind < 7 || column === undefined) await this.insert("t", this.below(4 * PARTITION_SIZE), 1 + this.below(6))
    else if (kind < 12) await this.run(`UPDATE t SET ${column.name} = ${this.valueOf(column, "id")} WHERE ${some}`)
    else if (kind < 13) await this.run(`UPDATE t SET ${column.name} = NULL WHERE ${some}`)
    else if (kind < 14) await this.run(`UPDATE t SET code = code + 1000000 WHERE ${some}`)
    else if (kind < 16)
      await this.run(`UPDATE t SET id = ${this.below(2 * PARTITION_SIZE)} WHERE id = (SELECT max(id) FROM t)`)
    else if (kind < 19) await this.run(`DELETE FROM t WHERE ${some}`)
    else await this.run("TRUNCATE t")
  }

  private async insert(table: string, first: number, count: number): Promise<void> {
    const columns = (await this.values()).filter(({ isGenerated }) => !isGenerated)
    const names = [...this.key, "code", ...columns.map(({ name }) => name)]
    const key = ["n", ...(this.secondKey ? [this.secondKey[1]] : [])]
    const values = [...key, `n + ${100 * ++this.counter}`, ...columns.map((column) => this.valueOf(column, "n"))]
    const slots = this.isPartitioned && table === "t" ? (await this.partitions()).map(({ slot }) => slot) : undefined
    const fits = slots ? `WHERE n / ${PARTITION_SIZE} = ANY('{${slots}}')` : "WHERE true"
    await this.run(`INSERT INTO ${table} (${names}) SELECT ${values.join(", ")}
      FROM generate_series(${first}, ${first + count - 1}) n ${fits} ON CONFLICT DO NOTHING`)
  }

  private async alter(): Promise<void> {
    const values = await this.values()
    const [column, other] = [this.pick(values), this.pick(values)]
    const [name, type] = [this.fresh("c"), this.pick(TYPES)]
    const table = (change: string) => this.run(`ALTER TABLE t ${change}`)
    const meanwhile = async (change: string, undo: string) => {
      await this.run(change)
      await this.write()
      await this.run(undo)
    }
    const adding = [
      () => table(`ADD ${name} ${type}`),
      () => table(`ADD ${name} integer DEFAULT ${this.below(9)}`),
      () => table(`ADD ${name} integer GENERATED ALWAYS AS (code % 7) STORED`),
      () => meanwhile(`ALTER TABLE t ADD ${name} ${type}`, `ALTER TABLE t RENAME ${name} TO ${this.fresh("c")}`),
      () => meanwhile(`ALTER TABLE t ADD ${name} ${type}`, `ALTER TABLE t DROP ${name}, ADD ${name} ${type}`),
    ]
    const ofColumn = column && [
      () => table(`DROP ${column.name}`),
      () => table(`DROP ${column.name}, ADD ${column.name} ${column.type}`),
      () => table(`RENAME ${column.name} TO ${name}`),
      () =>
        meanwhile(`ALTER TABLE t RENAME ${column.name} TO ${name}`, `ALTER TABLE t RENAME ${name} TO ${column.name}`),
      () => this.run(swap(column.name, other.name)),
      () => meanwhile(swap(column.name, other.name), swap(column.name, other.name)),
      () =>
        table(
          `ALTER ${column.name} DROP DEFAULT, ALTER ${column.name} TYPE ${type} USING ${type in { page: 1, pair: 1 } ? "NULL" : VALUES[type]("id")}`,
        ),
      () =>
        table(
          `ALTER ${column.name} TYPE ${this.pick(["text", "bigint", "jsonb", "timestamp", "varchar(9)", "numeric(12,3)"])}`,
        ),
      () =>
        meanwhile(
          `ALTER TABLE t ALTER ${column.name} TYPE text`,
          `ALTER TABLE t ALTER ${column.name} TYPE ${column.type} USING NULL`,
        ),
      () => table(`ALTER ${column.name} ${this.pick(["SET NOT NULL", "DROP NOT NULL", "DROP EXPRESSION"])}`),
    ]
    const ofTypes = [
      () => this.renameLabel(this.fresh("l")),
      async () => {
        const [label, former] = [this.fresh("l"), await this.label()]
        await meanwhile(
          `ALTER TYPE mood RENAME VALUE '${former}' TO '${label}'`,
          `ALTER TYPE mood RENAME VALUE '${label}' TO '${former}'`,
        )
      },
      () => this.run(`ALTER TYPE pair ADD ATTRIBUTE ${name} int`),
      () => meanwhile(`ALTER TYPE pair ADD ATTRIBUTE ${name} int`, `ALTER TYPE pair DROP ATTRIBUTE ${name}`),
    ]
    const ofTable = [
      () => this.moveIdentity(),
      async () => {
        await this.moveIdentity()
        await this.write()
        await this.moveIdentity()
      },
      () => this.run("ALTER TABLE t RENAME TO u; DELETE FROM u WHERE id % 5 = 0; ALTER TABLE u RENAME TO t"),
      () => this.run("ALTER TABLE t RENAME id TO di; DELETE FROM t WHERE di % 5 = 1; ALTER TABLE t RENAME di TO id"),
      () => table(`ALTER id TYPE ${this.pick(["bigint", "integer"])} USING id${this.pick(["", " + 100"])}`),
      async () => {
        await this.run("DROP TABLE t")
        await this.createTable()
      },
      async () => {
        await this.moveIdentity("FULL")
        const all = (await this.columns()).flatMap(({ name, isGenerated }) => (isGenerated ? [] : name))
        await this.run(`ALTER TABLE t DROP CONSTRAINT own_key;
          INSERT INTO t (${all}) SELECT ${all.map((each) => (each === "code" ? "-code" : each))} FROM t WHERE id % 3 = 0;
          DELETE FROM t WHERE code < 0; ALTER TABLE t ADD CONSTRAINT own_key PRIMARY KEY (${this.key})`)
      },
    ]
    const ofPartitions = this.isPartitioned ? Array(12).fill(() => this.repartition()) : []
    await this.pick([...adding, ...(ofColumn ?? []), ...ofTypes, ...ofTable, ...ofPartitions])()
  }

  private async repartition(): Promise<void> {
    const partitions = await this.partitions()
    const [name, slot] = [this.fresh("p"), this.below(4)]
    const present = partitions.find((partition) => partition.slot === slot)
    const identity =
      (await this.database.value("SELECT relreplident FROM pg_class WHERE oid = 't'::regclass")) === "f"
        ? "FULL"
        : "DEFAULT"
    const attach = (table: string) =>
      this.run(
        `ALTER TABLE ${table} REPLICA IDENTITY ${identity}; ALTER TABLE t ATTACH PARTITION ${table} ${bounds(slot)}`,
      )
    const kind = this.below(3)
    if (present === undefined && kind === 0) {
      await this.run(
        `CREATE TABLE ${name} PARTITION OF t ${bounds(slot)}; ALTER TABLE ${name} REPLICA IDENTITY ${identity}`,
      )
      await this.insert("t", slot * PARTITION_SIZE, 3)
    } else if (present === undefined) {
      await this.run(`CREATE TABLE ${name} (LIKE t INCLUDING ALL)`)
      if (kind === 1) await this.insert(name, slot * PARTITION_SIZE, 3)
      await attach(name)
    } else if (kind === 0) await this.run(`DROP TABLE ${present.name}`)
    else if (kind === 1) {
      await this.run(`ALTER TABLE t DETACH PARTITION ${present.name}; DELETE FROM ${present.name} WHERE id % 2 = 0`)
      await this.insert(present.name, slot * PARTITION_SIZE + 10, 3)
      await attach(present.name)
    } else
      await this.run(
        `ALTER TABLE ${present.name} SET UNLOGGED; DELETE FROM ${present.name} WHERE id % 3 = 0; ALTER TABLE ${present.name} SET LOGGED`,
      )
  }

  /** Postgres runs these outside a transaction; and a partition truncated in the one that gave it its file leaves no trace. */
  private async alone(): Promise<void> {
    await this.database.run(`SET search_path = ${this.schema}`)
    const partitions = this.isPartitioned ? await this.partitions() : []
    const label = this.fresh("l")
    const changes = [
      ["VACUUM FULL t"],
      ["REINDEX TABLE t"],
      [`ALTER TYPE mood ADD VALUE '${label}'`],
      [
        `ALTER TYPE mood ADD VALUE '${label}'`,
        "write",
        `ALTER TYPE mood RENAME VALUE '${label}' TO '${this.fresh("l")}'`,
      ],
      ...partitions.map(({ name }) => [`TRUNCATE ${name}`]),
      ...(partitions.length > 0 ? [partitions.map(({ name }) => `TRUNCATE ${name}`)] : []),
    ]
    for (const statement of this.pick(changes)) {
      const done =
        statement === "write" ? this.transaction(() => this.insert("t", this.below(30), 8)) : this.run(statement)
      await done.catch((error) => {
        if (error.code === undefined || error.code === "42601") throw error
      })
    }
  }

  private async moveIdentity(
    to = this.pick(this.isPartitioned ? ["DEFAULT", "FULL"] : ["DEFAULT", "FULL", "USING INDEX by_code"]),
  ) {
    const partitions = this.isPartitioned ? await this.partitions() : []
    for (const { name } of [{ name: "t" }, ...partitions]) await this.run(`ALTER TABLE ${name} REPLICA IDENTITY ${to}`)
  }

  private async label(): Promise<string> {
    return this.pick((await this.database.rows("SELECT unnest(enum_range(NULL::mood))")).flat())
  }

  private async renameLabel(to: string): Promise<void> {
    await this.run(`ALTER TYPE mood RENAME VALUE '${await this.label()}' TO '${to}'`)
  }

  private async partitions(): Promise<Array<{ name: string; slot: number }>> {
    const rows = await this.database.rows(
      `SELECT relname, substring(pg_get_expr(relpartbound, oid) FROM '\\d+') FROM pg_class
      WHERE oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = 't'::regclass) ORDER BY 1`,
    )
    return rows.map(([name, from]) => ({ name, slot: Number(from) / PARTITION_SIZE }))
  }

  /** The columns outside the key and the second unique index. */
  private async values(): Promise<Array<Column>> {
    return (await this.columns()).filter(({ name }) => ![...this.key, "code"].includes(name))
  }

  private valueOf({ type }: Column, id: string): string {
    return VALUES[type](`(${id}::int + ${this.below(50)})`)
  }

  private async transaction(body: () => Promise<void>): Promise<void> {
    const { length } = this.log
    await this.run(`BEGIN; SET LOCAL search_path = ${this.schema}`)
    try {
      await body()
      await this.run("COMMIT")
    } catch (error) {
      this.log.length = length
      await this.database.run("ROLLBACK")
      throw error
    }
  }

  private async run(statement: string): Promise<void> {
    await this.database.run(statement)
    this.log.push(statement.replace(/\s+/g, " "))
  }

  private fresh(prefix: string): string {
    return `${prefix}${++this.counter}`
  }

  private pick<Item>(items: ReadonlyArray<Item>): Item {
    return items[this.below(items.length)]
  }
}

const bounds = (slot: number): string =>
  `FOR VALUES FROM (${slot * PARTITION_SIZE}) TO (${(slot + 1) * PARTITION_SIZE})`

const swap = (left: string, right: string): string =>
  `ALTER TABLE t RENAME ${left} TO spare; ALTER TABLE t RENAME ${right} TO ${left}; ALTER TABLE t RENAME spare TO ${right}`
