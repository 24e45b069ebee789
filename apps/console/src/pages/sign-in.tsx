import type { JSX, TargetedSubmitEvent } from "preact"
import { hasToken, saveToken } from "../client.js"

export function SignIn({ onDone }: { onDone: () => void }): JSX.Element {
  const submit = (event: TargetedSubmitEvent<HTMLFormElement>): void => {
    event.preventDefault()
    saveToken(String(new FormData(event.currentTarget).get("token")).trim())
    onDone()
  }
  return (
    <form class="card sign-in" onSubmit={submit}>
      <h1>This runner asks for its token</h1>
      <div class="field">
        <label for="token">Admin token</label>
        <div class="control">
          <input id="token" name="token" type="password" required pattern="[ -~]+" />
          <button type="submit" class="primary">
            Open
          </button>
        </div>
        <p class="hint" role="status">
          {hasToken()
            ? "That token was not accepted."
            : "It is the runner's TAILRACE_ADMIN_TOKEN, and is kept only in this tab."}
        </p>
      </div>
    </form>
  )
}
