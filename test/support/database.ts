import { randomBytes } from "node:crypto"
import pg from "pg"

/** A connection to one database, for setting a scene and looking at the outcome. */
export class TestDatabase {
  private constructor(
    readonly url: string,
    readonly client: pg.Client,
  ) {}

  static async connect(url: string): Promise<TestDatabase> {
    const client = new pg.Client({ connectionString: url })
    client.on("error", () => {})
    await client.connect()
    return new TestDatabase(url, client)
  }

  /** Makes a new, empty database on the server that `serverUrl` reaches. */
  static async create(serverUrl: string, name = `test_${randomBytes(5).toString("hex")}`): Promise<TestDatabase> {
    const admin = await TestDatabase.connect(serverUrl)
    await admin.run(`CREATE DATABASE ${name}`)
    await admin.close()
    return TestDatabase.connect(Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href)
  }

  async run(statements: string, values?: Array<unknown>): Promise<void> {
    await this.client.query(statements, values)
  }

  /** Rows as arrays of Postgres's own text, so that no parser stands between a value and its check. */
  async rows(text: string, values: Array<unknown> = []): Promise<Array<Array<string | null>>> {
    const types = { getTypeParser: () => (value: string) => value } as pg.CustomTypesConfig
    return (await this.client.query({ text, values, rowMode: "array", types })).rows
  }

  async value(text: string, values: Array<unknown> = []): Promise<string | null | undefined> {
    return (await this.rows(text, values))[0]?.[0]
  }

  /** The server's major version. */
  async version(): Promise<number> {
    return Math.floor(Number(await this.value("SHOW server_version_num")) / 10_000)
  }

  /** The row count and a hash of every row's text, whatever their order. */
  async digest(table: string): Promise<string> {
    const sum = "sum(('x' || left(md5(whole_row::text), 15))::bit(60)::bigint)"
    return String(await this.value(`SELECT count(*) || ' rows, ' || coalesce(${sum}, 0) FROM ${table} whole_row`))
  }

  close(): Promise<void> {
    return this.client.end()
  }
}
