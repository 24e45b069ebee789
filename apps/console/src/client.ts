import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpApiClient from "@effect/platform/HttpApiClient"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import { AdminApi, Declined } from "@tailrace/admin"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { useEffect, useState } from "preact/hooks"

const TOKEN = "tailrace-token"

/** Kept for this tab only. */
export const saveToken = (token: string): void => sessionStorage.setItem(TOKEN, token)
export const hasToken = (): boolean => sessionStorage.getItem(TOKEN) !== null

export const api = Effect.runSync(
  HttpApiClient.make(AdminApi, {
    // Relative to the page, so that it also works below a proxy's path.
    baseUrl: new URL(".", location.href).href.replace(/\/$/, ""),
    transformClient: HttpClient.mapRequest((request) =>
      HttpClientRequest.bearerToken(request, sessionStorage.getItem(TOKEN) ?? "none"),
    ),
  }).pipe(Effect.provide(FetchHttpClient.layer)),
)

export type Trouble = { readonly kind: "unauthorized" | "disconnected" | "declined"; readonly message: string }

function troubleOf(error: unknown): Trouble {
  if (error instanceof Declined)
    return {
      kind: "declined",
      message: `${[error.place, error.message].filter(Boolean).join(": ")}. ${error.remedy ?? ""}`,
    }
  const isUnauthorized =
    HttpClientError.isHttpClientError(error) && error._tag === "ResponseError" && error.response.status === 401
  return isUnauthorized
    ? { kind: "unauthorized", message: "The token is missing or wrong." }
    : { kind: "disconnected", message: "The runner cannot be reached." }
}

export const ask = <A>(request: Effect.Effect<A, unknown>, seconds = 30): Promise<Either.Either<A, Trouble>> =>
  Effect.runPromise(Effect.either(Effect.mapError(Effect.timeout(request, seconds * 1000), troubleOf)))

export interface Polled<A> {
  /** The last answer, which stays while the runner cannot be reached. */
  readonly value?: A | undefined
  readonly trouble?: Trouble | undefined
}

/** Asks again and again while the page is visible, and anew whenever `key` changes. Without `millis`, until it has an answer. */
export function usePoll<A>(key: string, request: () => Effect.Effect<A, unknown>, millis?: number): Polled<A> {
  const [state, setState] = useState<Polled<A> & { readonly key?: string }>({})
  useEffect(() => {
    let timer: number | undefined
    let isCurrent = true
    const poll = async (): Promise<void> => {
      const outcome = document.hidden && timer !== undefined ? undefined : await ask(request(), 10)
      if (!isCurrent) return
      if (outcome && Either.isRight(outcome)) setState({ key, value: outcome.right })
      else if (outcome)
        setState((last) => ({ key, value: last.key === key ? last.value : undefined, trouble: outcome.left }))
      if (millis !== undefined || !outcome || Either.isLeft(outcome)) timer = window.setTimeout(poll, millis ?? 2000)
    }
    void poll()
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [key])
  return state.key === key ? state : {}
}
