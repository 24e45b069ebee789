import { Blocked, errorCode, type Failure, isFailure, messageOf, Transient } from "@tailrace/pipeline"

interface ServerError extends Error {
  readonly code?: string
  readonly severity?: string
  readonly detail?: string
  readonly hint?: string
  readonly where?: string
  /** The function in the server's source that raised it. An error that a proxy makes up has none. */
  readonly routine?: string
}

export const serverError = (error: unknown): ServerError | undefined =>
  error instanceof Error && "severity" in error ? (error as ServerError) : undefined

/** Lost connections, conflicts, exhausted resources, a slot or lock in use, shutdowns, a primary turned standby, timeouts. */
const PASSES = /^(?:08|40|53|55006|55P03|57|58|25006|25P0[34]|72000)/

/** DDL that commits in the middle of a query of the catalogs gives an internal error, which has no code of its own. */
const RACED_WITH_DDL = /^(?:could not open relation with OID|cache lookup failed|tuple concurrently)/

/** Redshift gives its conflicts with other transactions no code of their own either. */
const CONFLICTED = /(?:dropped by|conflict with) concurrent transaction|Serializable isolation violation/i

/** Neon's proxy, Supavisor and PgBouncer each have one code for all their errors. These are the ones that do not pass. */
const PROXY_REFUSALS: ReadonlyArray<readonly [message: RegExp, remedy: string]> = [
  [/authentication failed|wrong password|no such user/i, "Correct the user and password in the URL."],
  [/tenant.*not found/i, "Copy the URL from Supabase again. Through its pooler, the user is ROLE.PROJECT."],
  [/no such database/i, "Correct the database's name in the URL, or add it to the pooler."],
  [/endpoint ID is not specified/i, "Use the host name that Neon gives, and leave sslsni on."],
  [/connection is insecure|SSL (?:connection is )?required/i, "Add sslmode=require to the URL."],
  [/not allowed to connect|not in tenant allow_list/i, "Add this machine's address to those that the provider admits."],
  [/has been disabled|exceeded the .*quota/i, "See to it in the provider's console, and run again."],
  [
    /unsupported startup parameter/i,
    "Take options out of the URL, or use the database's direct URL and not the pooler's.",
  ],
  [/statement pooling mode/i, "Use the database's direct URL and not the pooler's."],
]

const REMEDIES: ReadonlyArray<readonly [sqlState: RegExp, remedy: string]> = [
  [/^28P01/, "Correct the user and password in the URL."],
  [/^28/, "Check the URL's user, and that the server's pg_hba.conf admits it from this host."],
  [/^3D000/, "Correct the database's name in the URL, or create that database."],
  [/^42501/, "Grant that permission to the URL's user, and run again."],
  [
    /^23503/,
    "A row can arrive before the one that it refers to, as during a backfill, or the source lacks this foreign key. Drop the foreign key, at least until a backfill is over, or write as a replica: set asReplica, or add ?options=-c%20session_replication_role%3Dreplica to the URL.",
  ],
  [
    /^22(?:021|P05)/,
    "A value has bytes or characters that the other side's encoding lacks. Correct it where it is stored, or use a UTF-8 database.",
  ],
  [/^2[23]/, "Change the table so that it can hold the data, and run again. Nothing was skipped."],
]

/** Sorts an error of the server, the driver or the network by how it is recovered from. */
export function postgresFailure(place: string, cause: unknown): Failure {
  if (isFailure(cause)) return cause
  const error = serverError(cause)
  if (error === undefined) return clientFailure(place, cause)
  const { code = "", detail, hint } = error
  const message = detail === undefined ? error.message : `${error.message} (${detail.slice(0, 300)})`
  const isFromProxy = error.routine === undefined && (code === "XX000" || code === "08P01")
  const refusal = isFromProxy ? PROXY_REFUSALS.find(([pattern]) => pattern.test(message)) : undefined
  if (refusal !== undefined) return new Blocked({ place, message, remedy: refusal[1], cause })
  const isRace = code === "XX000" && (RACED_WITH_DDL.test(message) || CONFLICTED.test(message))
  if (PASSES.test(code) || isFromProxy || isRace) return new Transient({ place, message, remedy: hint, cause })
  const remedy = REMEDIES.find(([state]) => state.test(code))?.[1] ?? hint ?? "Fix this on the server, and run again."
  return new Blocked({ place, message, remedy, cause })
}

function clientFailure(place: string, cause: unknown): Failure {
  const message = messageOf(cause)
  if (/Cannot create a string longer/.test(message)) {
    const remedy = "Leave its column out of the publication, or make the value shorter and run tailrace backfill."
    return new Blocked({
      place,
      message: "a value's text is longer than the 512 MB that a string can hold",
      remedy,
      cause,
    })
  }
  if (errorCode(cause) === "ERR_TLS_CERT_ALTNAME_INVALID") {
    const remedy =
      "Connect by a name that the certificate has. Where it names the instance and not the address, as on Cloud SQL, give the instance's CA as sslrootcert, with sslmode=verify-ca."
    return new Blocked({ place, message, remedy, cause })
  }
  if (/^ERR_SSL_.*(?:PROTOCOL|HANDSHAKE_FAILURE|UNKNOWN_CA)/.test(errorCode(cause))) {
    const remedy = "Check the URL's sslcert, ssl_min_protocol_version and ssl_max_protocol_version."
    return new Blocked({ place, message: `the TLS handshake failed: ${errorCode(cause)}`, remedy, cause })
  }
  if (/certificate|CRL|does not support SSL/i.test(message)) {
    return new Blocked({ place, message, remedy: "Check the URL's sslmode, sslrootcert and sslcrl.", cause })
  }
  const remedy = "Check the URL's host and port, and that the server is running and reachable."
  return new Transient({ place, message: `the connection failed: ${message}`, remedy, cause })
}
