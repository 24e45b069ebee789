import type { Writable } from "node:stream"
import type { Failure } from "@tailrace/pipeline"

/** A file's bytes, ready to be streamed. */
export interface Content {
  /** The SHA-256 of its text, in hex. */
  readonly digest: string
  /** The length of its text. */
  readonly bytes: number
  /** The task that writes it. */
  readonly task: string
  readonly signal: AbortSignal
  writeTo(target: Writable): Promise<void>
}

/** Where files go. A name is a path with slashes. Methods reject with their own errors, which `explain` sorts. */
export interface FileStorage {
  /** A file or a folder, as people write it. */
  placeOf(name: string): string
  exists(name: string): Promise<boolean>
  /** The task that writes a binding's folder, if that can be told. */
  writerOf(folder: string): Promise<string | undefined>
  /** Given where files cannot name their task: names it for the whole folder, unless another is named already. */
  markFolder?(folder: string, task: string): Promise<void>
  /** Makes the whole file appear at once. It gives false, and changes nothing, if the name is taken. */
  create(name: string, content: Content): Promise<boolean>
  /** The digest of a file that exists, or `undefined` if reading it is not allowed. */
  digestOf(name: string): Promise<string | undefined>
  /** Given where reading may not be allowed. */
  readonly claims?: {
    /** `exists` has found that it is not. */
    areNeeded(): boolean
    /** Leaves a lasting mark for the name, and gives true only to the first who ever does so. */
    make(name: string): Promise<boolean>
  }
  explain(error: unknown, name: string): Failure
}
