import { isObject, type JsonObject } from "@tailrace/documents"
import { DurationText, type FlowSpelling, optional, Secret, usually } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { FollowFields, withoutSyncMode } from "../capture/config.js"
import { TableFields } from "../options.js"

export const SheetsConfig = Schema.Struct({
  spreadsheet: Schema.NonEmptyString.annotations({ description: "The spreadsheet's link, or its id." }),
  credentialsJson: optional(Secret, "The text of a service account's key file. None is looked for in the environment."),
  clientId: optional(Secret, "With clientSecret and refreshToken: an OAuth client that a user has authorized."),
  clientSecret: optional(Secret, "The OAuth client's secret."),
  refreshToken: optional(Secret, "The user's refresh token."),
  apiKey: optional(Secret, "An API key, which can read only spreadsheets that anyone with the link can."),
  interval: usually(DurationText, "30s", "How often to read the sheets."),
  endpoint: usually(Schema.String, "https://sheets.googleapis.com", "Where the Sheets API is."),
  tokenEndpoint: usually(
    Schema.String,
    "https://oauth2.googleapis.com/token",
    "Where credentials are exchanged for an access token.",
  ),
}).pipe(
  Schema.filter(
    ({ credentialsJson, clientId, clientSecret, refreshToken, apiKey }) =>
      [credentialsJson, clientId && clientSecret && refreshToken, apiKey].filter(Boolean).length === 1 ||
      "expected one way to sign in: credentialsJson; or clientId, clientSecret and refreshToken; or apiKey",
  ),
)
export type SheetsConfig = typeof SheetsConfig.Type

export const SheetResource = Schema.Struct({
  title: Schema.NonEmptyString.annotations({ description: "The sheet, as its tab names it." }),
  parser: Schema.optional(Schema.Struct(TableFields)).annotations({ description: "How to read its rows." }),
  ...FollowFields,
})
export type SheetResource = typeof SheetResource.Type

/** Which credentials are given says all that Flow's `auth_type` does. A key file may be given as an object. */
function translate({ credentials = null, credentialsJson = null, ...options }: JsonObject): JsonObject {
  const { auth_type: _, credentials_title: __, ...unknown } = isObject(credentials) ? credentials : ({} as JsonObject)
  return {
    ...options,
    credentials: isObject(credentials) && Object.keys(unknown).length === 0 ? null : credentials,
    credentialsJson: isObject(credentialsJson) ? JSON.stringify(credentialsJson) : credentialsJson,
  }
}

export const FLOW_SPELLING: { config: FlowSpelling; resource: FlowSpelling } = {
  config: {
    renamed: {
      spreadsheetURL: "spreadsheet",
      spreadsheet_url: "spreadsheet",
      spreadsheet_id: "spreadsheet",
      "credentials.credentials_json": "credentialsJson",
      "credentials.service_account_info": "credentialsJson",
      "credentials.client_id": "clientId",
      "credentials.client_secret": "clientSecret",
      "credentials.refresh_token": "refreshToken",
    },
    ignored: { row_batch_size: "a sheet is fetched in one request" },
    translate,
  },
  resource: { renamed: { name: "title", stream: "title" }, translate: withoutSyncMode },
}
