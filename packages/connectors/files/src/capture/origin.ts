import type { Warning } from "@tailrace/pipeline"
import type { OpenInput } from "../bytes/input.js"

/** One file of a source, as it is now. */
export interface Version {
  /** Tells it from the source's other files, in state and in `_meta/file`. */
  readonly name: string
  /** While it stays the same, so does the content. An empty one promises nothing. */
  readonly stamp: string
  /** Waits a little for a writer to finish, and says whether it has. Left out where nobody can be writing. */
  settle?(): Promise<boolean>
  open(): Promise<OpenInput>
}

export interface Listing {
  /** In the order in which they are read. */
  readonly versions: ReadonlyArray<Version>
  /** What a person should know of the source as it is now. */
  readonly warnings?: ReadonlyArray<Warning>
  close?(): Promise<void>
}

/** Looks at a source. `stampOf` gives a file's stamp if that version is captured in full. It throws a `Failure`. */
export type Origin = (stampOf: (name: string) => string | undefined, signal: AbortSignal) => Promise<Listing>

/** The listing of one file that has been fetched. */
export const fetched = (name: string, stamp: string, input: OpenInput): Listing => ({
  versions: [{ name, stamp, open: async () => ({ ...input, close: async () => {} }) }],
  close: input.close,
})

/** How much of a file has been captured. */
export type Progress = {
  readonly stamp: string
  /** The length and hash of the content that `rows` counts in. */
  readonly size: number
  readonly digest: string
  readonly rows: number
  readonly isDone: boolean
  /** How its columns were read; empty for JSON. */
  readonly columns: string
  /** It has been missed before, so a new file is not it under another name. */
  readonly isGone?: boolean
  /** What was guessed or left out in reading it. */
  readonly warnings?: ReadonlyArray<string>
  /** Some of its rows could not be read, so a key that it seems to lack may well be there. */
  readonly isPartial?: boolean
}
