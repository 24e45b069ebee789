import type { JsonObject } from "@tailrace/documents"
import { ROW_ID } from "../batch/poller.js"
import { EVENT_KEY } from "../capture/bound-table.js"
import { collectionNameOf, keyPointers, schemaOfRows } from "./schemas.js"
import type { DiscoveredRelation } from "./tables.js"

/** A capture to write out. */
export interface Discovery {
  readonly connector: "source-postgres" | "source-postgres-batch" | "source-redshift-batch"
  readonly task: string
  readonly url: string
  readonly publication: string | undefined
  readonly relations: ReadonlyArray<DiscoveredRelation>
}

const object = (properties: JsonObject): JsonObject => ({
  type: "object",
  required: Object.keys(properties),
  properties,
})
const INTEGER = { type: "integer" }

const CHANGE_META = object({
  op: { type: "string", enum: ["c", "u", "d"] },
  source: object({ loc: { type: "array", minItems: 3, items: [INTEGER, INTEGER, INTEGER] } }),
})
const POLL_META = object({ polled: { type: "string", format: "date-time" }, row_id: INTEGER })

/** The capture and its collections as a Flow catalog, ready to be written as YAML. */
export function catalogOf({ connector, task, url, publication, relations }: Discovery): JsonObject {
  const isPolled = connector !== "source-postgres"
  const hasMeta = isPolled || !relations.some(({ columns }) => columns.some(({ name }) => name === "_meta"))
  const kept = relations.filter(({ key }) => hasMeta || key.length > 0)
  // A catalog's options are searched for variables.
  const text = (value: string): string => value.replace(/\$\{(?=[A-Za-z_]\w*\})/g, "$$$&")
  const bindings = kept.map((relation) => {
    const [schema, table] = [text(relation.schema), text(relation.table)]
    const name = schema === "public" ? table : `${schema}_${table}`
    const resource = isPolled ? { name, schema, table } : { namespace: schema, stream: table }
    return { resource, target: collectionNameOf(relation) }
  })
  const collections = kept.map((relation) => {
    const isKeyless = relation.key.length === 0
    // The event of a delete lacks generated columns.
    const rows = { ...schemaOfRows(relation, "nested"), ...(isKeyless && !isPolled && { required: [] }) } as JsonObject
    const schema = hasMeta
      ? {
          ...rows,
          required: [...(rows.required as Array<string>), "_meta"],
          properties: { ...(rows.properties as JsonObject), _meta: isPolled ? POLL_META : CHANGE_META },
        }
      : rows
    const key = isKeyless ? (isPolled ? [ROW_ID] : EVENT_KEY) : keyPointers(relation)
    return [collectionNameOf(relation), { key, schema }]
  })
  const config = {
    url: text(url),
    ...(publication && { advanced: { publicationName: text(publication) } }),
    ...(!hasMeta && { metadata: false }),
  }
  return {
    captures: { [task]: { endpoint: { connector: { image: connector, config } }, bindings } },
    collections: Object.fromEntries(collections),
  }
}
