import type { Failure } from "@tailrace/pipeline"
import {
  catalogOf,
  type DiscoveredRelation,
  type Discovery,
  discoverRelations,
  discoverTables,
  label,
  moduleOf,
  namePart,
  POSTGRES,
  parseConnectionString,
  REDSHIFT,
} from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import { stringify } from "yaml"
import { print } from "../output.js"
import { UsageError } from "../usage-error.js"

interface DiscoverInput {
  readonly source: string
  readonly format: "ts" | "yaml"
  readonly connector: Discovery["connector"]
  readonly schemas: Option.Option<string>
  readonly publication: Option.Option<string>
  readonly views: boolean
}

export default (input: DiscoverInput): Effect.Effect<void, Failure | UsageError> =>
  Effect.gen(function* () {
    const { source: url, connector, format } = input
    const publication = Option.getOrUndefined(input.publication)
    const isPolled = connector !== "source-postgres"
    if (isPolled ? publication !== undefined : input.views) {
      const message = isPolled ? "polling uses no publication" : "views have no changes in the log"
      const remedy = isPolled ? "Leave out --publication." : "Poll them, with --connector source-postgres-batch."
      return yield* new UsageError({ message, remedy })
    }
    const relations = yield* relationsOf(input, publication)
    if (relations.length === 0) {
      const remedy = "Check the URL's database, the role's rights and --schemas."
      return yield* new UsageError({ place: "source", message: "it has no table that can be captured", remedy })
    }
    const parameters = parseConnectionString(url)
    const database = parameters.get("dbname") ?? "postgres"
    const discovery = { connector, task: `${namePart(database)}/source`, url, publication, relations }
    yield* print(
      format === "ts"
        ? moduleOf(discovery)
        : stringify(catalogOf(discovery), { aliasDuplicateObjects: false, lineWidth: 0 }),
    )
    if (parameters.get("password") || parameters.get("sslpassword"))
      yield* Effect.logWarning("the output holds the URL with its password; take that out before you share the file")
  })

const relationsOf = (
  { source, connector, format, schemas, views }: DiscoverInput,
  publication: string | undefined,
): Effect.Effect<Array<DiscoveredRelation>, Failure> =>
  Effect.gen(function* () {
    const url = Redacted.make(source)
    const discoverSchemas = Option.getOrUndefined(schemas)
      ?.split(",")
      .map((name) => name.trim())
    const found: Array<DiscoveredRelation & { readonly obstacle?: string | undefined }> =
      connector === "source-postgres"
        ? (yield* discoverTables({ url }, publication))
            .filter(({ schema }) => discoverSchemas?.includes(schema) ?? true)
            .map((table) => (table.hasEvents && format === "yaml" ? { ...table, obstacle: undefined } : table))
        : (yield* discoverRelations(
            connector === REDSHIFT.connector ? REDSHIFT : POSTGRES,
            { url },
            { schemas: discoverSchemas, views },
          )).map((relation) =>
            relation.columns.some(({ name }) => name === "_meta")
              ? { ...relation, obstacle: "its column _meta needs another name, which a template can give it" }
              : relation,
          )
    for (const relation of found) {
      if (relation.obstacle) yield* Effect.logWarning(`${label(relation)} is left out: ${relation.obstacle}`)
    }
    return found.filter(({ obstacle }) => obstacle === undefined)
  })
