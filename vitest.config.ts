import { defineConfig } from "vitest/config"
import { memoryDisk } from "./test/support/memory-disk.js"
import projects from "./vitest.workspace.js"

// The tests make and remove hundreds of databases, and none of them cuts the power.
const scratch = memoryDisk()
if (scratch !== undefined && !process.argv.includes("interop")) process.env.TMPDIR ??= scratch

// Files share their worker's modules, as importing Effect and the product anew costs each of them seconds.
export default defineConfig({
  test: { projects, maxWorkers: 3, minWorkers: 3, isolate: false, poolOptions: { forks: { isolate: false } } },
})
