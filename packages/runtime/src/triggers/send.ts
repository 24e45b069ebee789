import { createHash, createHmac } from "node:crypto"
import { unescape as percentDecoded } from "node:querystring"
import {
  Blocked,
  messageOf,
  millisOf,
  sharedHttpAgent,
  Transient,
  type Trigger,
  type TriggerVariables,
} from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Redacted from "effect/Redacted"

const LONGEST_BACKOFF_MILLIS = 30_000
const LONGEST_RETRY_AFTER_MILLIS = 3_600_000

/** Why a delivery failed. `Blocked` is a refusal, which trying again would not change. */
export interface Miss {
  readonly failure: Transient | Blocked
  readonly retryAfterMillis: number
}

/** Tries a delivery as often as the trigger allows. */
export const deliver = (trigger: Trigger, variables: TriggerVariables): Effect.Effect<void, Miss> =>
  Effect.gen(function* () {
    for (let attempt = 1; ; attempt++) {
      const outcome = yield* Effect.either(send(trigger, variables))
      if (outcome._tag === "Right") return
      const miss = outcome.left
      if (miss.failure._tag === "Blocked" || attempt >= trigger.maxAttempts) return yield* Effect.fail(miss)
      const ceiling = Math.min(LONGEST_BACKOFF_MILLIS, 1000 * 2 ** (attempt - 1))
      yield* Effect.sleep(Math.max(miss.retryAfterMillis, yield* Random.nextRange(ceiling / 2, ceiling)))
    }
  })

const send = (trigger: Trigger, variables: TriggerVariables): Effect.Effect<void, Miss> =>
  Effect.gen(function* () {
    const place = `trigger ${trigger.name} (${new URL(trigger.url).origin})`
    const retrying = (message: string, retryAfterMillis = 0): Miss => ({
      failure: new Transient({ place, message, remedy: "Check its receiver. It is kept, and will be tried again." }),
      retryAfterMillis,
    })
    const refused = (message: string): Miss => ({
      failure: new Blocked({
        place,
        message,
        remedy: "Mend the trigger or its receiver, then run tailrace resume. It is kept until then.",
      }),
      retryAfterMillis: 0,
    })
    const now = yield* Clock.currentTimeMillis
    const body = yield* Effect.try({
      try: () => trigger.render(variables),
      catch: (error) => refused(`its template failed: ${messageOf(error)}`),
    })
    const timeout = millisOf(trigger.timeout)
    const { statusCode, headers } = yield* Effect.tryPromise({
      try: async (signal) => {
        const { request } = await import("undici")
        const options = {
          dispatcher: await sharedHttpAgent(),
          method: trigger.method,
          headers: headersOf(trigger, variables, body, now),
          body,
          signal,
          headersTimeout: 0,
          bodyTimeout: 0,
        }
        const response = await request(trigger.url, options)
        await response.body.dump({ limit: 64 * 1024 })
        return response
      },
      catch: (error) => retrying(`the request failed: ${messageOf(error)}`),
    }).pipe(
      Effect.timeoutFail({ duration: timeout, onTimeout: () => retrying(`no answer came within ${trigger.timeout}`) }),
    )
    if (statusCode >= 200 && statusCode < 300) return
    const mayPass = statusCode >= 500 || statusCode === 408 || statusCode === 429
    const message = `the receiver answered ${statusCode}`
    return yield* Effect.fail(
      mayPass ? retrying(message, retryAfter(String(headers["retry-after"] ?? ""), now)) : refused(message),
    )
  })

function retryAfter(header: string, now: number): number {
  const millis = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now
  return Math.min(millis || 0, LONGEST_RETRY_AFTER_MILLIS)
}

/** The client would drop a URL's user and password without a word. */
function credentialsIn(url: string): Record<string, string> {
  const { username, password } = new URL(url)
  if (username === "" && password === "") return {}
  return { authorization: `Basic ${Buffer.from(percentDecoded(`${username}:${password}`)).toString("base64")}` }
}

function headersOf(
  { name, url, headers, signingSecret }: Trigger,
  variables: TriggerVariables,
  body: string,
  now: number,
): Record<string, string> {
  const own = Object.entries(headers).map(([header, value]) => [header.toLowerCase(), Redacted.value(value)])
  const all = {
    "content-type": "application/json",
    "user-agent": "tailrace",
    ...credentialsIn(url),
    ...Object.fromEntries(own),
  }
  if (signingSecret === undefined) return all
  const secret = Redacted.value(signingSecret)
  const key = secret.startsWith("whsec_") ? Buffer.from(secret.slice(6), "base64") : secret
  const id = `msg_${createHash("sha256")
    .update(JSON.stringify([variables.materialization_name, name, variables.run_id]))
    .digest("hex")
    .slice(0, 32)}`
  const timestamp = String(Math.floor(now / 1000))
  const signature = createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64")
  return { ...all, "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` }
}
