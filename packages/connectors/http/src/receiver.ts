import type { IncomingMessage } from "node:http"
import { type JsonObject, stringifyJson } from "@tailrace/documents"
import * as Redacted from "effect/Redacted"
import { Budget, decompress, readBody } from "./body.js"
import type { Intake } from "./committer.js"
import type { IngestConfig } from "./config.js"
import type { Arrival, Endpoint } from "./endpoint.js"
import {
  challengeByGet,
  challengeByOptions,
  challengeByPost,
  challengeInBody,
  type Greeting,
  signedChallenge,
} from "./handshakes.js"
import { eventIn, storedHeaders } from "./headers.js"
import type { Page } from "./pages.js"
import { parseForm, parsePayload } from "./payload.js"
import { Refusal } from "./refusal.js"
import { Router } from "./routes.js"
import { tokenChecker } from "./signatures.js"

export interface Reply extends Page {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
  /** A line for the log. */
  readonly warning?: string | undefined
}

/** What a request and a document cost besides their text, so that many small ones also reach the budget. */
const REQUEST_OVERHEAD = 2048
const DOCUMENT_OVERHEAD = 256
const LOG_EVERY_MILLIS = 10_000

const REFUSAL_HEADERS: Readonly<Record<number, Reply["headers"]>> = {
  401: { "www-authenticate": "Bearer" },
  405: { allow: "POST, PUT, GET, HEAD" },
  503: { "retry-after": "1" },
}

const json = (body: JsonObject, status = 200): Reply => ({
  status,
  headers: REFUSAL_HEADERS[status] ?? {},
  contentType: "application/json",
  body: stringifyJson(body),
})

/** A challenge is the sender's text, which no browser may take for a page. */
const greet = ({ body = {}, headers }: Greeting): Reply => ({
  ...(typeof body === "string" ? { status: 200, contentType: "text/plain; charset=utf-8", body } : json(body)),
  headers: { ...headers, "x-content-type-options": "nosniff" },
})

/** Answers requests. */
export class Receiver {
  private readonly router: Router<Endpoint>
  private readonly budget: Budget
  private readonly isAuthorized: (authorization: string | undefined) => boolean
  private readonly counts = { accepted: 0, published: 0, refused: {} as Record<number, number> }
  /** By message, of which there are only so many, since none quotes a request. */
  private readonly loggedAt = new Map<string, number>()

  constructor(
    private readonly config: IngestConfig,
    endpoints: ReadonlyArray<Endpoint>,
    private readonly pages: ReadonlyMap<string, () => Promise<Page>>,
    private readonly intake: Intake,
  ) {
    const { token, maxPendingBytes } = config
    this.router = new Router(endpoints)
    this.budget = new Budget(maxPendingBytes)
    this.isAuthorized = token === undefined ? () => true : tokenChecker(Redacted.value(token))
  }

  async answer(request: IncomingMessage): Promise<Reply> {
    const { method, headers } = request
    const [, path = "", query = ""] = /^(?:https?:\/\/[^/]*)?([^?]*)\??(.*)$/s.exec(request.url ?? "") ?? []
    let found: ReturnType<Router<Endpoint>["find"]>
    try {
      found = this.router.find(path)
      if (found !== undefined && (method === "POST" || method === "PUT")) {
        return await this.ingest(request, found.route, found.parameters, query)
      }
      const reads = method === "GET" || method === "HEAD"
      const challenge = reads ? () => challengeByGet(this.config, headers, parseForm(query)) : undefined
      const greeting = found && (method === "OPTIONS" ? challengeByOptions(headers) : challenge?.())
      if (greeting !== undefined) return greet(greeting)
      const page = reads ? this.pages.get(path) : undefined
      if (page !== undefined) return { status: 200, headers: {}, ...(await page()) }
      if (found === undefined && path === "/health" && reads) return json(this.counts)
      if (found === undefined) throw new Refusal(404, "no collection is bound to this path")
      // Trello, Mailchimp and others save a URL only if it answers these.
      if (reads) return greet({ body: "Send webhooks here by POST or PUT.\n" })
      throw new Refusal(405, "the method must be POST or PUT")
    } catch (error) {
      if (error instanceof URIError)
        return this.refuse(new Refusal(400, "its percent-encoding is not valid UTF-8"), found?.route)
      if (error instanceof Refusal) return this.refuse(error, found?.route)
      throw error
    }
  }

  private async ingest(
    request: IncomingMessage,
    endpoint: Endpoint,
    parameters: Arrival["parameters"],
    query: string,
  ): Promise<Reply> {
    const { headers } = request
    const { maxBodyBytes } = this.config
    if (!this.isAuthorized(headers.authorization)) throw new Refusal(401, "the bearer token is missing or wrong")
    const share = this.budget.open()
    try {
      share.take(REQUEST_OVERHEAD)
      const sent = await readBody(request, maxBodyBytes, share)
      const now = Date.now()
      const form = parseForm(query)
      const outside = challengeByPost(headers, form)
      if (outside !== undefined && sent.length === 0) return greet(outside)
      endpoint.verify?.(headers, sent, now)
      const body = decompress(sent, headers["content-encoding"], maxBodyBytes)
      if (body !== sent) share.take(body.length)
      // Google's notifications, and CloudEvents without data, say all they have to say in their headers.
      const isAllHeaders = body.length === 0 && eventIn(storedHeaders(headers, undefined)) !== undefined
      const payload = isAllHeaders ? { values: [{}] } : parsePayload(body, headers["content-type"])
      const signed = signedChallenge(endpoint.signature, payload)
      if (signed !== undefined) return greet(signed)
      share.take(payload.values.length * DOCUMENT_OVERHEAD)
      const published = await this.intake.submit(
        endpoint.deliveries({ headers, parameters, query: form, payload }, now),
      )
      this.counts.accepted++
      this.counts.published += published
      // An event could look like a check, so a body is stored even if it gets a check's answer.
      const greeting = outside ?? challengeInBody(headers, payload)
      return greeting === undefined ? json({ published }) : greet({ body: { published }, ...greeting })
    } finally {
      share.release()
    }
  }

  private refuse({ status, reason, details: { place, detail } }: Refusal, endpoint: Endpoint | undefined): Reply {
    const count = (this.counts.refused[status] ?? 0) + 1
    this.counts.refused[status] = count
    const reply = json(
      { error: detail === undefined ? reason : `${reason}: ${detail}`, ...(place && { place }) },
      status,
    )
    const message = `answered ${status}${endpoint === undefined ? "" : ` on ${endpoint.path}`}: ${reason}`
    if (Date.now() - (this.loggedAt.get(message) ?? 0) < LOG_EVERY_MILLIS) return reply
    this.loggedAt.set(message, Date.now())
    return { ...reply, warning: `${message} (${count} with this status so far)` }
  }
}
