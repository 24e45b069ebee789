/** Sets up `@google-cloud/storage` and its credentials, so that all their requests use `gcs-transport.ts`. */
import type { Readable } from "node:stream"
import type { Bucket, File, Storage } from "@google-cloud/storage"
import type { ServiceAccount } from "@tailrace/pipeline"
import type { AuthClient, gaxios } from "google-auth-library"
import { exchange, type GcsAnswer, type Send, sentBy } from "./gcs-transport.js"

const SCOPE = "https://www.googleapis.com/auth/devstorage.read_write"

export interface GcsClientOptions {
  readonly endpoint: string
  readonly bucket: string
  /** Without one, no credentials are sent. */
  readonly account: ServiceAccount | undefined
  readonly tokenEndpoint?: string
  readonly silenceMillis?: number
}

export interface GcsClient {
  readonly bucket: Bucket
  /** A file whose requests end with the signal. `wrap` can put a step before the transport. */
  file(name: string, signal?: AbortSignal, wrap?: (send: Send) => Send): File
}

type Interceptor = Storage["interceptors"][number]

/** What the library hands to `makeAuthenticatedRequest`, for the calls that the connector makes. */
interface ApiRequest extends Pick<gaxios.GaxiosOptions, "method" | "headers" | "adapter" | "noProxy"> {
  readonly uri: string
  readonly qs?: Readonly<Record<string, unknown>>
  readonly multipart?: ReadonlyArray<{ readonly "Content-Type": string; readonly body: string | Readable }>
}

/** The client never repeats a request, since after a repeat a taken name could be that very upload's. */
export async function gcsClient(options: GcsClientOptions): Promise<GcsClient> {
  const { endpoint, silenceMillis } = options
  const [{ Storage }, authClient] = await Promise.all([import("@google-cloud/storage"), authClientFor(options)])
  const storage = new Storage({
    authClient,
    // Objects need no project, but without one the library goes looking for it.
    projectId: "unused",
    apiEndpoint: endpoint,
    useAuthWithCustomEndpoint: true,
    retryOptions: { autoRetry: false, retryableErrorFn: () => false },
  })
  // STORAGE_EMULATOR_HOST would otherwise divert some requests, and the token with them.
  storage.baseUrl = `${storage.apiEndpoint}/storage/v1`
  sendThrough(authClient, storage)

  const transport =
    (signal?: AbortSignal): Send =>
    (request) =>
      exchange(request, { silenceMillis, signal })
  storage.interceptors.push(interceptorFor(transport()))
  const bucket = storage.bucket(options.bucket)
  return {
    bucket,
    file(name, signal, wrap = (send) => send) {
      const file = bucket.file(name)
      file.interceptors.push(interceptorFor(wrap(transport(signal))))
      return file
    },
  }
}

const interceptorFor = (send: Send): Interceptor => ({
  request: (request) => ({ ...request, ...sentBy(send) }) as ReturnType<Interceptor["request"]>,
})

async function authClientFor({ account, tokenEndpoint, silenceMillis }: GcsClientOptions): Promise<AuthClient> {
  const { JWT, PassThroughClient } = await import("google-auth-library")
  if (account === undefined) return new PassThroughClient()
  async function fetchToken(request: gaxios.GaxiosOptions): Promise<GcsAnswer> {
    const url = tokenEndpoint ?? String(request.url)
    const answer = await exchange({ ...request, url }, { silenceMillis })
    if (typeof answer.data.access_token !== "string") throw new Error(`${url} answered without a token`)
    return answer
  }
  return new JWT({
    email: account.client_email,
    key: account.private_key,
    scopes: [SCOPE],
    additionalClaims: tokenEndpoint === undefined ? {} : { aud: tokenEndpoint },
    // Only token requests use this default. Those to Cloud Storage get their adapter from an interceptor.
    transporterOptions: sentBy(fetchToken),
  })
}

/**
 * The library sends resumable uploads through its auth client, and this sends its other requests there too. They would
 * use teeny-request, which takes no adapter, prefers HTTP_PROXY to HTTPS_PROXY, and knows few forms of NO_PROXY.
 */
function sendThrough(authClient: AuthClient, storage: Storage): void {
  function send(request: ApiRequest, done: (error: unknown, body?: unknown, response?: unknown) => void): void {
    const { uri: url, qs: { autoPaginate: _, ...params } = {}, multipart, ...rest } = request
    const parts = multipart?.map(({ body, ...headers }) => ({ headers, content: body }))
    authClient.request({ ...rest, url, params, ...(parts && { multipart: parts }) }).then(
      (answer) => done(null, answer.data, answer),
      (error: unknown) => done(error),
    )
  }
  Object.assign(storage, { makeAuthenticatedRequest: send })
}
