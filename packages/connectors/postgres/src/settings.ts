/** What Tailrace sets in its sessions, whatever the server's, the database's, the role's or the URL's own settings. */

/** By name: the value as SQL, and the first version of Postgres that has the setting, if not all do. */
export type Settings = Readonly<Record<string, string | readonly [value: string, since: number]>>

/**
 * A backfill, a poll or a large commit may rightly take hours, and a session may wait as long for a slow reader.
 * Under a timeout that is meant for an application, it would be tried again for ever. DDL sets its own `lock_timeout`.
 */
export const NO_TIMEOUTS: Settings = {
  statement_timeout: "0",
  lock_timeout: ["0", 90_300],
  idle_in_transaction_session_timeout: ["0", 90_600],
  idle_session_timeout: ["0", 140_000],
  transaction_timeout: ["0", 170_000],
}

/** Makes the text of every value the same. `canonicalMoney` does that for `money`. */
export const CANONICAL_TEXT: Settings = {
  TimeZone: "'UTC'",
  DateStyle: "'ISO, YMD'",
  IntervalStyle: "'iso_8601'",
  extra_float_digits: "3",
  bytea_output: "'hex'",
  xmloption: "'content'",
  array_nulls: "on",
}

/** For sessions that run only our own queries, none of which gains as much from compiling as that would cost. */
export const OWN_QUERIES: Settings = { ...NO_TIMEOUTS, ...CANONICAL_TEXT, jit: ["off", 110_000] }

/** The statements that apply those of the settings that a server of this version has. */
export const setting = (settings: Settings, version: number, command: "SET" | "SET LOCAL" = "SET"): string =>
  Object.entries(settings)
    .flatMap(([name, given]) => {
      const [value, since] = typeof given === "string" ? [given, 0] : given
      return version >= since ? `${command} ${name} TO ${value}` : []
    })
    .join("; ")
