import { useEffect, useState } from "preact/hooks"

export type Page = "pipeline" | "task" | "collection" | "rejects" | "triggers" | "wal" | "connectors"

export const linkTo = (page: Page, name = ""): string => `#/${page}${name && `/${encodeURIComponent(name)}`}`

function current(): readonly [page: string, name: string] {
  const [, page = "", name = ""] = location.hash.split("/")
  return [page || "pipeline", new URLSearchParams(`name=${name}`).get("name") ?? ""]
}

export function useRoute(): ReturnType<typeof current> {
  const [route, setRoute] = useState(current)
  useEffect(() => {
    const follow = (): void => setRoute(current())
    addEventListener("hashchange", follow)
    return () => removeEventListener("hashchange", follow)
  }, [])
  return route
}
