import { Capture, type CaptureOptions, type CaptureTask } from "@tailrace/pipeline"
import { type Catalog, LIFECYCLE, LIFECYCLE_IGNORED } from "./catalog.js"
import { readEndpoint, readResource } from "./endpoint.js"
import { readOnError, readShards } from "./read-options.js"
import type { Spec } from "./spec.js"

/** Whether the task is disabled. Only derivations have more than one shard. */
export function isDisabled(task: Spec): boolean {
  const { disabled, count = 1 } = readShards(task.at("shards"))
  if (count !== 1) task.at("shards").report("only a derivation can have several shards", "Remove it.")
  return disabled
}

export async function readCapture(catalog: Catalog, name: string, spec: Spec): Promise<CaptureTask | undefined> {
  spec.only(["endpoint", "bindings", "shards", "redactSalt", "onError", ...LIFECYCLE], {
    ...LIFECYCLE_IGNORED,
    interval: "a connector that polls has its own schedule",
    autoDiscover: "run tailrace discover to find new bindings",
  })
  const endpoint = await readEndpoint(catalog, spec, catalog.connectors.captures)
  const bindings: Array<CaptureOptions["bindings"][number]> = []
  for (const binding of spec.at("bindings").required().items()) {
    binding.only(["resource", "target", "disable", "backfill"])
    if (binding.at("disable").flag()) continue
    const target = catalog.collection(binding.at("target"))
    const backfill = binding.at("backfill").integer()
    if (endpoint === undefined || target === undefined) continue
    const resource = readResource(catalog, endpoint.connector, binding, {
      index: bindings.length,
      collection: target.name,
    })
    bindings.push({ resource, target, backfill })
  }
  const onError = readOnError(spec)
  if (isDisabled(spec) || endpoint === undefined) return undefined
  const task = Capture.make(name, endpoint.connector, { config: endpoint.config, bindings })
  return { ...task, onError: onError ?? task.onError }
}
