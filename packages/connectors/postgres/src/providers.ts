import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import { identifier } from "./sql.js"

// On a managed service nobody is a superuser and ALTER SYSTEM is refused, so each needs remedies of its own.

/** How to get what a capture needs. Each gives the sentences of a remedy. */
export interface Provider {
  readonly enableLogical: string
  setParameter(name: string, value: number): string
  allowReplication(role: string): string
  bypassRowSecurity(role: string): string
}

const alterRole = (role: string, attribute: string): string => `ALTER ROLE ${identifier(role)} ${attribute};`

const AS_OWNER = "capture as the table's owner, unless the table has FORCE ROW LEVEL SECURITY"

/** For a service whose administrator is the member of a role that may do most of what a superuser does. */
const managed = (
  admin: string,
  own: Pick<Provider, "enableLogical" | "setParameter"> & Partial<Provider>,
): Provider => ({
  allowReplication: (role) => `As ${admin}, run ${alterRole(role, "REPLICATION")}`,
  bypassRowSecurity: (role) => `As ${admin}, run ${alterRole(role, "BYPASSRLS")} or ${AS_OWNER}.`,
  ...own,
})

const amazon = (group: string, instance: string): Provider =>
  managed("the master user", {
    enableLogical: `Set rds.logical_replication to 1 in a custom ${group}, and reboot the ${instance}.`,
    setParameter: (name, value) => `Set ${name} to ${value} in its ${group}, and reboot the ${instance}.`,
    allowReplication: (role) => `As the master user, run GRANT rds_replication TO ${identifier(role)};`,
  })

const google = (admin: string, flag: string): Provider =>
  managed(`a member of ${admin}`, {
    enableLogical: `Set the instance's database flag ${flag} to on, which restarts it.`,
    setParameter: (name, value) => `Set the instance's database flag ${name} to ${value}, which restarts it.`,
  })

const onAzure = (name: string, value: string | number): string =>
  `In the Azure portal, set the server parameter ${name} to ${value}, and restart the server.`

const azure = (version: number): Provider =>
  managed("the administrator", {
    enableLogical: onAzure("wal_level", "logical"),
    setParameter: onAzure,
    ...(version < 160_000 && {
      bypassRowSecurity: () => `Azure cannot grant BYPASSRLS before Postgres 16, so ${AS_OWNER}.`,
    }),
  })

const NEON = managed("a role made in the Neon console", {
  enableLogical:
    "In the Neon console, enable logical replication in the project's settings. That restarts its computes.",
  setParameter: (name) => `Neon fixes ${name}. Ask its support to raise it.`,
  allowReplication: () => "Capture as a role made in the Neon console. Those may replicate.",
  bypassRowSecurity: () => `Capture as a role made in the Neon console, or ${AS_OWNER}.`,
})

const onSupabase = (name: string, value: string | number): string =>
  `Run supabase --experimental postgres-config update --project-ref PROJECT --config ${name}=${value}`

const SUPABASE = managed("postgres", {
  enableLogical: "Supabase sets it to logical. Ask its support why this project differs.",
  setParameter: onSupabase,
})

const alterSystem = (name: string, value: string | number): string =>
  `Run ALTER SYSTEM SET ${name} = ${value}; and restart the server.`

const SELF_HOSTED = managed("a superuser", {
  enableLogical: alterSystem("wal_level", "logical"),
  setParameter: alterSystem,
})

const hasSetting = (name: string): string => `current_setting('${name}', true) IS NOT NULL`
const hasRole = (name: string): string => `EXISTS (SELECT FROM pg_roles WHERE rolname = '${name}')`

/** The first whose condition holds. Aurora also has the marks of RDS, and AlloyDB some of Cloud SQL's. */
const PROVIDERS: ReadonlyArray<readonly [condition: string, provider: (version: number) => Provider]> = [
  [
    "EXISTS (SELECT FROM pg_proc WHERE proname = 'aurora_version')",
    () => amazon("DB cluster parameter group", "writer instance"),
  ],
  [
    `${hasSetting("rds.logical_replication")} OR ${hasRole("rds_superuser")}`,
    () => amazon("DB parameter group", "instance"),
  ],
  [
    `${hasSetting("alloydb.logical_decoding")} OR ${hasRole("alloydbsuperuser")}`,
    () => google("alloydbsuperuser", "alloydb.logical_decoding"),
  ],
  [
    `${hasSetting("cloudsql.logical_decoding")} OR ${hasRole("cloudsqlsuperuser")}`,
    () => google("cloudsqlsuperuser", "cloudsql.logical_decoding"),
  ],
  [`${hasSetting("azure.extensions")} OR ${hasRole("azure_pg_admin")}`, azure],
  [`${hasSetting("neon.tenant_id")} OR ${hasRole("neon_superuser")}`, () => NEON],
  [`${hasSetting("supautils.privileged_role")} OR ${hasRole("supabase_admin")}`, () => SUPABASE],
]

/** Recognizes a server's provider by its settings and roles. */
export const providerOf = (database: Database): Effect.Effect<Provider, Failure> =>
  Effect.map(
    database.one<{ marks: Array<boolean> }>(
      `SELECT ARRAY[${PROVIDERS.map(([condition]) => condition).join(", ")}] AS marks`,
    ),
    ({ marks }) => PROVIDERS[marks.indexOf(true)]?.[1](database.version) ?? SELF_HOSTED,
  )
