import { Blocked, type Failure, isFailure, messageOf, Transient } from "@tailrace/pipeline"

interface ServerError extends Error {
  readonly code?: string
  readonly severity?: string
  readonly detail?: string
  readonly hint?: string
  readonly where?: string
}

export const serverError = (error: unknown): ServerError | undefined =>
  error instanceof Error && "severity" in error ? (error as ServerError) : undefined

/** Lost connections, conflicts, exhausted resources, a slot or lock in use, shutdowns, a primary turned standby, timeouts. */
const PASSES = /^(?:08|40|53|55006|55P03|57|58|25006|25P0[34]|72000)/

/** DDL that commits in the middle of a query of the catalogs gives an internal error, which has no code of its own. */
const RACED_WITH_DDL = /^(?:could not open relation with OID|cache lookup failed|tuple concurrently)/

const REMEDIES: ReadonlyArray<readonly [sqlState: RegExp, remedy: string]> = [
  [/^28P01/, "Correct the user and password in the URL."],
  [/^28/, "Check the URL's user, and that the server's pg_hba.conf admits it from this host."],
  [/^3D000/, "Correct the database's name in the URL, or create that database."],
  [/^42501/, "Grant that right to the URL's user, and run again."],
  [
    /^23503/,
    "While a backfill runs, a row can arrive before the one that it refers to. Drop the foreign key until it is over, or write as a replica: set asReplica, or add ?options=-c%20session_replication_role%3Dreplica to the URL.",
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
  if (PASSES.test(code) || (code === "XX000" && RACED_WITH_DDL.test(message)))
    return new Transient({ place, message, remedy: hint, cause })
  const remedy = REMEDIES.find(([state]) => state.test(code))?.[1] ?? hint ?? "Mend this on the server, and run again."
  return new Blocked({ place, message, remedy, cause })
}

function clientFailure(place: string, cause: unknown): Failure {
  const message = messageOf(cause)
  if (/password must be/.test(message)) {
    return new Blocked({ place, message: "the server asks for a password", remedy: "Put it in the URL.", cause })
  }
  if (/Cannot create a string longer/.test(message)) {
    const remedy = "Leave its column out of the publication, or make the value shorter and run tailrace backfill."
    return new Blocked({
      place,
      message: "a value's text is longer than the 512 MB that a string can hold",
      remedy,
      cause,
    })
  }
  if (/certificate|does not support SSL/i.test(message)) {
    return new Blocked({ place, message, remedy: "Check the URL's sslmode and sslrootcert.", cause })
  }
  const remedy = "Check the URL's host and port, and that the server is running and reachable."
  return new Transient({ place, message: `the connection failed: ${message}`, remedy, cause })
}
