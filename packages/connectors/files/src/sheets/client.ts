import { createSign } from "node:crypto"
import { text } from "node:stream/consumers"
import { Blocked, Transient } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import { download, type HttpRequest } from "../bytes/download.js"
import type { Credentials, SheetsConfig } from "./config.js"
import type { CellData } from "./grid.js"

const SCOPE = "https://www.googleapis.com/auth/spreadsheets.readonly"
const FIELDS = "sheets(data(rowData(values(effectiveValue,formattedValue,effectiveFormat/numberFormat/type))))"

/** A sheet is fetched in one answer, so that its rows are all of one moment. */
const MAX_ANSWER_BYTES = 256 * 1024 * 1024

interface Spreadsheet {
  readonly sheets?: ReadonlyArray<{
    readonly properties?: { readonly title: string }
    readonly data?: ReadonlyArray<{ readonly rowData?: ReadonlyArray<{ readonly values?: ReadonlyArray<CellData> }> }>
  }>
}

async function fetchJson<Answer>(request: HttpRequest): Promise<Answer> {
  const { input } = await download({ ...request, maxBytes: MAX_ANSWER_BYTES })
  try {
    return JSON.parse(input === undefined ? "" : await text(input.read()))
  } catch {
    throw new Transient({ place: input?.name, message: "the answer is not JSON" })
  } finally {
    await input?.close()
  }
}

const badCredentials = (message: string): Blocked =>
  new Blocked({
    place: "config.credentials",
    message,
    remedy: "Give serviceAccount (the text of its key file), or clientId, clientSecret and refreshToken, or apiKey.",
  })

/** The form that asks for an access token. */
function grantOf(
  { serviceAccount, clientId, clientSecret, refreshToken }: Credentials,
  audience: string,
): Record<string, string> {
  if (clientId && clientSecret && refreshToken) {
    return {
      grant_type: "refresh_token",
      client_id: Redacted.value(clientId),
      client_secret: Redacted.value(clientSecret),
      refresh_token: Redacted.value(refreshToken),
    }
  }
  if (serviceAccount === undefined) throw badCredentials("they are not complete")
  try {
    const key = JSON.parse(Redacted.value(serviceAccount)) as { client_email: string; private_key: string }
    const now = Math.floor(Date.now() / 1000)
    const claims = { iss: key.client_email, scope: SCOPE, aud: audience, iat: now, exp: now + 3600 }
    const signed = [{ alg: "RS256", typ: "JWT" }, claims]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".")
    const assertion = `${signed}.${createSign("RSA-SHA256").update(signed).sign(key.private_key, "base64url")}`
    return { grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer", assertion }
  } catch {
    // The parser's own message would quote the key.
    throw badCredentials("serviceAccount is not the JSON of a key")
  }
}

/** Reads one spreadsheet through the REST API. Its methods throw `Failure`s. */
export class SheetsClient {
  private token = { value: "", expiresAt: 0 }

  constructor(private readonly config: SheetsConfig) {}

  async rows(title: string, signal: AbortSignal): Promise<Array<ReadonlyArray<CellData>>> {
    const { sheets = [] } = await this.get({ fields: "sheets/properties/title" }, signal)
    const titles = sheets.map(({ properties }) => properties?.title)
    if (!titles.includes(title)) {
      const remedy = `Give one of: ${titles.join(", ")}.`
      throw new Blocked({ place: title, message: "the spreadsheet has no such sheet", remedy })
    }
    const grid = await this.get({ ranges: `'${title.replaceAll("'", "''")}'`, fields: FIELDS }, signal)
    return (grid.sheets?.[0]?.data?.[0]?.rowData ?? []).map(({ values = [] }) => values)
  }

  private async get(query: Record<string, string>, signal: AbortSignal): Promise<Spreadsheet> {
    const { endpoint, spreadsheet, credentials } = this.config
    const id = /\/d\/([\w-]+)/.exec(spreadsheet)?.[1] ?? spreadsheet
    const url = `${endpoint.replace(/\/$/, "")}/v4/spreadsheets/${encodeURIComponent(id)}?${new URLSearchParams(query)}`
    const headers = credentials.apiKey
      ? { "x-goog-api-key": Redacted.value(credentials.apiKey) }
      : { authorization: `Bearer ${await this.accessToken(signal)}` }
    return fetchJson({ url, headers, signal })
  }

  private async accessToken(signal: AbortSignal): Promise<string> {
    if (Date.now() < this.token.expiresAt) return this.token.value
    const { credentials, tokenEndpoint } = this.config
    const answer = await fetchJson<{ access_token: string; expires_in?: number }>({
      url: tokenEndpoint,
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body: new URLSearchParams(grantOf(credentials, tokenEndpoint)).toString(),
      signal,
    })
    this.token = { value: answer.access_token, expiresAt: Date.now() + (answer.expires_in ?? 0) * 500 }
    return this.token.value
  }
}
