import { digestOf, headOf, type Input, prefixOf } from "../bytes/input.js"
import { isGzip } from "../bytes/unpack.js"
import type { Progress, Version } from "./origin.js"

const TAIL_BYTES = 1024 * 1024

/** Whether the input starts with the content that was captured, and leaves its last row as it was. */
export async function continues(input: Input, { size, digest, columns }: Progress): Promise<boolean> {
  if (input.size < size || (await digestOf(prefixOf(input, size))) !== digest) return false
  if (input.size === size || size === 0 || columns === "" || (await isGzip(input))) return true
  const around = (await headOf(input.read(Math.max(0, size - 2)), 4)).toString("latin1")
  return /[\r\n]\0?$/.test(around.slice(0, 2)) || /^\0?[\r\n]/.test(around.slice(2))
}

/** Leaves out the line that a writer is in the middle of. */
export async function wholeLines(input: Input, atLeast: number): Promise<Input> {
  if (await isGzip(input)) return input
  const start = Math.max(0, input.size - TAIL_BYTES)
  const tail = await headOf(input.read(start), TAIL_BYTES)
  const end = Math.max(tail.lastIndexOf("\n"), tail.lastIndexOf("\r")) + 1
  const isInUtf16Unit = tail[end] === 0 && (start + end) % 2 === 1
  return prefixOf(input, Math.max(atLeast, end === 0 ? 0 : start + end + Number(isInUtf16Unit)))
}

async function holds(version: Version, progress: Progress): Promise<boolean> {
  if (version.stamp !== "" && version.stamp === progress.stamp) return true
  const input = await version.open()
  return continues(input, progress).finally(input.close)
}

/** Finds the files whose captured content has moved to another name, as it does when a log is rotated. */
export async function findRenames(
  versions: ReadonlyArray<Version>,
  known: ReadonlyMap<string, Progress>,
): Promise<Array<{ from: string; to: string; progress: Progress }>> {
  const departed = new Map([...known].filter(([, { isGone, size }]) => !isGone && size > 0))
  const arrived: Array<Version> = []
  for (const version of versions) {
    const own = known.get(version.name)
    if (own !== undefined && own.size > 0 && (await holds(version, own))) departed.delete(version.name)
    else arrived.push(version)
  }
  const renames = []
  for (const version of arrived) {
    for (const [from, progress] of departed) {
      if (!(await holds(version, progress))) continue
      renames.push({ from, to: version.name, progress })
      departed.delete(from)
      break
    }
  }
  return renames
}
