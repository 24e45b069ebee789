import { createSign } from "node:crypto"

/** The part of a Google service account's key file that is used. Other kinds of credentials run programs and call other hosts. */
export interface ServiceAccount {
  readonly client_email: string
  readonly private_key: string
}

/**
 * The form that `tokenEndpoint` exchanges for an access token. It throws if the key is damaged.
 * https://developers.google.com/identity/protocols/oauth2/service-account#authorizingrequests
 */
export function serviceAccountGrant(
  account: ServiceAccount,
  scope: string,
  tokenEndpoint: string,
): Record<string, string> {
  const now = Math.floor(Date.now() / 1000)
  const claims = { iss: account.client_email, scope, aud: tokenEndpoint, iat: now, exp: now + 3600 }
  const signed = [{ alg: "RS256", typ: "JWT" }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".")
  const assertion = `${signed}.${createSign("RSA-SHA256").update(signed).sign(account.private_key, "base64url")}`
  return { grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer", assertion }
}
