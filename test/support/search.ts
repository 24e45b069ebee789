import { randomBytes } from "node:crypto"
import { parseJson } from "@tailrace/documents"
import { afterAll, beforeAll } from "vitest"
import startSearch, { type SearchOptions, type SearchServer } from "./services/search.js"

export const uniqueName = () => `t${randomBytes(5).toString("hex")}`

/** Plain requests to a search server, apart from the connector and its client. */
export function searchClient(url: () => string, headers = {}) {
  async function call(method: string, path: string, body?: unknown) {
    const options = { method, headers: { "content-type": "application/json", ...headers }, body: JSON.stringify(body) }
    const response = await fetch(`${url()}/${path}`, options)
    const text = await response.text()
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${text}`)
    return parseJson(text)
  }
  const hits = async (index: string, body = {}) =>
    (await call("POST", `${index}/_search`, { size: 10_000, ...body })).hits.hits
  return {
    call,
    hits,
    /** The ids that a query finds, sorted. */
    find: async (index: string, query: unknown) => (await hits(index, { query })).map(({ _id }) => _id).sort(),
    /** Every `_source`, by id. */
    sources: async (index: string) => Object.fromEntries((await hits(index)).map((hit) => [hit._id, hit._source])),
    mappings: async (index: string) => Object.values(await call("GET", `${index}/_mapping`))[0].mappings,
    /** The real indices whose names start with the alias. */
    indices: async (alias: string) => Object.keys(await call("GET", `${alias}*/_settings`)).sort(),
  }
}

/** A server for the tests of the enclosing suite. */
export function searchServer(options: SearchOptions) {
  const held = {} as { server: SearchServer }
  beforeAll(async () => {
    held.server = await startSearch({ isShortLived: true, ...options })
  }, 900_000)
  afterAll(() => held.server?.stop())
  return held
}
