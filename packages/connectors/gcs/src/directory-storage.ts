import { createHash, randomUUID } from "node:crypto"
import { createReadStream, createWriteStream } from "node:fs"
import { link, mkdir, open, readdir, readFile, rename, rm, stat } from "node:fs/promises"
import { basename, dirname, join, resolve } from "node:path"
import { pipeline } from "node:stream/promises"
import { createGunzip } from "node:zlib"
import { Blocked, messageOf, Transient } from "@tailrace/pipeline"
import type { Content, FileStorage } from "./storage.js"

const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code)

const NEEDS_A_PERSON = ["EACCES", "EPERM", "EROFS", "ENOTDIR", "EEXIST", "EISDIR", "ENAMETOOLONG", "ELOOP"]

/** In a binding's folder, it holds the name of the task that writes there. */
const TASK_FILE = ".task"

const exists = (path: string): Promise<boolean> =>
  stat(path).then(
    () => true,
    (error) => (codeOf(error) === "ENOENT" ? false : Promise.reject(error)),
  )

async function sync(path: string): Promise<void> {
  const handle = await open(path, "r")
  await handle.sync().finally(() => handle.close())
}

/** A link, unlike a rename, never replaces a file. Some file systems have none. */
async function publish(partial: string, path: string): Promise<boolean> {
  try {
    await link(partial, path)
  } catch {
    if (await exists(path)) return false
    await rename(partial, path)
  }
  return true
}

export function directoryStorage(directory: string): FileStorage & { unmarkFolder(folder: string): Promise<void> } {
  const root = resolve(directory)
  const swept = new Set<string>()

  /** Removes what a crash left half-written. */
  async function sweep(folder: string): Promise<void> {
    if (swept.has(folder)) return
    swept.add(folder)
    const leftovers = (await readdir(folder)).filter((name) => /^\.\d{20}\.csv.*\.partial$/.test(name))
    for (const name of leftovers) await rm(join(folder, name), { force: true })
  }

  async function create(name: string, content: Pick<Content, "writeTo">): Promise<boolean> {
    const path = join(root, name)
    const folder = dirname(path)
    const highest = dirname((await mkdir(folder, { recursive: true })) ?? path)
    await sweep(folder)
    const partial = join(folder, `.${basename(path)}.${randomUUID()}.partial`)
    try {
      await content.writeTo(createWriteStream(partial, { flags: "wx", flush: true }))
      const isNew = await publish(partial, path)
      // A name is durable only once its folder is synced, which Windows cannot do and does not need.
      for (let at = path; at !== highest && process.platform !== "win32"; at = dirname(at)) await sync(dirname(at))
      return isNew
    } finally {
      await rm(partial, { force: true })
    }
  }

  const writerOf = (folder: string): Promise<string | undefined> =>
    readFile(join(root, folder, TASK_FILE), "utf8").then(
      (text) => text.trimEnd(),
      (error) => (codeOf(error) === "ENOENT" ? undefined : Promise.reject(error)),
    )

  return {
    placeOf: (name) => join(directory, name),
    exists: (name) => exists(join(root, name)),
    writerOf,
    async markFolder(folder, task) {
      if ((await writerOf(folder)) !== undefined) return
      await create(join(folder, TASK_FILE), { writeTo: (target) => pipeline([`${task}\n`], target) })
    },
    async unmarkFolder(folder) {
      await rm(join(root, folder, TASK_FILE), { force: true })
    },
    create,
    async digestOf(name) {
      const hash = createHash("sha256")
      const bytes = createReadStream(join(root, name))
      try {
        await (name.endsWith(".gz") ? pipeline(bytes, createGunzip(), hash) : pipeline(bytes, hash))
      } catch (error) {
        if (codeOf(error).startsWith("Z_")) return "not gzip"
        throw error
      }
      return hash.digest("hex")
    },
    explain(cause, name) {
      const fault = { place: join(directory, name), message: `it cannot be written: ${messageOf(cause)}`, cause }
      return NEEDS_A_PERSON.includes(codeOf(cause))
        ? new Blocked({ ...fault, remedy: "Give a directory in which this user may create files." })
        : new Transient(fault)
    },
  }
}
