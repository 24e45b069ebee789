import { randomUUID } from "node:crypto"
import type { IncomingHttpHeaders } from "node:http"
import {
  type Change,
  DocumentError,
  isNumeric,
  isObject,
  type Json,
  type JsonObject,
  locate,
  type MutableObject,
  measureDocument,
  packKey,
  parsePointer,
  toPointer,
  valueAt,
} from "@tailrace/documents"
import type { CaptureBinding, Collection } from "@tailrace/pipeline"
import type { IngestConfig, IngestResource, SignatureConfig } from "./config.js"
import { eventIn, storedHeaders } from "./headers.js"
import type { Payload } from "./payload.js"
import { Refusal } from "./refusal.js"
import { filledIn } from "./routes.js"
import { type Verifier, verifierFor } from "./signatures.js"

/** Documents that are dropped together if their id has been seen. */
export interface Delivery {
  readonly id: string | undefined
  readonly changes: ReadonlyArray<Change>
}

export interface Arrival {
  readonly headers: IncomingHttpHeaders
  readonly parameters: Readonly<Record<string, string>>
  readonly query: JsonObject
  readonly payload: Payload
}

/** Where each provider puts the id that stays the same when it delivers again. */
const USUAL_IDS: Partial<Record<SignatureConfig["provider"], { headers?: ReadonlyArray<string>; field?: string }>> = {
  github: { headers: ["x-github-delivery"] },
  shopify: { headers: ["x-shopify-webhook-id"] },
  standard: { headers: ["webhook-id", "svix-id"] },
  stripe: { field: "id" },
  slack: { field: "event_id" },
  twilio: { field: "sg_event_id" },
}

/** Flow's manual gives it as GitHub's id, but it holds the kind of event. Dropping its repeats would lose all but one. */
export const NOT_AN_ID = /^x-github-event$/i

/** Ids and paths become keys, of which destinations take only so much. */
const MAX_ID_CHARACTERS = 1024
const MAX_PATH_CHARACTERS = 1024

/** Each document gets its own `_meta`, so a small body of many documents can be large when it is stored. */
const MAX_DOCUMENTS = 100_000
const MAX_STORED_BYTES = 256 * 1024 * 1024

let latest = { now: 0, text: "" }

/** Many requests share a millisecond. */
function timeText(now: number): string {
  if (now !== latest.now) latest = { now, text: new Date(now).toISOString() }
  return latest.text
}

/** One path, and how its requests become documents. */
export class Endpoint {
  readonly target: Collection
  readonly resource: IngestResource
  readonly signature: SignatureConfig | undefined
  readonly verify: Verifier | undefined
  private readonly idHeaders: ReadonlyArray<string>
  private readonly idField: ReadonlyArray<string> | undefined
  /** The parts of `_meta` that the schema has room for. */
  private readonly admitted: ReadonlySet<string>

  constructor(
    readonly path: string,
    { target, resource }: CaptureBinding<IngestResource>,
    config: IngestConfig,
  ) {
    const { idFromHeader, idFromField } = resource
    this.target = target
    this.resource = resource
    this.signature = resource.signature ?? config.signature
    this.verify = this.signature && verifierFor(this.signature)
    const usual = idFromHeader || idFromField || !this.signature ? {} : USUAL_IDS[this.signature.provider]
    const field = idFromField ?? usual?.field
    this.idHeaders = idFromHeader ? [idFromHeader.toLowerCase()] : (usual?.headers ?? [])
    this.idField = field === undefined ? undefined : parsePointer(toPointer(field))
    const admits = (...tokens: Array<string>): boolean => locate(target.writeSchema.shape, tokens).shape.types.size > 0
    const names = ["webhookId", "receivedAt", "reqPath", "headers", "pathParams", "query"]
    // Flow has neither of these, so its catalogs' documents get none unasked.
    names.push(...["path", "event"].filter((name) => locate(target.writeSchema.shape, ["_meta", name]).declared))
    this.admitted = new Set(names.filter((name) => admits("_meta") && admits("_meta", name)))
  }

  /** Checks every document before any is taken. Throws a `Refusal`. */
  deliveries(arrival: Arrival, now: number): Array<Delivery> {
    const { headers, parameters, payload } = arrival
    const { idFromHeader } = this.resource
    const requestId = this.idHeaders
      .map((name) => headers[name])
      .find(Boolean)
      ?.toString()
    if (idFromHeader && !requestId) throw new Refusal(400, `the header ${idFromHeader} is missing`)
    if (payload.values.length > MAX_DOCUMENTS)
      throw new Refusal(413, `the body has more than ${MAX_DOCUMENTS} documents`)
    const shared = this.metaOf(arrival, now)
    const scoped = (id: string | undefined): string | undefined => {
      if (id !== undefined && id.length > MAX_ID_CHARACTERS)
        throw new Refusal(400, `an id is longer than ${MAX_ID_CHARACTERS} characters`)
      return id && packKey([this.target.name, this.path, ...Object.values(parameters), id])
    }

    let bytes = 0
    const each = payload.values.map((value, index): Delivery => {
      try {
        const ownId = this.idIn(value)
        const webhookId = ownId ?? (requestId ? requestId + (payload.placeOf ? `/${index}` : "") : randomUUID())
        const document = this.stamp(value, this.admitted.has("webhookId") ? { webhookId, ...shared } : shared)
        bytes += measureDocument(document)
        if (bytes > MAX_STORED_BYTES)
          throw new Refusal(413, "with their headers, the documents are larger than 256 MiB")
        const violation = this.target.writeSchema.check(document)
        if (violation !== undefined) throw violation
        return { id: scoped(ownId), changes: [{ collection: this.target.name, op: "put", document }] }
      } catch (error) {
        if (!(error instanceof DocumentError)) throw error
        const place = [payload.placeOf?.(index), error.pointer].filter(Boolean).join(", ") || "the document"
        const reason = `a document does not fit ${this.target.name}`
        throw new Refusal(error.kind === "tooLarge" ? 413 : 400, reason, { place, detail: error.message })
      }
    })
    return requestId && !NOT_AN_ID.test(idFromHeader ?? "")
      ? [{ id: scoped(requestId), changes: each.flatMap(({ changes }) => changes) }]
      : each
  }

  private idIn(value: Json): string | undefined {
    const id = this.idField && valueAt(value, this.idField)
    if ((typeof id === "string" && id !== "") || isNumeric(id)) return id.toString()
    const { idFromField } = this.resource
    if (idFromField === undefined) return undefined
    throw new DocumentError(
      "schemaViolation",
      "must be a string or a number, which identifies the event",
      toPointer(idFromField),
    )
  }

  private metaOf({ headers, parameters, query }: Arrival, now: number): JsonObject {
    const meta: MutableObject = {}
    const add = (name: string, value: Json): void => {
      if (this.admitted.has(name)) meta[name] = value
    }
    const kept = storedHeaders(headers, this.signature?.header?.toLowerCase())
    add("receivedAt", timeText(now))
    add("reqPath", this.path)
    if (this.admitted.has("path")) meta.path = this.pathOf(parameters)
    const event = this.admitted.has("event") ? eventIn(kept) : undefined
    if (event !== undefined) meta.event = event
    add("headers", kept)
    if (Object.keys(parameters).length > 0) add("pathParams", parameters)
    if (Object.keys(query).length > 0) add("query", query)
    return meta
  }

  private pathOf(parameters: Arrival["parameters"]): string {
    const path = filledIn(this.path, parameters)
    if (path.length > MAX_PATH_CHARACTERS)
      throw new Refusal(414, `the path is longer than ${MAX_PATH_CHARACTERS} characters`)
    return path
  }

  private stamp(value: Json, meta: JsonObject): JsonObject {
    if (!isObject(value)) throw new DocumentError("invalidJson", "is not a JSON object")
    if (this.admitted.size === 0) return value
    const { _meta: own = {} } = value
    if (!isObject(own)) throw new DocumentError("invalidJson", "must be an object", "/_meta")
    return { ...value, _meta: { ...own, ...meta } }
  }
}
