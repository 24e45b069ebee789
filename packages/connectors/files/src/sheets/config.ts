import { isObject, type JsonObject } from "@tailrace/documents"
import { Secret } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { duration, ModeField } from "../capture/config.js"
import { TableFields } from "../options.js"

const secret = (description: string): Schema.optional<typeof Secret> =>
  Schema.optional(Secret).annotations({ description })

const Credentials = Schema.Struct({
  serviceAccount: secret("The JSON text of a service account's key."),
  clientId: secret("With clientSecret and refreshToken: an OAuth client that a user has authorized."),
  clientSecret: secret("The OAuth client's secret."),
  refreshToken: secret("The user's refresh token."),
  apiKey: secret("An API key, which can read only spreadsheets that anyone with the link can."),
})
export type Credentials = typeof Credentials.Type

export const SheetsConfig = Schema.Struct({
  spreadsheet: Schema.NonEmptyString.annotations({ description: "The spreadsheet's link, or its id." }),
  credentials: Credentials.annotations({ description: "One way to sign in. None is looked for in the environment." }),
  interval: duration("30s", "How often to read the sheets."),
  endpoint: Schema.optionalWith(Schema.String, { default: () => "https://sheets.googleapis.com" }).annotations({
    description: "Where the Sheets API is.",
  }),
  tokenEndpoint: Schema.optionalWith(Schema.String, {
    default: () => "https://oauth2.googleapis.com/token",
  }).annotations({
    description: "Where credentials are exchanged for an access token.",
  }),
})
export type SheetsConfig = typeof SheetsConfig.Type

export const SheetResource = Schema.Struct({
  title: Schema.NonEmptyString.annotations({ description: "The sheet, as its tab names it." }),
  parser: Schema.optional(Schema.Struct(TableFields)).annotations({ description: "How to read its rows." }),
  ...ModeField,
})
export type SheetResource = typeof SheetResource.Type

const FLOW_CREDENTIALS: Readonly<Record<string, string>> = {
  credentials_json: "serviceAccount",
  service_account_info: "serviceAccount",
  client_id: "clientId",
  client_secret: "clientSecret",
  refresh_token: "refreshToken",
}

/** Which credentials are given says all that Flow's `auth_type` does. */
export function translateCredentials(options: JsonObject): JsonObject {
  if (!isObject(options.credentials)) return options
  const given = Object.entries(options.credentials).filter(
    ([name]) => !["auth_type", "credentials_title"].includes(name),
  )
  return {
    ...options,
    credentials: Object.fromEntries(given.map(([name, value]) => [FLOW_CREDENTIALS[name] ?? name, value])),
  }
}
