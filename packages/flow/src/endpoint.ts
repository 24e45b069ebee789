import { type ConnectorSpec, type FlowSpelling, suggest, Unavailable } from "@tailrace/pipeline"
import type { Catalog } from "./catalog.js"
import { connectorOptions } from "./connector-options.js"
import { connectorName } from "./images.js"
import { plainSecretsIn } from "./plain-secrets.js"
import type { Spec } from "./spec.js"

/** A task's connector, with its config as written and as the connector knows it. */
export interface Endpoint<Connector> {
  readonly connector: Connector
  readonly image: string
  readonly written: Spec
  readonly config: unknown
}

/** What any connector's config may have in Flow. */
const COMMON: FlowSpelling = {
  ignored: {
    syncSchedule: "changes are delivered as they come",
    "advanced.feature_flags": "Tailrace has none of Flow's feature flags",
  },
  unsupported: {
    dbt_job_trigger: {
      reason: "no connector calls dbt Cloud",
      remedy: "Call its API from one of the materialization's triggers.",
    },
  },
}

export async function readEndpoint<Connector extends ConnectorSpec<unknown, unknown>>(
  catalog: Catalog,
  task: Spec,
  available: Readonly<Record<string, () => Promise<Connector>>>,
  taken: ReadonlyArray<string> = [],
): Promise<Endpoint<Connector> | undefined> {
  if (!catalog.needsConnectors) return undefined
  const endpoint = task.at("endpoint").required().only(["connector", "dekaf", "local"])
  if (!endpoint.isPresent) return undefined
  if (endpoint.at("local").isPresent) {
    if (task.at("shards", "disable").value === true) return undefined
    return endpoint
      .at("local")
      .report("local connectors cannot run here", "Write it against tailrace/connector, and use it in code.")
  }
  const isDekaf = endpoint.at("dekaf").isPresent
  const spec = isDekaf
    ? endpoint.at("dekaf").only(["variant", "config"])
    : endpoint.at("connector").required().only(["image", "config"])
  if (!spec.isPresent) return undefined
  const image = isDekaf ? "dekaf" : spec.at("image").required().text()
  if (image === undefined) return undefined
  const name = connectorName(image)
  const load = Object.hasOwn(available, name) ? available[name] : undefined
  // Nothing of a disabled task runs, so its connector need not exist here.
  if (load === undefined && task.at("shards", "disable").value === true) return undefined
  if (load === undefined) {
    const names = Object.keys(available)
    return spec
      .at("image")
      .report(
        `there is no connector ${name} for this kind of task`,
        suggest(name, names, `Use one of: ${names.join(", ")}.`),
      )
  }
  const connector = await load()
  const stored = await spec.at("config").inlineOrFile()
  if (spec.at("config").isPresent && stored.value === undefined) return undefined
  catalog.places.add(task.subject, ["config"], stored)
  const written = stored.decrypted()
  if (written instanceof Unavailable) return { connector, image, written: stored, config: written }
  const own = connector.flow?.config
  const config = connectorOptions({
    spec: written,
    schema: connector.config,
    spelling: {
      ...own,
      ignored: { ...COMMON.ignored, ...own?.ignored },
      unsupported: { ...COMMON.unsupported, ...own?.unsupported },
    },
    taken,
    onRenamed: (option, at) => catalog.places.add(task.subject, ["config", ...option], at),
  })
  if (written === stored)
    catalog.secrets.push(() => plainSecretsIn(written, config, connector.config).map((secret) => ({ spec: secret })))
  const variant = spec.at("variant").text()
  return {
    connector,
    image,
    written,
    config: isDekaf && variant !== undefined ? { ...(config as object), variant } : config,
  }
}

/** The resource of the task's `index`th binding, counting only those that made it into the pipeline. */
export function readResource(
  catalog: Catalog,
  connector: ConnectorSpec<unknown, unknown>,
  binding: Spec,
  { index, collection, taken = [] }: { index: number; collection: string; taken?: ReadonlyArray<string> },
): unknown {
  const at = ["bindings", index]
  catalog.places.add(binding.subject, at, binding)
  catalog.places.add(binding.subject, [...at, "partitions"], binding.at("source", "partitions"))
  return connectorOptions({
    spec: binding.at("resource"),
    schema: connector.resource,
    spelling: connector.flow?.resource,
    // Flow's own tools note the resource's path under `_meta`.
    taken: [...taken, "_meta"],
    collection,
    onRenamed: (option, spec) => catalog.places.add(binding.subject, [...at, "resource", ...option], spec),
  })
}
