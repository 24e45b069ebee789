/** libpq's parameters, and where their values come from: https://www.postgresql.org/docs/current/libpq-envars.html */
import { Blocked, suggest } from "@tailrace/pipeline"
import type { Parameters } from "./connection-string.js"
import { SSL_MODES } from "./options.js"
import { readService } from "./service-file.js"

interface Keyword {
  readonly variable?: string
  readonly choices?: ReadonlyArray<string>
  readonly isInteger?: true
  /** The values that ask for something that Tailrace cannot do, and what to do instead. */
  readonly unsupported?: readonly [values: RegExp, remedy: string]
  /** It cannot be applied, and leaving it out is harmless. */
  readonly isIgnored?: true
}

const SWITCH = ["0", "1"]
const PREFERENCE = ["disable", "prefer", "require"]
const TLS_VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]
const PROTOCOL_VERSIONS = ["3.0", "3.2", "latest"]
const OTHER_LOGIN: Keyword = { unsupported: [/./, "Log in with a password or a client certificate."] }

export const SESSION_KINDS = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"] as const

const KEYWORDS = new Map<string, Keyword>(
  Object.entries({
    host: { variable: "PGHOST" },
    hostaddr: { variable: "PGHOSTADDR" },
    port: { variable: "PGPORT" },
    dbname: { variable: "PGDATABASE" },
    user: { variable: "PGUSER" },
    password: { variable: "PGPASSWORD" },
    passfile: { variable: "PGPASSFILE" },
    service: { variable: "PGSERVICE" },
    servicefile: { variable: "PGSERVICEFILE" },
    options: { variable: "PGOPTIONS" },
    application_name: { variable: "PGAPPNAME" },
    fallback_application_name: {},
    connect_timeout: { variable: "PGCONNECT_TIMEOUT", isInteger: true },
    target_session_attrs: { variable: "PGTARGETSESSIONATTRS", choices: SESSION_KINDS },
    load_balance_hosts: { variable: "PGLOADBALANCEHOSTS", choices: ["disable", "random"] },
    keepalives: { isInteger: true },
    keepalives_idle: { isInteger: true },
    keepalives_interval: { isInteger: true, isIgnored: true },
    keepalives_count: { isInteger: true, isIgnored: true },
    tcp_user_timeout: { isInteger: true, isIgnored: true },
    // Text always travels as UTF-8, and a capture opens its replication connection by itself.
    client_encoding: {},
    replication: {},
    require_auth: { variable: "PGREQUIREAUTH" },
    channel_binding: { variable: "PGCHANNELBINDING", choices: PREFERENCE },
    sslmode: { variable: "PGSSLMODE", choices: SSL_MODES },
    requiressl: { variable: "PGREQUIRESSL", choices: SWITCH },
    ssl: { choices: ["true", "false", "require", "no-verify", ...SWITCH] },
    sslnegotiation: { variable: "PGSSLNEGOTIATION", choices: ["postgres", "direct"] },
    sslrootcert: { variable: "PGSSLROOTCERT" },
    sslcrl: { variable: "PGSSLCRL" },
    sslcrldir: { variable: "PGSSLCRLDIR" },
    sslcert: { variable: "PGSSLCERT" },
    sslkey: { variable: "PGSSLKEY" },
    sslpassword: {},
    sslcertmode: { variable: "PGSSLCERTMODE", choices: ["disable", "allow", "require"] },
    sslsni: { variable: "PGSSLSNI", choices: SWITCH },
    sslkeylogfile: {},
    // Servers have refused compression since Postgres 14, and OpenSSL has it off.
    sslcompression: {},
    ssl_min_protocol_version: { variable: "PGSSLMINPROTOCOLVERSION", choices: TLS_VERSIONS },
    ssl_max_protocol_version: { variable: "PGSSLMAXPROTOCOLVERSION", choices: TLS_VERSIONS },
    requirepeer: { variable: "PGREQUIREPEER" },
    min_protocol_version: {
      variable: "PGMINPROTOCOLVERSION",
      choices: PROTOCOL_VERSIONS,
      unsupported: [/3\.2|latest/, "Take it out: Tailrace speaks version 3.0 of the protocol."],
    },
    max_protocol_version: { variable: "PGMAXPROTOCOLVERSION", choices: PROTOCOL_VERSIONS },
    gssencmode: {
      variable: "PGGSSENCMODE",
      choices: PREFERENCE,
      unsupported: [/require/, "Encrypt with TLS instead: sslmode=verify-full."],
    },
    // These three matter only to a server that asks for Kerberos, and such a login is refused.
    krbsrvname: {},
    gsslib: {},
    gssdelegation: {},
    scram_client_key: OTHER_LOGIN,
    scram_server_key: OTHER_LOGIN,
    oauth_issuer: OTHER_LOGIN,
    oauth_client_id: OTHER_LOGIN,
    oauth_client_secret: OTHER_LOGIN,
    oauth_scope: OTHER_LOGIN,
  } satisfies Record<string, Keyword>),
)

/** Other drivers' parameters are passed over, as long as none may be meant to protect the connection. */
const MAY_PROTECT = /ssl|tls|cert|auth|gss|krb|kerberos|binding|encrypt|verify|trust|secur|target.?server/i

export interface ResolvedParameters {
  /** Without the empty ones, which stand for the default. */
  readonly values: Parameters
  /** The names whose values came from the environment. */
  readonly inherited: ReadonlySet<string>
  /** The names that have no effect. */
  readonly ignored: ReadonlyArray<string>
}

/** Fills in what was not given from the service file and then the environment, and checks it all. It throws `Blocked`. */
export function resolveParameters(given: Parameters): ResolvedParameters {
  const { PGSERVICE, PGSERVICEFILE } = process.env
  const service = given.get("service") ?? PGSERVICE
  const values: Parameters = new Map([
    ...(service ? readService(service, given.get("servicefile") ?? PGSERVICEFILE) : []),
    ...given,
  ])
  const inherited = new Set<string>()
  for (const [name, { variable }] of KEYWORDS) {
    const value = variable && process.env[variable]
    if (!value || values.has(name)) continue
    values.set(name, value)
    inherited.add(name)
  }
  const ignored: Array<string> = []
  for (const [name, value] of values) {
    const keyword = KEYWORDS.get(name)
    if (keyword === undefined) checkUnknown(name)
    else values.set(name, checked(inherited.has(name) ? `${name} in ${keyword.variable}` : name, keyword, value))
    if (keyword === undefined || keyword.isIgnored) ignored.push(name)
    if (value === "") values.delete(name)
  }
  return { values, inherited, ignored }
}

function checkUnknown(name: string): void {
  const likely = name.length > 6 ? suggest(name, KEYWORDS.keys(), "") : ""
  if (likely === "" && !MAY_PROTECT.test(name)) return
  const remedy = likely || "Take it out, or use libpq's name for it, such as sslmode or sslrootcert."
  throw new Blocked({ message: `the connection parameter ${name} is not known`, remedy })
}

/** Gives the value in its usual case. */
function checked(subject: string, { choices, isInteger, unsupported }: Keyword, value: string): string {
  const choice = choices === undefined ? value : choices.find((one) => one.toLowerCase() === value.toLowerCase())
  if (choice === undefined)
    throw new Blocked({ message: `the ${subject} is not valid`, remedy: `Use one of ${choices?.join(", ")}.` })
  if (isInteger && !/^\s*[-+]?\d{1,9}\s*$|^$/.test(value))
    throw new Blocked({ message: `the ${subject} is not valid`, remedy: "Give a whole number." })
  if (!unsupported?.[0].test(choice)) return choice
  const message = `the ${subject} is not supported${choices === undefined ? "" : ` with the value ${choice}`}`
  throw new Blocked({ message, remedy: unsupported[1] })
}
