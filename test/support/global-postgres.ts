import type { TestProject } from "vitest/node"
import { startPostgres } from "./postgres-server.js"

declare module "vitest" {
  interface ProvidedContext {
    postgresUrl: string
  }
}

/** One server for all test files; each test makes its own databases on it. */
export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const server = await startPostgres({ fsync: "off" })
  project.provide("postgresUrl", server.url)
  return server.stop
}
