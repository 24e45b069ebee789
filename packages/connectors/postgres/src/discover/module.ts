import { formatPointer, type JsonObject } from "@tailrace/documents"
import { ROW_ID } from "../batch/poller.js"
import { identifier } from "../sql.js"
import type { Discovery } from "./catalog.js"
import { collectionNameOf, schemaOfValues } from "./schemas.js"
import type { DiscoveredRelation } from "./tables.js"

const text = (keywords: string): string => `Schema.String.annotations({ jsonSchema: { ${keywords} } })`

/** The schemas that Effect lacks. Each is written out only if it is used. */
const DEFINITIONS: Readonly<Record<string, string>> = {
  Numeric: text('format: "number"'),
  Float: `Schema.Union(Schema.Number, ${text('format: "number"')})`,
  Day: text('format: "date"'),
  Timestamp: text('format: "date-time"'),
  Time: text('format: "time"'),
  Uuid: text('format: "uuid"'),
  Base64: text('contentEncoding: "base64"'),
  JsonText: text('contentMediaType: "application/json"'),
  List: "Schema.Union(Schema.Array(Schema.Unknown), Schema.String)",
}

const FORMATS: Readonly<Record<string, string>> = {
  number: "Numeric",
  date: "Day",
  "date-time": "Timestamp",
  time: "Time",
  uuid: "Uuid",
}

function effectSchema({ type, format, contentEncoding, contentMediaType }: JsonObject): string {
  if (type === undefined) return "Schema.Unknown"
  if (Array.isArray(type)) return type.includes("array") ? "List" : "Float"
  if (type !== "string") return type === "boolean" ? "Schema.Boolean" : "Schema.Int"
  return contentEncoding ? "Base64" : contentMediaType ? "JsonText" : (FORMATS[String(format)] ?? "Schema.String")
}

const quoted = (value: string): string => JSON.stringify(value)

const property = (name: string): string => (/^[A-Za-z_$][\w$]*$/.test(name) ? name : quoted(name))

const RESERVED =
  `arguments await break case catch class const continue debugger default delete do else enum eval export extends false
  finally for function if implements import in instanceof interface let new null package private protected public return
  static super switch this throw true try typeof undefined url var void while with yield`.split(/\s+/)

/** A name that starts in lower case, unlike all that the module imports or defines. */
function variableFor({ schema, table }: DiscoveredRelation, taken: Set<string>): string {
  const words = (schema === "public" ? table : `${schema} ${table}`).toLowerCase().match(/[a-z\d]+/g) ?? []
  const joined = words.join(" ").replace(/ (.)/g, (_, letter: string) => letter.toUpperCase())
  const base = /^[a-z]/.test(joined) && !RESERVED.includes(joined) ? joined : `table_${joined}`
  let name = base
  for (let count = 2; taken.has(name); count++) name = `${base}${count}`
  taken.add(name)
  return name
}

/** The capture and its collections as a typed pipeline module. */
export function moduleOf({ connector, task, url, publication, relations }: Discovery): string {
  const used = new Set<string>()
  const variables = new Set<string>()
  const entries: Array<string> = []
  const collections = relations.map((relation) => {
    const { schema, table, key, columns } = relation
    const fields = columns.map((column) => {
      if (column.name === "__proto__")
        return "    // __proto__ is captured too, but an Effect Schema cannot declare it.\n"
      const values = effectSchema(schemaOfValues(column, "nested", key.includes(column.name)))
      used.add(values)
      const isNullable = !column.notNull && values !== "Schema.Unknown"
      return `    ${property(column.name)}: ${isNullable ? `Schema.NullOr(${values})` : values},\n`
    })
    if (key.length === 0) fields.push("    _meta: Schema.Struct({ row_id: Schema.Int }),\n")
    const keys = key.length === 0 ? [ROW_ID] : key.map((name) => (/[/~]/.test(name) ? formatPointer([name]) : name))
    const variable = variableFor(relation, variables)
    const name = [schema, table].map((part) => (/[."]/.test(part) ? identifier(part) : part)).join(".")
    entries.push(`      ${quoted(name)}: ${variable},\n`)
    return `export const ${variable} = Collection.make(${quoted(collectionNameOf(relation))}, {
  schema: Schema.Struct({\n${fields.join("")}  }),
  key: [${keys.map(quoted).join(", ")}],
})`
  })
  const namespace = connector === "source-redshift-batch" ? "Redshift" : "Postgres"
  const definitions = Object.entries(DEFINITIONS).filter(([name]) => used.has(name))
  const parts = [
    Object.entries({
      effect: "Config, Redacted, Schema",
      tailrace: "Collection, Pipeline",
      "tailrace/postgres": namespace,
    })
      .map(([module, names]) => `import { ${names} } from "${module}"`)
      .join("\n"),
    `const url = Config.redacted("SOURCE_URL").pipe(Config.withDefault(Redacted.make(${quoted(url)})))`,
    definitions.map(([name, schema]) => `const ${name} = ${schema}`).join("\n"),
    ...collections,
    `export default Pipeline.make(
  ${namespace}.${connector === "source-postgres" ? "capture" : "poll"}(${quoted(task)}, {
    url,${publication === undefined ? "" : `\n    publication: ${quoted(publication)},`}
    tables: {\n${entries.join("")}    },
  }),
)`,
  ]
  return `${parts.filter(Boolean).join("\n\n")}\n`
}
