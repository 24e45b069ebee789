import { isObject } from "@tailrace/documents"

/** What a task does with a document that fails its schema, its transform or its destination. */
export type OnError = "stop" | "reject"

/** What any task may be given beside its own options. */
export interface TaskOptions {
  /** `stop` (the default) stops the task at a bad document. `reject` sets it aside, for `tailrace rejects`. */
  readonly onError?: OnError | undefined
}

/** Takes the task's own options out of a connector's config. */
export function splitTaskOptions(given: unknown): TaskOptions & { readonly config: unknown } {
  if (!isObject(given)) return { config: given }
  const { onError, ...config } = given
  return { config, onError: onError as OnError | undefined }
}
