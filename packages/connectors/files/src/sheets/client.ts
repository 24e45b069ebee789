import { text } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"
import { Blocked, type ServiceAccount, serviceAccountGrant, Transient } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import { download, type HttpRequest, statusIn } from "../bytes/download.js"
import { askedWaitIn } from "../bytes/rate-limit.js"
import type { SheetsConfig } from "./config.js"
import { type CellData, failedImport, isLoading } from "./grid.js"

const SCOPE = "https://www.googleapis.com/auth/spreadsheets.readonly"
const FIELDS =
  "sheets(properties/title,data(rowData(values(effectiveValue,formattedValue,effectiveFormat/numberFormat/type))))"

/** A sheet is fetched in one answer, so that its rows are all of one moment. */
const ANSWER_LIMIT = { bytes: 256 * 1024 * 1024, remedy: "Split the sheet, or delete its unused rows and columns." }

/** Pauses double up to this, by when the quota has been refilled. */
const LONGEST_PAUSE_MILLIS = 32_000

interface Spreadsheet {
  readonly sheets?: ReadonlyArray<{
    readonly properties?: { readonly title: string }
    readonly data?: ReadonlyArray<{ readonly rowData?: ReadonlyArray<{ readonly values?: ReadonlyArray<CellData> }> }>
  }>
}

async function fetchJson<Answer>(request: HttpRequest): Promise<Answer> {
  const { input } = await download({ ...request, limit: ANSWER_LIMIT, acceptsGzip: true })
  try {
    return JSON.parse(input === undefined ? "" : await text(input.read()))
  } catch {
    throw new Transient({ place: input?.name, message: "the answer is not JSON" })
  } finally {
    await input?.close()
  }
}

/** The form that asks for an access token. */
function grantOf({
  credentialsJson,
  clientId,
  clientSecret,
  refreshToken,
  tokenEndpoint,
}: SheetsConfig): Record<string, string> {
  if (clientId && clientSecret && refreshToken) {
    return {
      grant_type: "refresh_token",
      client_id: Redacted.value(clientId),
      client_secret: Redacted.value(clientSecret),
      refresh_token: Redacted.value(refreshToken),
    }
  }
  try {
    const key = JSON.parse(credentialsJson ? Redacted.value(credentialsJson) : "") as ServiceAccount
    return serviceAccountGrant(key, SCOPE, tokenEndpoint)
  } catch {
    // The parser's own message would quote the key.
    throw new Blocked({
      place: "config.credentialsJson",
      message: "it is not a service account's key",
      remedy: "Give the whole text of the JSON key file, with its client_email and private_key.",
    })
  }
}

/** Reads one spreadsheet through the REST API. Its methods throw `Failure`s. */
export class SheetsClient {
  private token = { value: "", expiresAt: 0 }

  constructor(private readonly config: SheetsConfig) {}

  /** It takes one request, since a user may make only sixty a minute. */
  async rows(title: string, signal: AbortSignal): Promise<Array<ReadonlyArray<CellData>>> {
    const query = { ranges: `'${title.replaceAll("'", "''")}'`, fields: FIELDS }
    const { sheets: [sheet] = [] } = await this.get(query, signal).catch(async (error) => {
      throw (statusIn(error) === 400 && (await this.absence(title, signal))) || error
    })
    if (sheet?.properties?.title !== title)
      throw (await this.absence(title, signal)) ?? new Transient({ place: title, message: "the answer lacks it" })
    const rows = (sheet.data?.[0]?.rowData ?? []).map(({ values = [] }) => values)
    // Such a cell may stand for a whole imported table, all of whose rows would seem to be gone.
    if (rows.some((row) => row.some(isLoading)))
      throw new Transient({ place: title, message: "some of its formulas are still loading" })
    const failed = failedImport(rows)
    if (failed !== undefined) {
      const remedy = "Fix or remove that formula, or put IFERROR around it. The rows stay as they were meanwhile."
      throw new Transient({
        place: title,
        message: `row ${failed} is nothing but an error, as a failed import leaves it`,
        remedy,
      })
    }
    return rows
  }

  private async absence(title: string, signal: AbortSignal): Promise<Blocked | undefined> {
    const { sheets = [] } = await this.get({ fields: "sheets/properties/title" }, signal)
    const titles = sheets.map(({ properties }) => properties?.title)
    if (titles.includes(title)) return undefined
    const remedy = `Give one of: ${titles.join(", ")}.`
    return new Blocked({ place: title, message: "the spreadsheet has no such sheet", remedy })
  }

  /** It waits for the quota itself. A task that started again would spend the next minute's on the same first sheets. */
  private async get(query: Record<string, string>, signal: AbortSignal): Promise<Spreadsheet> {
    const { endpoint, spreadsheet, apiKey } = this.config
    const id = /\/d\/([\w-]+)/.exec(spreadsheet)?.[1] ?? spreadsheet
    const url = `${endpoint.replace(/\/$/, "")}/v4/spreadsheets/${encodeURIComponent(id)}?${new URLSearchParams({ ...query, prettyPrint: "false" })}`
    const headers = apiKey
      ? { "x-goog-api-key": Redacted.value(apiKey) }
      : { authorization: `Bearer ${await this.accessToken(signal)}` }
    for (let pause = 250; ; pause *= 2) {
      try {
        return await fetchJson({ url, headers, signal })
      } catch (error) {
        if (statusIn(error) !== 429 || askedWaitIn(error) !== undefined || pause > LONGEST_PAUSE_MILLIS) throw error
      }
      await sleep(pause, undefined, { signal })
    }
  }

  private async accessToken(signal: AbortSignal): Promise<string> {
    if (Date.now() < this.token.expiresAt) return this.token.value
    const answer = await fetchJson<{ access_token: string; expires_in?: number }>({
      url: this.config.tokenEndpoint,
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body: new URLSearchParams(grantOf(this.config)).toString(),
      signal,
    })
    this.token = { value: answer.access_token, expiresAt: Date.now() + (answer.expires_in ?? 0) * 500 }
    return this.token.value
  }
}
