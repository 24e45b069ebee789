import { fileURLToPath } from "node:url"
import type { TestProjectInlineConfiguration } from "vitest/config"
import { publicEntries } from "./scripts/entries.js"

/** Tests that import `tailrace` in their own process get the source; those that run the command get the build. */
const resolve = {
  alias: publicEntries().map(({ specifier, source }) => ({
    find: new RegExp(`^${specifier}$`),
    replacement: fileURLToPath(new URL(source, import.meta.url)),
  })),
}

const onPostgres = { globalSetup: "test/support/global-postgres.ts", testTimeout: 120_000, hookTimeout: 120_000 }

export default [
  { resolve, test: { name: "unit", include: ["{packages,apps}/**/test/**/*.test.ts"], testTimeout: 60_000 } },
  { resolve, test: { name: "system", include: ["test/{e2e,faults}/**/*.test.ts"], ...onPostgres } },
  { resolve, test: { name: "interop", include: ["test/interop/**/*.test.ts"], ...onPostgres } },
] satisfies Array<TestProjectInlineConfiguration>
