import type { Connectors } from "@tailrace/flow"

const postgres = (): Promise<typeof import("@tailrace/postgres")> => import("@tailrace/postgres")
const files = (): Promise<typeof import("@tailrace/files")> => import("@tailrace/files")

/** The built-in connectors, by the names that catalogs give them. */
export const CONNECTORS: Connectors = {
  captures: {
    "source-postgres": async () => (await postgres()).postgresCapture,
    "source-postgres-batch": async () => (await postgres()).postgresBatchCapture,
    "source-redshift-batch": async () => (await postgres()).redshiftBatchCapture,
    "source-http-ingest": async () => (await import("@tailrace/http")).httpIngestCapture,
    "source-http-file": async () => (await files()).httpFileCapture,
    "source-google-sheets": async () => (await files()).googleSheetsCapture,
    "source-file": async () => (await files()).fileCapture,
  },
  materializations: {
    dekaf: async () => (await import("@tailrace/kafka")).kafkaEndpoint,
    "materialize-postgres": async () => (await postgres()).postgresMaterialization,
    "materialize-sqlite": async () => (await import("@tailrace/sqlite")).sqliteMaterialization,
    "materialize-elasticsearch": async () => (await import("@tailrace/elasticsearch")).elasticsearchMaterialization,
    "materialize-gcs-csv": async () => (await import("@tailrace/gcs")).gcsCsvMaterialization,
    "materialize-csv": async () => (await import("@tailrace/gcs")).csvMaterialization,
  },
}
