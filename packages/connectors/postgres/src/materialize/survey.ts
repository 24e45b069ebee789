import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { describeTables } from "../describe.js"
import type { TableName } from "../sql.js"
import { type Column, findTable, type Table } from "../tables.js"
import { TypeCatalog } from "../types.js"
import { type Fit, fitOf, resolveTypes, type SizedType } from "./column-fit.js"
import type { ColumnType } from "./columns.js"
import { hasSourceType } from "./source-types.js"

/** What a destination has already, and how that stands to what is wanted of it. */
export class Survey {
  private constructor(
    /** As `server_version_num` has it. */
    readonly version: number,
    private readonly tables: ReadonlyArray<Table>,
    readonly types: TypeCatalog,
    private readonly resolved: ReadonlyMap<string, SizedType>,
  ) {}

  /** Call it outside a transaction, which a type that the server does not know would end. */
  static take(
    database: Database,
    names: ReadonlyArray<TableName>,
    spellings: ReadonlyArray<string>,
  ): Effect.Effect<Survey, Failure> {
    return Effect.gen(function* () {
      const version = Number(yield* database.setting("server_version_num"))
      const tables = yield* describeTables(database, names)
      if (tables.length === 0) return new Survey(version, tables, TypeCatalog.of({}), new Map())
      const types = yield* TypeCatalog.load(database)
      return new Survey(version, tables, types, yield* resolveTypes(database, types, spellings))
    })
  }

  table(name: TableName): Table | undefined {
    return findTable(this.tables, name)
  }

  resolve(spelling: string): SizedType | undefined {
    return this.resolved.get(spelling)
  }

  fit(table: Table, column: Column, wanted: ColumnType): Fit {
    if (hasSourceType(column, wanted)) return "fits"
    return fitOf(table, column, this.types, { ...wanted, type: this.resolve(wanted.type) })
  }
}
