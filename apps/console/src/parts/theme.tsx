import type { JSX } from "preact"
import { useLayoutEffect, useState } from "preact/hooks"

const STORED = "tailrace-theme"

/** Follows the system until it is pressed. */
export function ThemeSwitch(): JSX.Element {
  const [chosen, setChosen] = useState(() => localStorage.getItem(STORED))
  const isDark = chosen === null ? matchMedia("(prefers-color-scheme: dark)").matches : chosen === "dark"
  useLayoutEffect(() => {
    if (chosen === null) return
    document.documentElement.style.colorScheme = chosen
    localStorage.setItem(STORED, chosen)
  }, [chosen])
  return (
    <button type="button" class="quiet theme" onClick={() => setChosen(isDark ? "light" : "dark")}>
      {isDark ? "Light" : "Dark"}
    </button>
  )
}
