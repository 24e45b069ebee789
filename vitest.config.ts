import { defineConfig } from "vitest/config"
import projects from "./vitest.workspace.js"

// Files share their worker's modules, as importing Effect and the product anew costs each of them seconds.
export default defineConfig({
  test: { projects, maxWorkers: 3, minWorkers: 3, isolate: false, poolOptions: { forks: { isolate: false } } },
})
