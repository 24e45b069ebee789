import { isArray } from "@tailrace/documents"
import { TriggerConfig } from "@tailrace/pipeline"
import type { Catalog } from "./catalog.js"
import { connectorOptions } from "./connector-options.js"
import { plainSecretsIn } from "./plain-secrets.js"
import type { Spec } from "./spec.js"

/** A materialization's `triggers`: a list, or Flow's mapping of one with an interval for all. */
export function readTriggers(catalog: Catalog, written: Spec): Array<unknown> {
  const spec = written.decrypted()
  if (spec instanceof Error) return [spec]
  const list = isArray(spec.value) ? spec : spec.only(["config", "interval"]).at("config")
  const interval = spec.at("interval").text()
  return list.items().map((item, index) => {
    catalog.places.add(spec.subject, ["triggers", index], item)
    const options = connectorOptions({
      spec: item,
      schema: TriggerConfig,
      spelling: {
        renamed: { payload_template: "payloadTemplate", max_attempts: "maxAttempts" },
        defaults: interval === undefined ? {} : { interval },
      },
      taken: [],
      onRenamed: (option, at) => catalog.places.add(spec.subject, ["triggers", index, ...option], at),
    }) as { readonly url?: unknown }
    const { url } = options
    if (spec === written && typeof url === "string") {
      catalog.secrets.push(() =>
        plainSecretsIn(item, options, TriggerConfig).map((secret) => ({ spec: secret, audience: url })),
      )
    }
    return options
  })
}
