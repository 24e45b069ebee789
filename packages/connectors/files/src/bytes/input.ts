import { createHash } from "node:crypto"
import { type FileHandle, mkdtemp, open, rm } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Blocked, errorCode, type Failure, isFailure, messageOf, Transient } from "@tailrace/pipeline"

/** Bytes that can be read any number of times. */
export interface Input {
  /** Names it in messages. Its extension hints at the format. */
  readonly name: string
  readonly size: number
  /** The bytes from `start` up to `end`. */
  read(start?: number, end?: number): AsyncIterable<Buffer>
}

export interface OpenInput extends Input {
  /** Whether somebody has written to it since it was opened. */
  hasChanged(): Promise<boolean>
  close(): Promise<void>
}

/** Small enough for a chunk's rows to die young, which is what keeps the collector cheap and memory flat. */
const CHUNK_BYTES = 64 * 1024
/** What is read from the disk at once, while the last block is being worked on. */
const BLOCK_BYTES = 4 * CHUNK_BYTES

const FILE_FAULTS: Readonly<Record<string, readonly [message: string, remedy: string]>> = {
  ENOENT: ["there is no such file", "Check the path."],
  ENOTDIR: ["there is no such file", "Check the path."],
  EACCES: ["this user may not read it", "Change its permissions, or run as a user who may."],
  EPERM: ["this user may not read it", "Change its permissions, or run as a user who may."],
  EISDIR: ["it is a directory", "Give the path of a file."],
}

/** Sorts what the file system throws by how it is recovered from. */
export function fileFailure(place: string, cause: unknown): Failure {
  if (isFailure(cause)) return cause
  const [message, remedy] = FILE_FAULTS[errorCode(cause)] ?? []
  if (message !== undefined && remedy !== undefined) return new Blocked({ place, message, remedy, cause })
  return new Transient({ place, message: messageOf(cause), cause })
}

/** Holds on to the file as it is now: what is appended later, or renamed over it, is not seen. */
export async function openFile(path: string, name = path): Promise<OpenInput> {
  const handle = await open(path)
  const opened = await handle.stat({ bigint: true })
  // A pipe can be read only once.
  if (!opened.isFile()) return spool(name, handle.createReadStream())
  const hasChanged = async (): Promise<boolean> => {
    const now = await handle.stat({ bigint: true })
    return now.mtimeNs !== opened.mtimeNs || now.size !== opened.size
  }
  return { ...inputOf(handle, name, Number(opened.size)), hasChanged, close: () => handle.close() }
}

/** Copies a stream into a temporary file, which has no name, so that not even a crash leaves it behind. */
export async function spool(name: string, chunks: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<OpenInput> {
  const directory = await mkdtemp(join(tmpdir(), "tailrace-"))
  const handle = await open(join(directory, "spool"), "w+")
  await rm(directory, { recursive: true, force: true })
  try {
    for await (const chunk of chunks) await handle.writeFile(chunk)
    const { size } = await handle.stat()
    return { ...inputOf(handle, name, size), hasChanged: async () => false, close: () => handle.close() }
  } catch (error) {
    await handle.close()
    throw error
  }
}

function inputOf(handle: FileHandle, name: string, size: number): Input {
  async function readBlock(at: number, end: number, most: number): Promise<Buffer> {
    const length = Math.min(most, end - at)
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, at)
    if (bytesRead === 0) throw new Transient({ place: name, message: "it was cut short while it was being read" })
    return buffer.subarray(0, bytesRead)
  }
  async function* read(start = 0, end = size): AsyncIterable<Buffer> {
    let ahead = start < end ? readBlock(start, end, CHUNK_BYTES) : undefined
    for (let at = start; ahead !== undefined; ) {
      const block = await ahead
      at += block.length
      ahead = at < end ? readBlock(at, end, BLOCK_BYTES) : undefined
      // A reader that stops early never asks how the block ahead fared.
      ahead?.catch(() => {})
      for (let from = 0; from < block.length; from += CHUNK_BYTES) yield block.subarray(from, from + CHUNK_BYTES)
    }
  }
  return { name, size, read }
}

/** The first `size` bytes of an input. */
export const prefixOf = (input: Input, size: number): Input => ({
  name: input.name,
  size,
  read: (start, end = size) => input.read(start, end),
})

/** The first `length` bytes, or all if there are fewer. */
export async function headOf(chunks: AsyncIterable<Buffer>, length: number): Promise<Buffer> {
  let head = Buffer.alloc(0)
  for await (const chunk of chunks) {
    head = Buffer.concat([head, chunk])
    if (head.length >= length) break
  }
  return head.subarray(0, length)
}

export async function digestOf(input: Input): Promise<string> {
  const hash = createHash("sha256")
  for await (const chunk of input.read()) hash.update(chunk)
  return hash.digest("base64")
}
