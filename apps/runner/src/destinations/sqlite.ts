import { Materialization } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Destination } from "./destination.js"

export async function sqlite(text: string): Promise<Destination> {
  const { deleteCheckpoints, openDatabase, sqliteMaterialization } = await import("@tailrace/sqlite")
  const path = text.replace(/^sqlite:(?:\/\/)?/, "")
  return {
    containers: "text",
    probe: () => Effect.scoped(Effect.asVoid(openDatabase(path))),
    mirror: (task, tables) =>
      Materialization.make(task, sqliteMaterialization, {
        config: { path },
        bindings: tables.map(([{ schema, table, columns }, source]) => ({
          source,
          resource: { table: schema === "public" ? table : `${schema}_${table}` },
          fields: {
            recommended: false,
            include: Object.fromEntries(columns.map(({ name }) => [name, { rewritten: true }])),
          },
        })),
      }),
    release: (task) =>
      Effect.scoped(
        Effect.gen(function* () {
          const database = yield* openDatabase(path)
          yield* database.begin
          yield* database.attempt(() => deleteCheckpoints(database, task))
          yield* database.execute("COMMIT")
        }),
      ),
    load: (table) =>
      Effect.flatMap(
        Effect.promise(() => import("../load/sqlite.js")),
        (loaded) => loaded.openSqliteTarget(path, table),
      ),
  }
}
