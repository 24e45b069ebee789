import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"

type Reasons = ReadonlyArray<{ readonly reason?: string }>

/** The client has one kind of error for plain requests, and another for uploads in parts. */
interface ClientError {
  readonly code?: unknown
  readonly status?: unknown
  readonly errors?: Reasons
  readonly response?: { readonly status?: unknown; readonly data?: { readonly error?: { readonly errors?: Reasons } } }
}

function reasonOf(error: unknown): string {
  const { errors, response } = error as ClientError
  return (
    (errors ?? response?.data?.error?.errors)?.[0]?.reason ?? /"reason":\s*"(\w+)"/.exec(messageOf(error))?.[1] ?? ""
  )
}

/** A rate limit may come as a 403, and counts as a 429, since it says nothing of the account's rights. */
export function statusOf(error: unknown): number {
  const { code, status, response } = error as ClientError
  const found = [code, status, response?.status].map(Number).find((number) => number >= 300) ?? 0
  return found === 403 && /(?:rateLimit|quota)Exceeded$/i.test(reasonOf(error)) ? 429 : found
}

/** An account that may not overwrite can be told so, in place of the failed precondition. */
export const isTaken = (error: unknown): boolean =>
  statusOf(error) === 412 || (statusOf(error) === 403 && messageOf(error).includes("storage.objects.delete"))

export function explain(error: unknown, place: string, account: string): Failure {
  const [status, message] = [statusOf(error), messageOf(error).slice(0, 500)]
  const blocked = (remedy: string): Blocked => new Blocked({ place, message, remedy })
  if (status === 404 && /bucket|^not found/i.test(message)) return blocked("Create the bucket, or correct its name.")
  if (reasonOf(error) === "accountDisabled") return blocked("Enable billing for the bucket's project.")
  if (status === 403) return blocked(`Grant ${account} roles/storage.objectCreator on the bucket.`)
  if (status === 401 || /invalid_grant|DECODER routines|asymmetric key/.test(message))
    return blocked("Give a key of the service account that is whole and has not been revoked.")
  const isDamaged = /MD5|CRC32C/i.test(message)
  return status === 400 && !isDamaged
    ? blocked("Check the bucket, the prefix and the path.")
    : new Transient({ place, message })
}
