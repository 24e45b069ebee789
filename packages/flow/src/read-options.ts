import type { Json } from "@tailrace/documents"
import { type OnError, type PartitionSelector, parseDuration, type ReadOptions } from "@tailrace/pipeline"
import type { Catalog } from "./catalog.js"
import type { Spec } from "./spec.js"

/** The collection that a transform or a binding names in its `source`, and how it reads it. */
export function readSource(catalog: Catalog, reader: Spec): (ReadOptions & { readonly name: string }) | undefined {
  const source = reader.at("source").required()
  const isPlain = typeof source.value === "string" || !source.isPresent
  if (!isPlain) source.only(["name", "partitions", "notBefore", "notAfter"])
  const options = {
    priority: reader.at("priority").integer(),
    backfill: reader.at("backfill").integer(),
    readDelay: duration(reader.at("readDelay")),
    notBefore: moment(source.at("notBefore")),
    notAfter: moment(source.at("notAfter")),
    partitions: selector(source.at("partitions")),
  }
  const name = source.isPresent ? catalog.collectionName(isPlain ? source : source.at("name")) : undefined
  return name === undefined ? undefined : { name, ...options }
}

export function duration(spec: Spec): number | undefined {
  const text = spec.value === 0 ? "0" : spec.text()
  if (text === undefined) return undefined
  return parseDuration(text) ?? spec.report(`"${text}" is not a duration`, "Write it as in 90s, 5m or 1h30m.")
}

function moment(spec: Spec): Date | undefined {
  const text = spec.text()
  if (text === undefined) return undefined
  const isValid =
    /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/i.test(text) && !Number.isNaN(Date.parse(text))
  return isValid
    ? new Date(text)
    : spec.report(`"${text}" is not a moment in time`, "Write it as in 2026-01-31T12:00:00Z.")
}

export function selector(spec: Spec): PartitionSelector | undefined {
  if (!spec.isPresent) return undefined
  spec.only(["include", "exclude"])
  const lists = (side: string): Record<string, Array<Json>> =>
    Object.fromEntries(
      spec
        .at(side)
        .entries()
        .map(([field, list]) => [field, list.items().map(({ value }) => value ?? null)]),
    )
  return { include: lists("include"), exclude: lists("exclude") }
}

const NO_TIMERS = "transactions close as soon as the one before has committed"
const NO_CLUSTER = "it tunes Flow's own cluster"

/** A task's `shards`: Flow's mapping of settings, or a number of them. */
export function readShards(spec: Spec): { readonly disabled: boolean; readonly count: number | undefined } {
  if (typeof spec.value === "number") return { disabled: false, count: spec.integer() }
  spec.only(["disable"], {
    minTxnDuration: NO_TIMERS,
    maxTxnDuration: NO_TIMERS,
    hotStandbys: NO_CLUSTER,
    ringBufferSize: NO_CLUSTER,
    readChannelSize: NO_CLUSTER,
    flags: NO_CLUSTER,
    logLevel: "use --log-level",
  })
  return { disabled: spec.at("disable").flag() ?? false, count: undefined }
}

/** How deep fields are selected by default. */
export const readDepth = (spec: Spec): boolean | number =>
  (typeof spec.value === "number" ? spec.integer() : spec.flag()) ?? true

export const readOnError = (task: Spec): OnError | undefined => task.at("onError").oneOf("stop", "reject")
