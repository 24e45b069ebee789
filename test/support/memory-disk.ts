import { existsSync, readFileSync, statfsSync } from "node:fs"

const FOLDER = "/dev/shm"
const NEEDED_BYTES = 4 * 2 ** 30

/** A temporary directory in memory, where there is one with room that may hold programs. */
export function memoryDisk(): string | undefined {
  if (!existsSync(FOLDER) || !existsSync("/proc/mounts")) return undefined
  const { bavail, bsize } = statfsSync(FOLDER)
  const forbidsPrograms = / \/dev\/shm .*noexec/.test(readFileSync("/proc/mounts", "utf8"))
  return bavail * bsize >= NEEDED_BYTES && !forbidsPrograms ? FOLDER : undefined
}
