import {
  Capture,
  type CaptureOptions,
  type CaptureTask,
  type Collection,
  type ConfigFields,
  checkedConstructor,
  isCollection,
} from "@tailrace/pipeline"
import type { FileResource } from "./capture/config.js"
import { type FileConfig, fileCapture } from "./capture/local.js"
import { httpFileCapture, type UrlConfig } from "./capture/url.js"
import type { SheetResource, SheetsConfig } from "./sheets/config.js"
import { googleSheetsCapture } from "./sheets/connector.js"

export type { ColumnType, ParserOptions } from "./options.js"

/** A captured file's collection and options. */
export interface CapturedFileOptions extends FileResource {
  /** The collection that gets the rows. */
  readonly target: Collection
  /** Raise it to empty the collection and read everything again. The default is 0. */
  readonly backfill?: number | undefined
}

/** The options of `Files.capture`. */
export interface FilesCaptureOptions extends ConfigFields<typeof FileConfig>, CapturedFileOptions {}

/** The options of `Files.captureUrl`. */
export interface FilesCaptureUrlOptions extends ConfigFields<typeof UrlConfig>, CapturedFileOptions {}

/** A captured sheet's collection and options. */
export interface CapturedSheetOptions extends CapturedFileOptions, Pick<SheetResource, "parser"> {}

/** The options of `GoogleSheets.capture`. */
export interface GoogleSheetsCaptureOptions extends ConfigFields<typeof SheetsConfig> {
  /** By the title of its tab: the collection that gets a sheet's rows. */
  readonly sheets: Readonly<Record<string, Collection | CapturedSheetOptions>>
}

const withOneBinding = (
  { target, backfill, mode }: CapturedFileOptions,
  { allowEmpty, ...config }: FileResource,
): CaptureOptions => ({ config, bindings: [{ target, backfill, resource: { mode, allowEmpty } }] })

/** CSV and JSON files, as a source. */
export const Files = {
  /** Captures a local file, or all that match a glob, and then every change to them. */
  capture: checkedConstructor(
    { connector: fileCapture, collection: "target" },
    (name: string, { target, backfill, mode, ...config }: FilesCaptureOptions): CaptureTask =>
      Capture.make(name, fileCapture, withOneBinding({ target, backfill, mode }, config)),
  ),

  /** Captures the file at a URL, and then every change to it. */
  captureUrl: checkedConstructor(
    { connector: httpFileCapture, collection: "target" },
    (name: string, { target, backfill, mode, ...config }: FilesCaptureUrlOptions): CaptureTask =>
      Capture.make(name, httpFileCapture, withOneBinding({ target, backfill, mode }, config)),
  ),
}

/** Google Sheets, as a source. */
export const GoogleSheets = {
  /** Captures sheets of a spreadsheet, and then every change to them. */
  capture: checkedConstructor(
    { connector: googleSheetsCapture, collection: "target", bindings: "sheets" },
    (name: string, { sheets, ...config }: GoogleSheetsCaptureOptions): CaptureTask =>
      Capture.make(name, googleSheetsCapture, {
        config,
        bindings: Object.entries(sheets).map(([title, given]) => {
          const { target, backfill, ...options }: CapturedSheetOptions = isCollection(given) ? { target: given } : given
          return { target, backfill, resource: { title, ...options } }
        }),
      }),
  ),
}
