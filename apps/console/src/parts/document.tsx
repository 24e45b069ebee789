import type { JSX } from "preact"
import { useState } from "preact/hooks"
import { indentJson } from "../format.js"

/** A document on one line, which opens to show all of it. It is only ever text. */
export function DocumentText({ text, isCut = false }: { text: string; isCut?: boolean }): JSX.Element {
  const [isOpen, setOpen] = useState(false)
  return (
    <details class="document" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{text.slice(0, 300)}</summary>
      {isOpen && <pre>{indentJson(text) + (isCut ? "\n… (cut short; tailrace read shows all of it)" : "")}</pre>}
    </details>
  )
}
