import { readFile } from "node:fs/promises"
import { messageOf } from "@tailrace/pipeline"
import type { Destination } from "./destination.js"
import { destinationOf } from "./outlet.js"
import { splitOptions, wrong } from "./url-options.js"

const FILE_OPTIONS = ["uploadInterval", "maxFileBytes", "compression", "delimiter", "nullString", "header", "formulas"]

export async function gcs(url: string): Promise<Destination> {
  const { gcsCsvMaterialization, reachBucket } = await import("@tailrace/gcs")
  const [address, { keyFile = process.env.GOOGLE_APPLICATION_CREDENTIALS, ...options }] = splitOptions(url, [
    ...FILE_OPTIONS,
    "endpoint",
    "keyFile",
  ])
  const remedy = "Set GOOGLE_APPLICATION_CREDENTIALS to a service account's key file, or add ?keyFile=PATH."
  if (!keyFile) throw wrong("there are no credentials for the bucket", remedy)
  const credentialsJson = await readFile(String(keyFile), "utf8").catch(({ code }) => {
    throw wrong(`the key file cannot be read (${messageOf(code)})`, remedy)
  })
  const [bucket = "", ...prefix] = address.slice("gs://".length).split("/")
  const config = { bucket, prefix: prefix.join("/"), credentialsJson, ...options }
  return destinationOf(gcsCsvMaterialization, config, ({ name }) => ({ path: name }), reachBucket)
}

export async function csv(url: string): Promise<Destination> {
  const { csvMaterialization } = await import("@tailrace/gcs")
  const [directory, options] = splitOptions(url.replace(/^csv:(?:\/\/)?/, ""), FILE_OPTIONS)
  return destinationOf(csvMaterialization, { directory, ...options }, ({ name }) => ({ path: name }))
}
