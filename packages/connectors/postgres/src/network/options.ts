import { isObject } from "@tailrace/documents"
import { type FlowSpelling, optional, Secret, withoutBlanks } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"

export const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const

export const TunnelConfig = Schema.Struct({
  endpoint: Schema.String.pipe(
    Schema.pattern(/^ssh:\/\/[^@:/]+@[^@/]+$/, { message: () => "expected ssh://user@host or ssh://user@host:port" }),
  ).annotations({ description: "The SSH server, as ssh://user@host:port." }),
  privateKey: Secret.annotations({ description: "The text of the key to log in with." }),
  passphrase: optional(Secret, "The key's passphrase, if it has one."),
  hostKey: optional(Schema.NonEmptyString, "The SSH server's public key, or its SHA256: fingerprint."),
  knownHosts: optional(
    Schema.NonEmptyString,
    "Without hostKey, the file that lists the server's key. The default is ~/.ssh/known_hosts.",
  ),
})
export type TunnelConfig = typeof TunnelConfig.Type

/** The options that say how to reach a server. Every Postgres connector's config has them. */
export const ConnectionFields = {
  url: optional(Secret, "The database, as postgres://user:password@host:port/database. Give either this or address."),
  address: optional(Schema.NonEmptyString, "The server, as host or host:port."),
  user: optional(Schema.NonEmptyString, "The role to log in as. It overrides the URL's."),
  password: optional(Secret, "The role's password. It overrides the URL's."),
  database: optional(Schema.NonEmptyString, "The database's name. It overrides the URL's."),
  sslmode: optional(
    Schema.Literal(...SSL_MODES),
    "As libpq has it. The default is the URL's, else verify-full with a CA and prefer without.",
  ),
  sslrootcert: optional(
    Schema.NonEmptyString,
    "The CA that signed the server's certificate: a file's path, or the PEM text itself.",
  ),
  tunnel: optional(TunnelConfig, "An SSH server through which to connect."),
}

export const ConnectionConfig = Schema.Struct(ConnectionFields)
export type ConnectionConfig = typeof ConnectionConfig.Type

/** The filter of every config that has the connection's fields. */
export function namesOneServer({ url, address }: ConnectionConfig): Schema.FilterOutput {
  if (url === undefined) return address !== undefined || { path: ["url"], message: "either url or address is needed" }
  return address === undefined || { path: ["address"], message: "url and address exclude each other" }
}

export const ONLY_FOR_DISCOVERY = "it steers discovery, and the bindings already say what is captured"

/** A connector's own spelling, joined to that of the connection's options. */
export const withConnectionSpelling = (own: FlowSpelling): FlowSpelling => ({
  ...own,
  renamed: {
    "advanced.sslmode": "sslmode",
    "credentials.password": "password",
    "networkTunnel.sshForwarding.sshEndpoint": "tunnel.endpoint",
    "networkTunnel.sshForwarding.privateKey": "tunnel.privateKey",
    "networkTunnel.sshForwarding.hostKey": "tunnel.hostKey",
    ...own.renamed,
  },
  unsupported: {
    "credentials.auth_type": {
      except: ["UserPassword"],
      covers: "credentials",
      reason: "Tailrace fetches no tokens from a cloud's IAM",
      remedy: "Log in with a password, or through the cloud's authenticating proxy.",
    },
    ...own.unsupported,
  },
  paths: ["tunnel.knownHosts"],
  translate(options) {
    const { credentials, tunnel, ...rest } = withoutBlanks(options)
    const isPassword = isObject(credentials) && Object.keys(credentials).every((name) => name === "auth_type")
    const isTunnelOff = tunnel === undefined || (isObject(tunnel) && !tunnel.endpoint)
    const translated = {
      ...rest,
      ...(credentials === undefined || isPassword ? {} : { credentials }),
      ...(isTunnelOff ? {} : { tunnel }),
    }
    return own.translate?.(translated) ?? translated
  },
})
