import { createServer, type IncomingMessage, type Server } from "node:http"
import { text } from "node:stream/consumers"
import type { Registry } from "./registry.js"

type Answer = readonly [status: number, body: unknown]

const MAX_BODY_BYTES = 1024 * 1024

const refusal = (code: number, message: string): Answer => [
  Number(String(code).slice(0, 3)),
  { error_code: code, message },
]
const NOT_FOUND = refusal(404, "There is nothing here.")
const NO_SCHEMA = refusal(40403, "There is no such schema.")

/** The reading half of Confluent's schema registry API. `open` gives the registry that credentials are good for. */
export function registryServer(open: (user?: string, password?: string) => Registry | undefined): Server {
  const answer = async (request: IncomingMessage): Promise<Answer> => {
    const [, encoded = ""] = /^Basic +(\S+)$/i.exec(request.headers.authorization ?? "") ?? []
    const [, user, password] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, "base64").toString()) ?? []
    const registry = open(user, password)
    if (registry === undefined) return refusal(40101, "Give the task's name and its token, as HTTP Basic credentials.")
    const path = (request.url ?? "").replace(/\?.*/s, "").split("/").filter(Boolean).map(decodeURIComponent)
    if (request.method === "GET") return read(registry, path)
    const isLookUp = request.method === "POST" && path.length === 2 && path[0] === "subjects"
    if (!isLookUp) return refusal(40301, "This registry is read-only.")
    if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) return refusal(413, "The body is too large.")
    return lookUp(registry, path[1] ?? "", JSON.parse(await text(request)).schema)
  }
  return createServer(async (request, response) => {
    const [status, body] = await answer(request).catch(() => refusal(400, "The request cannot be read."))
    response.writeHead(status, {
      "content-type": "application/vnd.schemaregistry.v1+json",
      connection: "close",
      ...(status === 401 && { "www-authenticate": 'Basic realm="tailrace"' }),
    })
    response.end(JSON.stringify(body))
  })
}

function read(registry: Registry, [root, ...path]: ReadonlyArray<string>): Answer {
  if (root === undefined) return [200, {}]
  if (root === "config") return [200, { compatibilityLevel: "NONE" }]
  if (root === "mode") return [200, { mode: "READONLY" }]
  if (root === "subjects") return readSubjects(registry, path)
  if (root === "schemas" && path[0] === "types") return [200, ["AVRO"]]
  return root === "schemas" && path[0] === "ids" ? readSchema(registry, Number(path[1]), path[2]) : NOT_FOUND
}

function readSchema(registry: Registry, id: number, part: string | undefined): Answer {
  const schema = registry.schemaOf(id)
  if (schema === undefined) return NO_SCHEMA
  const uses = [...registry.subjects].flatMap(([subject, ids]) =>
    ids.includes(id) ? [{ subject, version: ids.lastIndexOf(id) + 1 }] : [],
  )
  if (part === "versions") return [200, uses]
  if (part === "subjects") return [200, uses.map(({ subject }) => subject)]
  return part === undefined ? [200, { schema }] : part === "schema" ? [200, JSON.parse(schema)] : NOT_FOUND
}

function readSubjects(registry: Registry, [subject, versions, wanted, part]: ReadonlyArray<string>): Answer {
  if (subject === undefined) return [200, [...registry.subjects.keys()]]
  const ids = registry.subjects.get(subject)
  if (ids === undefined) return refusal(40401, "There is no such subject.")
  if (versions !== "versions") return NOT_FOUND
  if (wanted === undefined) return [200, ids.map((_, index) => index + 1)]
  const version = wanted === "latest" || wanted === "-1" ? ids.length : Number(wanted)
  const id = ids[version - 1]
  if (id === undefined) return refusal(40402, "There is no such version.")
  return part === undefined
    ? [200, { subject, version, id, schema: registry.schemaOf(id) }]
    : readSchema(registry, id, part)
}

/** Confluent's deserializers find a schema's version by sending the schema back. */
function lookUp(registry: Registry, subject: string, schema: string): Answer {
  const wanted = JSON.stringify(spelledOut(JSON.parse(schema)))
  const matches = (id: number): boolean =>
    JSON.stringify(spelledOut(JSON.parse(registry.schemaOf(id) ?? ""))) === wanted
  const index = registry.subjects.get(subject)?.map(matches).lastIndexOf(true) ?? -1
  return index < 0 ? NO_SCHEMA : readSubjects(registry, [subject, "versions", String(index + 1)])
}

/** What tells our schemas apart, without the records' names, which clients split and shorten in their own ways. */
function spelledOut(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(spelledOut)
  if (typeof schema !== "object" || schema === null) return schema
  const { type, name, fields, items } = schema as Record<string, unknown>
  return type === "record" ? { fields: spelledOut(fields) } : [name, spelledOut(type), spelledOut(items)]
}
