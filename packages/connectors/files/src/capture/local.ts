import { stat } from "node:fs/promises"
import { basename, dirname, join, resolve, sep } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { type CaptureConnector, DurationText, errorCode, millisOf, Transient, usually } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { fileFailure, openFile } from "../bytes/input.js"
import { ParserOptions } from "../options.js"
import { FileResource, translateParser, UNSUPPORTED_PARSING, UNUSED_STREAM } from "./config.js"
import { follow } from "./follow.js"
import type { Origin, Version } from "./origin.js"
import type { Checkpoint } from "./position.js"

export const FileConfig = Schema.Struct({
  path: Schema.NonEmptyString.annotations({ description: "A file, or a glob such as exports/*.csv." }),
  interval: usually(DurationText, "1s", "How often to look for changes."),
  settle: usually(DurationText, "300ms", "How long after its last write a file counts as complete."),
  parser: Schema.optional(ParserOptions).annotations({ description: "How to read the files." }),
})
export type FileConfig = typeof FileConfig.Type

/** The coarsest clock of any file system. A file this young could change again and keep its time. */
const CLOCK_GRAIN_MILLIS = 2000

const exists = (path: string): Promise<boolean> => stat(path).then(Boolean, () => false)

/** Files are named from the last folder before any wildcard, so that a project can be moved. */
async function matches(path: string): Promise<{ folder: string; names: Array<string> }> {
  const { glob, isDynamicPattern } = await import("tinyglobby")
  const parts = resolve(path).split(sep)
  let fixed = parts.length
  // A folder that exists is meant as it is spelled, brackets and all.
  while (fixed > 1 && !(await exists(parts.slice(0, fixed).join(sep)))) fixed--
  const pattern = parts.slice(fixed).join("/")
  if (pattern === "" || !isDynamicPattern(pattern)) return { folder: dirname(path), names: [basename(path)] }
  while (!isDynamicPattern(parts[fixed] ?? "*")) fixed++
  const folder = parts.slice(0, fixed).join(sep) || sep
  // The files of a folder that is missing, or not mounted, have not been deleted.
  await stat(folder)
  const names = await glob(parts.slice(fixed).join("/"), { cwd: folder, expandDirectories: false })
  return { folder, names: names.sort() }
}

async function versionOf(folder: string, name: string, settleMillis: number): Promise<Version> {
  const path = join(folder, name)
  const { size, mtimeMs, ctimeMs, ino } = await stat(path)
  const settle = async (): Promise<boolean> => {
    let last = mtimeMs
    for (let tries = 0; tries < 3; tries++) {
      const wait = Math.min(settleMillis, last + settleMillis - Date.now())
      if (wait > 0) await sleep(wait)
      const now = (await stat(path)).mtimeMs
      if (now === last) return true
      last = now
    }
    return false
  }
  const stamp = Math.abs(Date.now() - mtimeMs) < CLOCK_GRAIN_MILLIS ? "" : [size, mtimeMs, ctimeMs, ino].join()
  const vanished = (error: unknown): never => {
    throw errorCode(error) === "ENOENT" ? missing(path) : fileFailure(path, error)
  }
  return { name, stamp, settle: () => settle().catch(vanished), open: () => openFile(path).catch(vanished) }
}

const missing = (place: string): Transient =>
  new Transient({ place, message: "it is gone", remedy: "Put it back. Its rows stay until then." })

function localOrigin({ path, settle }: FileConfig, hasRun: boolean): Origin {
  let wasFound = hasRun
  return async () => {
    try {
      const { folder, names } = await matches(path)
      const versions = await Promise.all(names.map((name) => versionOf(folder, name, millisOf(settle))))
      wasFound = true
      return {
        versions,
        warnings: names.length === 0 ? [{ message: `no file matches ${path}`, remedy: "Check the path." }] : [],
      }
    } catch (error) {
      // Editors and exports remove a file before they write it again, but a path that never worked is misspelled.
      throw wasFound && errorCode(error) === "ENOENT" ? missing(path) : fileFailure(path, error)
    }
  }
}

/** Follows a local file, or all that match a glob. */
export const fileCapture: CaptureConnector<FileConfig, FileResource, Checkpoint> = {
  name: "source-file",
  config: FileConfig,
  resource: FileResource,
  flow: {
    config: { unsupported: UNSUPPORTED_PARSING, paths: ["path"], translate: translateParser },
    resource: UNUSED_STREAM,
  },
  run: (context) => {
    const origin = localOrigin(context.config, context.checkpoint !== undefined)
    return follow(context, () => ({ origin, parser: context.config.parser }))
  },
}
