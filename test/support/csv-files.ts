import { existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { gunzipSync } from "node:zlib"
import { parse } from "csv-parse/sync"

/** A file's rows, as a parser that is not ours reads them. Only an empty cell without quotes is null. */
export const rowsIn = (gzipped: Buffer, options = {}) =>
  parse(gunzipSync(gzipped), {
    columns: true,
    record_delimiter: "\r\n",
    cast: (text, { quoting }) => (text === "" && !quoting ? null : text),
    ...options,
  })

/** The visible files below a directory, by their names in order. */
export const filesBelow = (root: string): Record<string, Buffer> =>
  Object.fromEntries(
    (existsSync(root) ? readdirSync(root, { recursive: true }) : [])
      .filter((name) => /\.csv(\.gz)?$/.test(name))
      .sort()
      .map((name) => [name, readFileSync(join(root, name))]),
  )

export const fileName = (folder: string, version: number, number: number) =>
  `${folder}/v${String(version).padStart(10, "0")}/${String(number).padStart(20, "0")}.csv.gz`
