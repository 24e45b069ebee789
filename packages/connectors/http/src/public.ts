import type { Document } from "@tailrace/documents"
import {
  Capture,
  type CaptureTask,
  Collection,
  type ConfigFields,
  checkedConstructor,
  InvalidPipeline,
  isCollection,
} from "@tailrace/pipeline"
import { isRecord } from "effect/Predicate"
import type { IngestConfig, IngestResource } from "./config.js"
import { httpIngestCapture } from "./connector.js"

/** A path's collection and options. */
export interface CapturedPathOptions extends Omit<ConfigFields<typeof IngestResource>, "path" | "onError"> {
  /** The collection that gets the documents. */
  readonly target: Collection
}

/** The options of `Http.capture`. */
export interface HttpCaptureOptions extends Omit<ConfigFields<typeof IngestConfig>, "paths"> {
  /** By path, such as `/orders/{shop}`: the collection that gets what is posted there. */
  readonly paths: Readonly<Record<string, Collection | CapturedPathOptions>>
}

const ANY_WEBHOOK = {
  type: "object",
  required: ["_meta"],
  properties: {
    _meta: {
      type: "object",
      required: ["webhookId", "path"],
      properties: {
        webhookId: { type: "string" },
        path: { type: "string" },
        receivedAt: { type: "string", format: "date-time" },
        event: { type: "string" },
        headers: { type: "object" },
      },
    },
  },
}

/** Naming them makes them columns, which the rest of `_meta` is not. */
const projections = Object.fromEntries(
  ["receivedAt", "event", "headers"].map((name) => [`_meta/${name}`, `/_meta/${name}`]),
)

const anyWebhooks: (name: string) => Collection<Document, "/_meta/webhookId" | "/_meta/path"> = (
  name: string,
  options?: unknown,
) => {
  if (isRecord(options)) {
    const remedy = "For a key, a schema or projections of your own, declare the collection with Collection.make."
    throw new InvalidPipeline({
      problems: [{ subject: name, path: [], message: "Http.collection takes no options", remedy }],
    })
  }
  return Collection.make(name, {
    schema: ANY_WEBHOOK,
    key: ["/_meta/webhookId", "/_meta/path"],
    projections,
    inferFields: true,
  })
}

/** Webhooks, as a source. */
export const Http = {
  /** Takes documents by POST and PUT, and answers once they are durable. */
  capture: checkedConstructor(
    { connector: httpIngestCapture, collection: "target", bindings: "paths" },
    (name: string, { paths, ...config }: HttpCaptureOptions): CaptureTask =>
      Capture.make(name, httpIngestCapture, {
        config: { ...config, paths: Object.keys(paths) },
        bindings: Object.entries(paths).map(([path, given]) => {
          const { target, ...options }: CapturedPathOptions = isCollection(given) ? { target: given } : given
          return { target, resource: { ...options, path } }
        }),
      }),
  ),

  /** A collection that takes any object, keyed by its id and path. Destinations get when and how each came, and a column for each field it turns out to have. */
  collection: anyWebhooks,
}
