/** Ends a request with an error. Nothing of a refused request is kept, except perhaps after a 503 for a slow commit. */
export class Refusal extends Error {
  constructor(
    readonly status: 400 | 401 | 404 | 405 | 413 | 414 | 415 | 503,
    /** For the log, so it quotes nothing of the request. */
    readonly reason: string,
    /** For the sender. */
    readonly details: { readonly place?: string | undefined; readonly detail?: string } = {},
  ) {
    super(reason)
  }
}

export const tooLarge = (limit: number): Refusal => new Refusal(413, `the body is larger than ${limit} bytes`)
