import { STATUS_CODES } from "node:http"
import { isArray, isObject, type JsonObject } from "@tailrace/documents"
import { Blocked, type Failure, isFailure, messageOf, Transient } from "@tailrace/pipeline"

/** A refusal by the service, or by the token endpoint, which names its error in a word. */
export class GcsError extends Error {
  readonly reason: string

  constructor(
    readonly status: number,
    { error, error_description: description }: JsonObject,
  ) {
    const { message, errors } = isObject(error) ? error : { message: error && `${error}: ${description}`, errors: [] }
    super(String(message ?? STATUS_CODES[status] ?? status))
    const [first] = isArray(errors) ? errors : []
    this.reason = isObject(first) ? String(first.reason) : ""
  }
}

/** Google's libraries wrap what the transport throws, and keep it as `error`. */
export const unwrap = (error: unknown): unknown =>
  error instanceof Error && "error" in error && error.error instanceof Error ? error.error : error

/** A rate limit may come as a 403, and counts as a 429, since it says nothing of the account's permissions. */
export function statusOf(thrown: unknown): number {
  const error = unwrap(thrown)
  if (!(error instanceof GcsError)) return 0
  return error.status === 403 && /(?:rateLimit|quota)Exceeded$/i.test(error.reason) ? 429 : error.status
}

/** An account that may not overwrite can be told so, in place of the failed precondition. */
export const isTaken = (error: unknown): boolean =>
  statusOf(error) === 412 || (statusOf(error) === 403 && messageOf(error).includes("storage.objects.delete"))

export function explain(thrown: unknown, place: string, account: string): Failure {
  const error = unwrap(thrown)
  if (isFailure(error)) return error
  const [status, message] = [statusOf(error), messageOf(error).slice(0, 500)]
  const blocked = (remedy: string): Blocked => new Blocked({ place, message, remedy })
  if (status === 404 && /bucket|^not found/i.test(message)) return blocked("Create the bucket, or correct its name.")
  if (error instanceof GcsError && error.reason === "accountDisabled")
    return blocked("Enable billing for the bucket's project.")
  if (status === 403) return blocked(`Grant ${account} roles/storage.objectCreator on the bucket.`)
  if (status === 401 || /invalid_grant|invalid_client|DECODER routines|asymmetric key/.test(message))
    return blocked("Give a key of the service account that is whole and has not been revoked.")
  const isDamaged = /MD5|CRC32C/i.test(message)
  if (status === 400 && !isDamaged) return blocked("Check the bucket, the prefix and the path.")
  const remedy = "Check that Google's APIs can be reached from here. Behind a proxy, set HTTPS_PROXY."
  return new Transient({ place, message, remedy: status === 0 ? remedy : undefined })
}
