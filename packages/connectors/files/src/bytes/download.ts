import { STATUS_CODES } from "node:http"
import { pipeline } from "node:stream"
import { createGunzip } from "node:zlib"
import { Blocked, type Failure, httpAgent, isFailure, messageOf, Transient } from "@tailrace/pipeline"
import type { Dispatcher } from "undici"
import { type OpenInput, spool } from "./input.js"
import { askedWaitMillis } from "./rate-limit.js"

export interface HttpRequest {
  readonly url: string
  /** They go only to the URL's own origin, wherever it redirects, since any of them may be a credential. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Makes it a POST. */
  readonly body?: string | undefined
  /** From an earlier download, to get the file only if it has changed. */
  readonly validators?: Validators | undefined
  /** The most that the body may take, and what to do about a larger one. */
  readonly limit?: Limit | undefined
  /** Asks for gzip, and unpacks it. A file is asked for as it is, since its validators may depend on that. */
  readonly acceptsGzip?: boolean | undefined
  readonly signal?: AbortSignal | undefined
}

interface Limit {
  readonly bytes: number
  readonly remedy: string
}

export type Validators = { readonly "if-none-match"?: string; readonly "if-modified-since"?: string }

export interface Download {
  /** `undefined` if the validators still hold. */
  readonly input: OpenInput | undefined
  readonly validators: Validators
}

export const DEFAULT_MAX_BYTES = 16 * 1024 ** 3
const DEFAULT_LIMIT = { bytes: DEFAULT_MAX_BYTES, remedy: "Download it first, and give the file's path." }
const MAX_REDIRECTS = 10
/** Google Sheets may work on a request for three minutes before it answers. */
const SILENCE_MILLISECONDS = 200_000

export const isUrl = (text: string): boolean => /^https?:\/\//i.test(text)

/** Leaves out the user, password and query, which may be secret. */
export const describeUrl = (url: URL): string => url.origin + url.pathname

export const basicAuthorization = (user: string, password: string): string =>
  `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`

export function parseUrl(text: string): URL {
  if (isUrl(text) && URL.canParse(text)) return new URL(text)
  throw new Blocked({ message: "the URL is not valid", remedy: "Write it as https://host/path." })
}

/** Fetches a URL into a temporary file. It throws a `Failure`. */
export async function download(request: HttpRequest): Promise<Download> {
  const { validators = {}, limit = DEFAULT_LIMIT, acceptsGzip } = request
  const url = parseUrl(request.url)
  const place = describeUrl(url)
  const agent = await httpAgent({ silenceMillis: SILENCE_MILLISECONDS })
  try {
    const { statusCode, headers, body: sent } = await follow(agent, url, request)
    const isPacked = acceptsGzip && headers["content-encoding"] === "gzip"
    const body: AsyncIterable<Buffer> = isPacked ? pipeline(sent, createGunzip(), () => {}) : sent
    if (statusCode === 304 && Object.keys(validators).length > 0) return { input: undefined, validators }
    if (statusCode !== 200) throw refusal(place, statusCode, await explanationIn(body), askedWaitMillis(headers))
    return { input: await spool(place, bounded(place, body, limit)), validators: validatorsOf(headers) }
  } catch (cause) {
    if (isFailure(cause)) throw cause
    const remedy = "Check the URL, and that its server is running and reachable."
    throw new Transient({ place, message: `the request failed: ${messageOf(cause)}`, remedy })
  } finally {
    await agent.destroy()
  }
}

async function follow(agent: Dispatcher, first: URL, request: HttpRequest): Promise<Dispatcher.ResponseData> {
  const { body = null, signal = null } = request
  const [user, password] = [first.username, first.password].map(decodeURIComponent) as [string, string]
  const own = { ...(user === "" ? {} : { authorization: basicAuthorization(user, password) }), ...request.headers }
  // Google compresses only for a user agent that has the word in its name.
  const usual = request.acceptsGzip
    ? { "user-agent": "tailrace (gzip)", "accept-encoding": "gzip" }
    : { "user-agent": "tailrace" }
  for (let url = first, hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const headers = { ...usual, ...request.validators, ...(url.origin === first.origin ? own : {}) }
    const method = body === null ? "GET" : "POST"
    const response = await agent.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers,
      body,
      signal,
    })
    const { location } = response.headers
    const isRedirect = [301, 302, 303, 307, 308].includes(response.statusCode)
    if (!isRedirect || typeof location !== "string" || body !== null) return response
    await response.body.dump()
    const next = new URL(location, url)
    if (next.protocol !== "https:" && next.protocol !== url.protocol) {
      const message = `it redirects from ${url.protocol} to ${next.protocol}`
      throw new Blocked({ place: describeUrl(first), message, remedy: "If you trust where it leads, give that URL." })
    }
    url = next
  }
  const message = `it redirects more than ${MAX_REDIRECTS} times`
  throw new Blocked({ place: describeUrl(first), message, remedy: "Give the URL of the file itself." })
}

async function* bounded(place: string, body: AsyncIterable<Buffer>, limit: Limit): AsyncIterable<Buffer> {
  let bytes = 0
  for await (const chunk of body) {
    bytes += chunk.length
    if (bytes > limit.bytes)
      throw new Blocked({ place, message: `it is larger than ${limit.bytes} bytes`, remedy: limit.remedy })
    yield chunk
  }
}

function validatorsOf({ etag, date, "last-modified": modified }: Dispatcher.ResponseData["headers"]): Validators {
  if (typeof etag === "string") return { "if-none-match": etag }
  // The header counts whole seconds, so a file that is this young may change again without a trace in it.
  const isOld = Date.parse(String(date)) - Date.parse(String(modified)) >= 2000
  return isOld ? { "if-modified-since": String(modified) } : {}
}

/** OAuth's and Google's errors name their kind in a word. Their prose is not repeated, as it may quote the request. */
async function explanationIn(body: AsyncIterable<Buffer>): Promise<string> {
  for await (const chunk of body) return /"(?:error|status)":\s*"(\w{1,40})"/.exec(chunk.toString())?.[1] ?? ""
  return ""
}

/** The HTTP status for which a download failed, if it got an answer. */
export const statusIn = (error: unknown): number | undefined =>
  isFailure(error) ? (error.cause as { status?: number } | undefined)?.status : undefined

function refusal(place: string, status: number, explanation: string, waitMillis: number | undefined): Failure {
  const message = `the server answered ${status} ${STATUS_CODES[status] ?? ""}${explanation && ` (${explanation})`}`
  if (waitMillis !== undefined && (status === 403 || status === 429 || status === 503)) {
    const remedy = `It asks for a wait of ${Math.ceil(waitMillis / 1000)} s. Fetch it less often, or with credentials.`
    return new Transient({ place, message, remedy, cause: { status, waitMillis } })
  }
  if (status >= 500 || status === 408 || status === 429) return new Transient({ place, message, cause: { status } })
  const isDenied = status === 401 || status === 403 || /^invalid_/.test(explanation)
  return new Blocked({
    place,
    message,
    cause: { status },
    remedy: isDenied ? "Check the credentials, and what they may read." : "Check the URL.",
  })
}
