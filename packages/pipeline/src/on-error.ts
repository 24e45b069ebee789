import { isObject } from "@tailrace/documents"

/** What a task does with a document that fails its schema, its transform or its destination. */
export type OnError = "stop" | "reject"

/** What any task may be given beside its own options. */
export interface TaskOptions {
  /** `stop` (the default) stops the task at a bad document. `reject` sets it aside, for `tailrace rejects`. */
  readonly onError?: OnError | undefined
}

/** Takes the task's own options, `onError` and any `more`, out of a connector's config. */
export function splitTaskOptions(
  given: unknown,
  more: ReadonlyArray<string> = [],
): TaskOptions & { readonly config: unknown } {
  if (!isObject(given)) return { config: given }
  const entries = Object.entries(given)
  const isOwn = ([name]: readonly [string, unknown]): boolean => name === "onError" || more.includes(name)
  return {
    ...Object.fromEntries(entries.filter(isOwn)),
    config: Object.fromEntries(entries.filter((entry) => !isOwn(entry))),
  }
}
