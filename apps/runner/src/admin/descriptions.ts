import type { CollectionReport, ConnectorReport } from "@tailrace/admin"
import { kindOf, stringifyJson } from "@tailrace/documents"
import type { Collection, ConnectorSpec } from "@tailrace/pipeline"
import { CONNECTORS } from "../connectors.js"
import { optionsSchema } from "./options-schema.js"

export const describeCollection = ({ name, key, readSchema, projections }: Collection): CollectionReport => ({
  name,
  key,
  schema: stringifyJson(readSchema.json),
  projections: projections.map(({ field, pointer, shape, required }) => {
    const { format } = shape.facts
    const type = [kindOf(shape), typeof format === "string" && `(${format})`, shape.types.has("null") && "or null"]
    return { field, pointer, type: type.filter(Boolean).join(" "), required }
  }),
})

export function describeConnectors(): Promise<Array<ConnectorReport>> {
  const describe = (
    kind: ConnectorReport["kind"],
    loaders: Readonly<Record<string, () => Promise<ConnectorSpec<unknown, unknown>>>>,
  ) =>
    Object.entries(loaders).map(async ([name, load]): Promise<ConnectorReport> => {
      const { config, resource } = await load()
      return { name, kind, config: optionsSchema(config), resource: optionsSchema(resource) }
    })
  return Promise.all([
    ...describe("Capture", CONNECTORS.captures),
    ...describe("Materialization", CONNECTORS.materializations),
  ])
}
