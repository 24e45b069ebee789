/** Holds a login to `require_auth`, `channel_binding` and `sslcertmode`, which pg does not know. */
import { TLSSocket } from "node:tls"
import { Blocked } from "@tailrace/pipeline"
import type pg from "pg"
import type { Parameters } from "./connection-string.js"

const METHODS = ["password", "md5", "scram-sha-256", "gss", "sspi", "oauth", "none"]
const BOUND_MECHANISM = "SCRAM-SHA-256-PLUS"

export interface AuthenticationRules {
  /** The methods that the server may ask for. */
  readonly methods: ReadonlyArray<string>
  readonly channelBinding: string
  readonly needsCertificate: boolean
}

/** It throws `Blocked`. */
export function authenticationRulesOf(values: Parameters): AuthenticationRules {
  const listed = values.get("require_auth")?.split(",") ?? []
  const isNegated = listed.every((entry) => entry.startsWith("!"))
  const named = listed.map((entry) => (isNegated ? entry.slice(1) : entry))
  if (named.some((method) => !METHODS.includes(method))) {
    const remedy = `List some of ${METHODS.join(", ")}, with a ! before all of them or before none.`
    throw new Blocked({ message: "the require_auth is not valid", remedy })
  }
  return {
    methods: METHODS.filter((method) => named.includes(method) !== isNegated),
    channelBinding: values.get("channel_binding") ?? "prefer",
    needsCertificate: values.get("sslcertmode") === "require",
  }
}

/** Calls `refuse` before pg answers a request that breaks the rules, so that no password goes to such a server. */
export function enforce(
  { methods, channelBinding, needsCertificate }: AuthenticationRules,
  connection: pg.Connection,
  refuse: (failure: Blocked) => void,
): void {
  const isEncrypted = connection.stream instanceof TLSSocket
  let progress: "unasked" | "proving" | "done" = "unasked"
  const check = (method: string, canBind = false): void => {
    const fact = method === "none" ? "asks for no password" : `asks for ${method} authentication`
    const fail = (message: string, parameter: string): void =>
      refuse(
        new Blocked({
          message,
          remedy: `Check that this is the right server, and its pg_hba.conf. Otherwise change ${parameter}.`,
        }),
      )
    if (!methods.includes(method)) fail(`the server ${fact}, which require_auth does not allow`, "require_auth")
    else if (needsCertificate && !isEncrypted) fail("sslcertmode=require, but the connection has no TLS", "sslcertmode")
    else if (channelBinding === "require" && !(canBind && isEncrypted)) {
      const reason = isEncrypted
        ? `the server ${fact}${method === "scram-sha-256" ? " without it" : ""}`
        : "the connection has no TLS"
      fail(`channel_binding=require, but ${reason}`, "channel_binding")
    }
  }
  const onPasswordRequest = (method: string) => (): void => {
    progress = "done"
    check(method)
  }
  connection
    .prependListener("authenticationCleartextPassword", onPasswordRequest("password"))
    .prependListener("authenticationMD5Password", onPasswordRequest("md5"))
    .prependListener("authenticationSASL", ({ mechanisms }: { mechanisms: ReadonlyArray<string> }) => {
      progress = "proving"
      if (mechanisms.some((name) => name.startsWith("SCRAM-")))
        check("scram-sha-256", mechanisms.includes(BOUND_MECHANISM))
      else refuse(unsupportedMethod("OAuth"))
    })
    // pg checks the server's proof in this message, but not that the message comes.
    .prependListener("authenticationSASLFinal", () => {
      if (progress === "proving") progress = "done"
    })
    .prependOnceListener("readyForQuery", () => {
      if (progress === "unasked") check("none")
      if (progress !== "proving") return
      const message = "the server ended the SCRAM login without proving that it knows the password"
      refuse(new Blocked({ message, remedy: "Check that this is the right server." }))
    })
}

export const unsupportedMethod = (name: string): Blocked =>
  new Blocked({
    message: `the server asks for ${name} authentication, which is not supported`,
    remedy: "In the server's pg_hba.conf, admit this role by scram-sha-256 or by a client certificate.",
  })
