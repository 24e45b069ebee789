import type * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { ComponentChildren, JSX } from "preact"
import { useRef, useState } from "preact/hooks"
import { ask } from "../client.js"

interface ActionProps {
  readonly run: () => Effect.Effect<unknown, unknown>
  /** What it will do that cannot be undone. It is then asked about first. */
  readonly warning?: string
  readonly isPrimary?: boolean
  readonly children: ComponentChildren
}

/** A button that asks the runner to do something, and says so if that fails. */
export function Action({ run, warning, isPrimary = false, children }: ActionProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null)
  const [isBusy, setBusy] = useState(false)
  const [failure, setFailure] = useState<string>()
  const act = async (): Promise<void> => {
    if (isBusy) return
    dialog.current?.close()
    setBusy(true)
    const outcome = await ask(run())
    setBusy(false)
    setFailure(Either.isLeft(outcome) ? outcome.left.message : undefined)
    if (Either.isLeft(outcome)) dialog.current?.showModal()
  }
  return (
    <>
      <button
        type="button"
        class={isPrimary ? "primary" : undefined}
        aria-busy={isBusy}
        onClick={() => (warning ? dialog.current?.showModal() : act())}
      >
        {children}
      </button>
      <dialog ref={dialog}>
        <h2>{failure ? "That did not work" : <>{children}?</>}</h2>
        <p>{failure ?? warning}</p>
        <div class="actions">
          <button
            type="button"
            onClick={() => {
              dialog.current?.close()
              setFailure(undefined)
            }}
          >
            {failure ? "Close" : "Cancel"}
          </button>
          {!failure && (
            <button type="button" class="danger" onClick={act}>
              Yes, go ahead
            </button>
          )}
        </div>
      </dialog>
    </>
  )
}

export function Snippet({ text, label }: { text: string; label: string }): JSX.Element {
  const [copied, setCopied] = useState<string>()
  const block = useRef<HTMLPreElement>(null)
  // The clipboard is not there on plain HTTP beyond loopback; the text is then selected, for the user to copy.
  const copy = (): void =>
    void Promise.resolve()
      .then(() => navigator.clipboard.writeText(text))
      .then(
        () => setCopied(text),
        () => getSelection()?.selectAllChildren(block.current as Node),
      )
  return (
    <figure class="snippet" aria-label={label}>
      <button type="button" onClick={copy}>
        {copied === text ? "Copied" : "Copy"}
      </button>
      <pre ref={block}>{text}</pre>
    </figure>
  )
}
